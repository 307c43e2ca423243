"""asrtk export"""

from importlib import import_module
from pathlib import Path

import click

from asrtk.acoustic.model import Model
from asrtk.adapt.steps import CepstralMap, apply_chain
from asrtk.base.atomic import atomic_file
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.cli.common import PATH, command
from asrtk.engines.opening import open_model
from asrtk.store.hdf5 import Reader, is_hdf5
from asrtk.store.speaker_files import AdaptationFile
from asrtk.toolkits.folders import Exporter, write_folder, write_speaker_folders


@command(
    "export",
    "FILE",
    "OUT",
    example="asrtk export sphinx en-us my-model/ --adaptation me.h5\n"
    "asrtk export kaldi model.h5 trans.ark --adaptation fmllr.h5",
)
@click.argument("toolkit", type=click.Choice(["sphinx", "htk", "kaldi"]))
@click.option("--adaptation", type=PATH, help="Apply this adaptation to the model.")
@click.option("--speaker", help="Needed if the adaptation holds several.")
@click.option("--all-speakers", is_flag=True, help="Write OUT/SPEAKER/ for each speaker of the adaptation.")
@click.option("--mllr-matrix", is_flag=True, help="Sphinx: write only that file, as for an OUT of that name.")
@click.option("--like", type=PATH, help="Kaldi, HTK: write features as this model's Gaussians see them.")
def run(
    toolkit: str,
    file: Path,
    out: Path,
    adaptation: Path | None,
    speaker: str | None,
    all_speakers: bool,
    mllr_matrix: bool,
    like: Path | None,
) -> None:
    """Write a model, transforms or features for Sphinx, HTK or Kaldi.

    A model becomes a folder. For Kaldi, an OUT that ends in .ark gets every speaker's fMLLR transform
    instead, and FILE may then be the adaptation itself.
    """
    kind = Reader(file, None, {}).kind if is_hdf5(file) else "model"
    mllr_matrix = mllr_matrix or (toolkit == "sphinx" and out.name == "mllr_matrix")
    is_archive = toolkit == "kaldi" and out.suffix == ".ark"
    wrong_calls = {
        "--speaker and --all-speakers exclude each other": speaker is not None and all_speakers,
        "--speaker and --all-speakers need --adaptation": (speaker is not None or all_speakers)
        and not adaptation
        and kind != "adaptation",
        f"--adaptation applies to a model, and {file} is not one": adaptation and kind != "model",
        "an mllr_matrix is Sphinx's, and holds one speaker's adaptation of a model": mllr_matrix
        and (toolkit != "sphinx" or all_speakers or not adaptation),
        "--like applies to features for Kaldi or HTK": like and (kind != "features" or toolkit == "sphinx"),
        "an archive of transforms needs --adaptation; a model goes to a folder": is_archive
        and kind == "model"
        and not adaptation,
    }
    if message := next((message for message, applies in wrong_calls.items() if applies), None):
        raise UsageError(message)
    if kind == "features":
        _export_features(toolkit, file, out, like)
    elif kind == "adaptation" and is_archive:
        _export_transforms(AdaptationFile(file), speaker, out, None)
    elif kind == "adaptation":
        raise AsrtkError(f"{file}: holds an adaptation. Give its model as FILE, and this with --adaptation")
    else:
        model = open_model(file)
        chains = AdaptationFile(adaptation, model) if adaptation else None
        if chains is not None and is_archive:
            _export_transforms(chains, speaker, out, model)
        elif chains is not None and mllr_matrix:
            from asrtk.toolkits.sphinx.exporting import write_mllr_matrix

            write_mllr_matrix(out, model, chains[chains.chosen(speaker)])
        else:
            _export_folders(toolkit, model, chains, speaker, all_speakers, out)
    log.info("wrote %s", out)


def _export_features(toolkit: str, file: Path, out: Path, like: Path | None) -> None:
    from asrtk.store.features import StoredCorpus

    export = import_module(f"asrtk.toolkits.{toolkit}.features").export_features
    export(StoredCorpus(file), out, *([open_model(like)] if like else []))


def _export_transforms(chains: AdaptationFile, speaker: str | None, out: Path, model: Model | None) -> None:
    from asrtk.toolkits.kaldi.exporting import archive_bytes, transforms_of

    speakers = chains.speakers if speaker is None else [chains.chosen(speaker)]
    start = model.transform if model else None
    data = archive_bytes(transforms_of(chains.path, {name: chains[name] for name in speakers}, start))
    with atomic_file(out) as temporary:
        temporary.write_bytes(data)


def _export_folders(
    toolkit: str,
    model: Model,
    chains: AdaptationFile | None,
    speaker: str | None,
    all_speakers: bool,
    out: Path,
) -> None:
    exporting = import_module(f"asrtk.toolkits.{toolkit}.exporting")
    exporter: Exporter = getattr(exporting, f"{toolkit.title()}Exporter")(model)

    def adapted(name: str) -> Model:
        assert chains is not None
        if any(isinstance(step, CepstralMap) for step in chains[name]):
            raise AsrtkError(
                f"{chains.path}: {name}'s adaptation drops a band from the features. Run `asrtk "
                "apply-adaptation`, then export that model, and the features with --like"
            )
        return apply_chain(model, chains[name])

    if chains is None:
        write_folder(out, exporter.files(model), exporter.own_files)
    elif all_speakers:
        each = ((name, exporter.files(adapted(name), name)) for name in chains.speakers)
        write_speaker_folders(out, each, exporter.own_files)
    elif (
        toolkit == "kaldi"
        and speaker is None
        and len(chains.speakers) > 1
        and all(exporting.moves_only_features(chains[name]) for name in chains.speakers)
    ):
        # Speakers who differ only in their transforms share one model.
        transforms = exporting.transforms_of(
            chains.path, {name: chains[name] for name in chains.speakers}, model.transform
        )
        write_folder(
            out,
            exporter.files(model) | {exporting.TRANSFORMS: exporting.archive_bytes(transforms)},
            exporter.own_files,
        )
    else:
        name = chains.chosen(speaker)
        if not chains[name]:
            log.warning("%s has no steps for %s, so the model is unadapted", chains.path, name)
        write_folder(out, exporter.files(adapted(name), name), exporter.own_files)
