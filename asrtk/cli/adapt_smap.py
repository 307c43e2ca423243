"""asrtk adapt-smap"""

from pathlib import Path

import click

from asrtk.adapt.smap import SmapOptions
from asrtk.adapt.weights import WeightPriors
from asrtk.base import kinds
from asrtk.base.batch import Shard
from asrtk.cli.common import (
    Output,
    adaptation_option,
    command,
    current_run,
    jobs_option,
    options_from,
    shard_option,
    speaker_option,
)
from asrtk.cli.estimating import silence_option, tree_option
from asrtk.engines.opening import open_model
from asrtk.workflows.estimate import Statistics, estimate_smap


@command("adapt-smap", "MODEL", "STATS", "ADAPT", example="asrtk adapt-smap model.h5 stats.h5 adapt.h5")
@tree_option
@options_from(SmapOptions)
@silence_option
@click.option("--weights/--no-weights", default=True, help="Adapt the mixture weights too.")
@options_from(WeightPriors, "priors")
@click.option(
    "--movements",
    type=Output(kinds.MOVEMENTS),
    help="Write how far the tree's upper nodes moved, for `asrtk report`.",
)
@adaptation_option
@speaker_option
@jobs_option
@shard_option
def run(
    model: Path,
    stats: Path,
    adapt: Path,
    tree: Path | None,
    options: SmapOptions,
    silence_weight: float,
    weights: bool,
    priors: WeightPriors,
    movements: Path | None,
    adaptation: Path | None,
    speaker: str | None,
    jobs: int,
    shard: Shard | None,
) -> None:
    """Adapt each speaker's Gaussians by structural MAP.

    Little speech moves whole branches of the tree together, and much speech moves each Gaussian alone.
    With --adaptation, the result is that adaptation followed by this step.
    """
    estimate_smap(
        open_model(model),
        Statistics(stats, adaptation, speaker, silence_weight),
        adapt,
        current_run(),
        tree,
        options,
        priors if weights else None,
        movements,
    )
