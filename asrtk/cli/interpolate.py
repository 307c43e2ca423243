"""asrtk interpolate"""

from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.cli.common import PATH, command, current_run
from asrtk.engines.opening import open_engine
from asrtk.workflows.layers import interpolate_layers


@command(
    "interpolate",
    "MODEL",
    "ADAPT",
    "OUT_ADAPT",
    example="asrtk interpolate hybrid.h5 layers.h5 blended.h5 --weight 0.7",
)
@click.option(
    "--weight",
    type=click.FloatRange(0, 1),
    show_default="from the amount of speech",
    help="The speaker's share, λ.",
)
@click.option(
    "--prior", type=PATH, help="From adapt-ann --environment or --pool. Without it, the unadapted network."
)
def run(model: Path, adapt: Path, out_adapt: Path, weight: float | None, prior: Path | None) -> None:
    """Blend each speaker's layers with a prior's: (1 - λ) · prior + λ · speaker.

    This keeps the network from forgetting the states that the speaker's few sentences lack.
    """
    speakers = interpolate_layers(
        open_engine(model, adaptation=adapt), adapt, out_adapt, weight, prior, current_run()
    )
    log.info("wrote %s for %d speakers", out_adapt, speakers)
