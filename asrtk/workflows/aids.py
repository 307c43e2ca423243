"""Preparing what serves all of a model's speakers: its trees and its eigenspace."""

from collections.abc import Iterator
from pathlib import Path

from asrtk.acoustic.eigenspace import Eigenspace
from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import GaussianStats
from asrtk.adapt.eigenspace import EigenspaceOptions, build_eigenspace
from asrtk.adapt.mllr import regressions_for
from asrtk.adapt.silence import SilenceDiscount
from asrtk.adapt.tree import GaussianTree, TreeOptions, build_trees
from asrtk.base.batch import log, progress
from asrtk.base.errors import AsrtkError
from asrtk.store.model_aids import save_aid, trees_for
from asrtk.store.speaker_files import StatsFile
from asrtk.workflows.run import Run


def make_trees(model: Model, tree: Path, options: TreeOptions, run: Run) -> list[GaussianTree]:
    trees = build_trees(model, options)
    save_aid(tree, "tree", trees, model, run.settings)
    return trees


def make_eigenspace(
    model: Model,
    stats: Path,
    eigenspace: Path,
    tree: Path | None,
    silence_weight: float,
    options: EigenspaceOptions,
    run: Run,
) -> Eigenspace:
    regressions, file = regressions_for(model), StatsFile(stats, model)
    discount = SilenceDiscount(model, silence_weight)

    def speakers() -> Iterator[list[GaussianStats]]:
        for name in progress(file.speakers, len(file.speakers), "speakers"):
            speaker_stats = file[name]
            if speaker_stats.feature_space:
                raise AsrtkError(
                    f"{stats} was gathered on transformed features; an eigenspace needs plain ones"
                )
            if speaker_stats.speech_frames > 0:
                yield discount(speaker_stats).streams
            else:
                log.warning("leaving out %s, who has no speech", name)

    space = build_eigenspace(regressions, trees_for(model, tree), speakers(), options, stats, model.mixtures)
    save_aid(eigenspace, "eigenspace", space, model, run.settings)
    return space
