"""asrtk apply-adaptation"""

from pathlib import Path

import click

from asrtk.adapt.steps import apply_chain
from asrtk.base.batch import log
from asrtk.cli.common import command
from asrtk.cli.utterances import stored_settings
from asrtk.engines.opening import open_model
from asrtk.store.model_file import save_model
from asrtk.store.speaker_files import AdaptationFile


@command(
    "apply-adaptation",
    "MODEL",
    "ADAPT",
    "OUT_MODEL",
    example="asrtk apply-adaptation model.h5 adapt.h5 george.h5 --speaker george",
)
@click.option("--speaker", help="Needed if ADAPT holds several.")
def run(model: Path, adapt: Path, out_model: Path, speaker: str | None) -> None:
    """Write one speaker's adapted model, which serves wherever the original did."""
    loaded = open_model(model)
    file = AdaptationFile(adapt, loaded)
    name = file.chosen(speaker)
    chain = file[name]
    save_model(out_model, apply_chain(loaded, chain), stored_settings())
    (log.info if chain else log.warning)("wrote %s with %s's %d steps applied", out_model, name, len(chain))
