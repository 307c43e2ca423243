"""asrtk adapt-mllr"""

from pathlib import Path

import click

from asrtk.adapt.eigenspace import CoordinateOptions
from asrtk.adapt.mllr import MllrOptions
from asrtk.base.batch import Shard
from asrtk.cli.common import (
    PATH,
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
from asrtk.engines.requests import Aids
from asrtk.workflows.estimate import Statistics, estimate_mllr


@command(
    "adapt-mllr",
    "MODEL",
    "STATS",
    "ADAPT",
    example="asrtk adapt-mllr model.h5 stats.h5 adapt.h5 --form block",
)
@tree_option
@options_from(MllrOptions)
@click.option(
    "--constrained", is_flag=True, help="One transform of the features (fMLLR) in place of the means'."
)
@click.option("--eigenspace", type=PATH, help="From build-eigenspace: start from a blend of its speakers.")
@options_from(CoordinateOptions, "coordinates")
@silence_option
@adaptation_option
@speaker_option
@jobs_option
@shard_option
def run(
    model: Path,
    stats: Path,
    adapt: Path,
    tree: Path | None,
    options: MllrOptions,
    constrained: bool,
    eigenspace: Path | None,
    coordinates: CoordinateOptions,
    silence_weight: float,
    adaptation: Path | None,
    speaker: str | None,
    jobs: int,
    shard: Shard | None,
) -> None:
    """Adapt to each speaker by linear regression.

    With --adaptation, the result is that adaptation followed by this step.
    """
    estimate_mllr(
        open_model(model),
        Statistics(stats, adaptation, speaker, silence_weight),
        adapt,
        current_run(),
        Aids(tree, eigenspace),
        options,
        constrained,
        coordinates,
    )
