"""asrtk apply-adaptation"""

from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.cli.common import command, current_run
from asrtk.workflows.export import apply_adaptation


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
    name, steps = apply_adaptation(model, adapt, out_model, speaker, current_run().settings)
    (log.info if steps else log.warning)("wrote %s with %s's %d steps applied", out_model, name, steps)
