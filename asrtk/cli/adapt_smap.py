"""asrtk adapt-smap"""

from pathlib import Path

import click

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import SpeakerStats
from asrtk.adapt.smap import SmapOptions, adapt_smap, node_movements
from asrtk.adapt.steps import Chain, Diagnostics, Step
from asrtk.adapt.weights import WeightPriors, adapt_weights
from asrtk.base.atomic import atomic_text
from asrtk.base.batch import Shard
from asrtk.cli.common import (
    PATH,
    adaptation_option,
    command,
    jobs_option,
    options_from,
    shard_option,
    speaker_option,
)
from asrtk.cli.estimating import adapt_each_speaker, silence_option, tree_option
from asrtk.engines.opening import open_model
from asrtk.store.model_aids import trees_for

_LEVELS_LISTED = 5


@command("adapt-smap", "MODEL", "STATS", "ADAPT", example="asrtk adapt-smap model.h5 stats.h5 adapt.h5")
@tree_option
@options_from(SmapOptions)
@silence_option
@click.option("--weights/--no-weights", default=True, help="Adapt the mixture weights too.")
@options_from(WeightPriors, "priors")
@click.option(
    "--movements", type=PATH, help="Write how far the tree's upper nodes moved, for `asrtk report`."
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
    loaded = open_model(model)
    trees, options = trees_for(loaded, tree), options.sized(loaded.mixtures.pools[0], loaded.mixtures.is_tied)
    moved: dict[tuple[str, int], list[tuple[int, int, int, float, float]]] = {}

    def estimate(
        name: str, current: Model, chain: Chain, own: SpeakerStats
    ) -> list[tuple[list[Step], Diagnostics]]:
        results: list[tuple[Step, Diagnostics]] = []
        for stream, (pool, sums) in enumerate(zip(current.mixtures.pools, own.streams, strict=True)):
            results.append(adapt_smap(pool, trees[stream], sums, options, stream))
            if weights:
                results.append(adapt_weights(current.mixtures, own, stream, priors))
            if movements is not None:
                moved[name, stream] = node_movements(pool, trees[stream], sums, options, _LEVELS_LISTED)
        return [([step], diagnostics) for step, diagnostics in results]

    adapt_each_speaker(loaded, stats, adapt, adaptation, speaker, estimate, silence_weight, jobs, shard)
    if movements is not None:
        with atomic_text(movements) as table:
            table.write("speaker\tstream\tnode\tparent\tgaussians\tframes\tshift\n")
            for (name, stream), nodes in sorted(moved.items()):
                for node, parent, gaussians, frames, shift in nodes:
                    table.write(
                        f"{name}\t{stream}\t{node}\t{parent}\t{gaussians}\t{frames:.1f}\t{shift:.4f}\n"
                    )
