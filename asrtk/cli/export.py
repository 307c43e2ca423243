"""asrtk export"""

from pathlib import Path

import click

from asrtk.adapt.steps import apply_chain
from asrtk.batch import log
from asrtk.cli.common import PATH, command
from asrtk.formats.folders import write_folder, write_speaker_folders
from asrtk.formats.model_file import open_model
from asrtk.formats.speaker_files import AdaptationFile


@command("export", "FILE", "OUT", example="asrtk export sphinx en-us my-model/ --adaptation me.h5")
@click.argument("toolkit", type=click.Choice(["sphinx"]))
@click.option("--adaptation", type=PATH, help="Apply this adaptation first.")
@click.option("--speaker", help="Needed if the adaptation holds several.")
@click.option("--all-speakers", is_flag=True, help="Write OUT/SPEAKER/ for each speaker of the adaptation.")
@click.option("--mllr-matrix", is_flag=True, help="Sphinx: write only an mllr_matrix.")
def run(
    toolkit: str,
    file: Path,
    out: Path,
    adaptation: Path | None,
    speaker: str | None,
    all_speakers: bool,
    mllr_matrix: bool,
) -> None:
    """Write a model for Sphinx."""
    from asrtk.formats.sphinx.exporting import SphinxExporter, write_mllr_matrix

    model = open_model(file)
    chains = AdaptationFile(adaptation, model) if adaptation else None
    if chains is not None and all_speakers:
        exporter = SphinxExporter(model)
        each = ((name, exporter.files(apply_chain(model, chains[name]))) for name in chains.speakers)
        write_speaker_folders(out, each, exporter.own_files)
    else:
        chain = chains[chains.chosen(speaker)] if chains is not None else []
        if mllr_matrix or out.name == "mllr_matrix":
            write_mllr_matrix(out, model, chain)
        else:
            exporter = SphinxExporter(model)
            write_folder(out, exporter.files(apply_chain(model, chain)), exporter.own_files)
    log.info("wrote %s", out)
