"""The order of Gaussian training, from a flat start to tied triphones and speaker-adaptive training."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.base.batch import Skips, log, parallel_map
from asrtk.train import passes
from asrtk.train.batch import TrainingBatch
from asrtk.train.passes import Pass, Reestimation
from asrtk.train.progress import Progress, Sums, TrainingPlan, TransformedModel, add_sums

_FLAT_PASSES = 4
_MONOPHONE_PASSES = 4
_MONOPHONE_STATES = 125  # of some forty phones
_UPDATES_PER_PASS = 3  # of the Gaussians, which cost little beside a new alignment
_SAT_ROUNDS = 3
# A model that is still growing learns as much from a sample of the speech. Chosen on development speakers.
_SAMPLE_FRAMES_PER_GAUSSIAN, _SAMPLE_FRAMES, _SAMPLE_UTTERANCES = 150, 60_000, 200


def _share_for(plan: TrainingPlan, gaussians: float) -> float:
    """Of the speech. A rare word needs all of it, and speaker-adaptive models erred more with less."""
    if plan.stage == "whole words" or plan.options.sat:
        return 1.0
    frames = max(_SAMPLE_FRAMES, _SAMPLE_FRAMES_PER_GAUSSIAN * gaussians)
    return min(1.0, max(frames / plan.amount.frames, _SAMPLE_UTTERANCES / plan.utterances))


def _stage(
    plan: TrainingPlan,
    name: str,
    count: int,
    target: float = 0,
    most_growth: int | None = None,
    updates: int = _UPDATES_PER_PASS,
    aligned: bool = False,
    sizes: Sequence[float] = (),
) -> Iterator[Reestimation]:
    """Baum-Welch. Each alignment serves several updates, and those of the last only settle the mixtures.

    The first passes align only as much speech as `sizes` Gaussians need.
    """
    growing = max(1, count - 1) * updates
    for update in range(count * updates):
        number, aligns = update // updates, update % updates == 0 and (update or not aligned)
        yield Reestimation(
            plan,
            f"{name}, pass {number + 1} of {count}" if aligns else "",
            target,
            (update + 1) / growing if update < growing else 0,
            most_growth,
            not update,
            speech_share=_share_for(plan, sizes[number]) if number < len(sizes) else 1.0,
        )


def _passes(plan: TrainingPlan) -> Iterator[Pass]:
    options, semi, changes = plan.options, plan.options.emission == "semi", plan.ties or plan.projects
    gaussians = (None if semi else options.gaussians) or (
        plan.amount.gaussians if plan.starts_flat or changes else 0
    )
    states = options.states or plan.amount.tied_states
    if plan.starts_flat:
        yield passes.FlatStart(plan)
        yield from _stage(plan, "flat start", _FLAT_PASSES, updates=1, sizes=[0] * _FLAT_PASSES)
    if plan.starts_flat and changes:
        sizes = _MONOPHONE_STATES * np.geomspace(2, 8, _MONOPHONE_PASSES)
        yield from _stage(plan, "monophones", _MONOPHONE_PASSES, gaussians, 8, sizes=sizes.tolist())
    ties_again = plan.projects and plan.stage == "triphones"
    if plan.ties:
        yield passes.TyingPass(plan, speech_share=_share_for(plan, 4 * states) if ties_again else 1.0)
    if plan.projects:
        yield from _stage(
            plan, "before LDA", 2, gaussians, 4, aligned=plan.ties, sizes=[4 * states] * 2 * ties_again
        )
        yield from (passes.LdaPass(plan), passes.MlltPass(plan))
        yield passes.TyingPass(plan) if ties_again else passes.RestartPass(plan)
    before_sat = gaussians // 2 if options.sat and not semi else gaussians
    # The last pass has all the speech, and so has a model that was given.
    sizes = np.geomspace(states, max(before_sat, 1), options.passes)[1:] if plan.starts_flat else np.zeros(0)
    yield from _stage(plan, plan.stage, options.passes, before_sat, aligned=changes, sizes=sizes.tolist())
    if plan.shares_codebook:
        yield passes.SharedCodebookPass(plan)
        yield from list(_stage(plan, "semi-continuous", options.passes, updates=2, aligned=True))[1:]
    if options.sat:
        for target in gaussians * 2 ** np.linspace(-1, 0, _SAT_ROUNDS + 1)[1:]:
            yield from (passes.FmllrPass(plan), Reestimation(plan))
            yield from _stage(
                plan,
                "speaker-adaptive",
                max(2, options.passes // 2),
                round(target),
                aligned=True,
            )
        yield passes.UnadaptedTwinPass(plan)
    elif options.eigenspace or (options.eigenspace is None and plan.amount.wants_eigenspace):
        yield passes.EigenspacePass(plan)
    yield passes.CalibrationPass(plan)


class Training:
    """One process calls `sums` and `advanced` in turn. On a cluster, each shard calls `sums` on its parts."""

    def __init__(self, plan: TrainingPlan) -> None:
        self.plan, self.passes = plan, list(_passes(plan))

    def start(self, first: TransformedModel) -> Progress:
        return self.passes[0].before(
            Progress(0, first, first, notes={"narrow_beam": not self.plan.options.sat})
        )

    def sums(self, progress: Progress, batches: Iterable[TrainingBatch], jobs: int) -> Sums:
        work = functools.partial(self.passes[progress.done].sums, progress)
        return functools.reduce(add_sums, parallel_map(work, batches, jobs), {})

    def advanced(self, progress: Progress, sums: Sums) -> Progress:
        progress = replace(self.passes[progress.done].after(progress, sums), done=progress.done + 1)
        return progress if self.is_finished(progress) else self.passes[progress.done].before(progress)

    def is_finished(self, progress: Progress) -> bool:
        return progress.done == len(self.passes)

    def result(self, progress: Progress, skips: Skips) -> Model:
        passes.unaligned(progress, skips)
        _warn_of_unseen_phones(progress.now.model)
        return progress.now.model


def _warn_of_unseen_phones(model: Model) -> None:
    mixtures, units = model.mixtures, model.units
    if not mixtures.is_tied:
        occupancy = np.add.reduceat(mixtures.pools[0].occupancy, mixtures.codebook_start[:-1])
        frames = np.bincount(units.state_phones, occupancy * units.state_is_speech, len(units.phones))
        unseen = [
            units.phones[phone]
            for phone in np.unique(units.state_phones[units.state_is_speech])
            if frames[phone] < 1
        ]
        if unseen:
            log.warning("no training data for %s: they keep their first values", ", ".join(unseen))
