"""asrtk adapt-mllr"""

from collections.abc import Sequence
from pathlib import Path

import click

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import SpeakerStats
from asrtk.adapt.constrained import ConstrainedRegression
from asrtk.adapt.eigenspace import CoordinateOptions, adapt_in_eigenspace
from asrtk.adapt.mllr import MllrOptions, adapt_mllr, regressions_for
from asrtk.adapt.steps import Chain, Diagnostics, Step, chain_digests
from asrtk.base.batch import Shard
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.cli.common import (
    PATH,
    adaptation_option,
    command,
    jobs_option,
    options_from,
    shard_option,
    speaker_option,
)
from asrtk.cli.estimating import Estimator, adapt_each_speaker, silence_option, tree_option
from asrtk.engines.opening import open_model
from asrtk.store.model_aids import read_eigenspace, trees_for

Results = Sequence[tuple[Sequence[Step], Diagnostics]]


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
    if constrained and eigenspace:
        raise UsageError("--constrained and --eigenspace exclude each other")
    loaded = open_model(model)
    if constrained:
        estimate = _constrained(loaded, stats, options)
    elif eigenspace is not None:
        estimate = _in_eigenspace(loaded, eigenspace, options, coordinates)
    else:
        estimate = _by_class(loaded, tree, options)
    adapt_each_speaker(loaded, stats, adapt, adaptation, speaker, estimate, silence_weight, jobs, shard)


def _by_class(model: Model, tree: Path | None, options: MllrOptions) -> Estimator:
    trees, unadapted = trees_for(model, tree), regressions_for(model)

    def estimate(name: str, current: Model, chain: Chain, stats: SpeakerStats) -> Results:
        regressions = regressions_for(current) if chain else unadapted
        results = [
            adapt_mllr(regressions[s], trees[s], own, options, s) for s, own in enumerate(stats.streams)
        ]
        return [([step], diagnostics) for step, diagnostics in results]

    return estimate


def _in_eigenspace(
    model: Model, path: Path, options: MllrOptions, coordinates: CoordinateOptions
) -> Estimator:
    regressions, space = regressions_for(model), read_eigenspace(path, model)

    def estimate(name: str, current: Model, chain: Chain, stats: SpeakerStats) -> Results:
        if chain:
            raise AsrtkError(
                f"{path} describes transforms of the unadapted model, so it must be the first step; "
                "leave out --adaptation"
            )
        return [adapt_in_eigenspace(regressions, space, stats.streams, coordinates, options)]

    return estimate


def _constrained(model: Model, path: Path, options: MllrOptions) -> Estimator:
    unadapted = ConstrainedRegression(model)

    def estimate(name: str, current: Model, chain: Chain, stats: SpeakerStats) -> Results:
        if stats.constrained is None:
            raise AsrtkError(
                f"{path} lacks the sums for --constrained; gather it without --no-constrained or --pool"
            )
        if stats.adaptation != chain_digests(chain)["adaptation"]:
            raise AsrtkError(
                f"{path} was gathered under another adaptation of {name}; give both commands the same "
                "--adaptation"
            )
        regression = (
            unadapted
            if current.mixtures is unadapted.mixtures or not chain
            else ConstrainedRegression(current)
        )
        step, diagnostics = regression.solve(stats.constrained, options.form, options.prior_frames)
        return [([step], diagnostics)]

    return estimate
