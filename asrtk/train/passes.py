"""The passes of Gaussian training. Each gathers sums part by part, and updates from their total."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from asrtk.acoustic._loops import moments_by
from asrtk.acoustic.model import Lazy, Model
from asrtk.acoustic.statistics import GaussianStats, Weighting
from asrtk.adapt.constrained import ConstrainedRegression
from asrtk.adapt.eigenspace import (
    EigenspaceOptions,
    SpeakerVectors,
    counts_for_kinds,
    eigenspace_from,
    with_kinds,
)
from asrtk.adapt.mllr import regressions_for
from asrtk.adapt.silence import SilenceDiscount
from asrtk.adapt.tree import build_trees
from asrtk.adaptation.steps import compose
from asrtk.base.batch import Skips, log
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.confidence.rejection import thresholds_from, training_scores
from asrtk.train import lda
from asrtk.train.batch import TrainingBatch, statistics
from asrtk.train.flat_start import flat_mixtures
from asrtk.train.progress import ANYONE, Progress, Sums, TrainingPlan
from asrtk.train.reestimate import (
    single_gaussians,
    split_mixtures,
    update_mixtures,
    update_transitions,
)
from asrtk.train.semi import share_codebook
from asrtk.train.tying import tie_states

_CALIBRATION_UTTERANCES = 50


def _with_model(progress: Progress, **changes: Any) -> Progress:
    return replace(progress, now=replace(progress.now, model=replace(progress.now.model, **changes)))


def _with_notes(progress: Progress, **notes: Any) -> Progress:
    return replace(progress, notes=progress.notes | notes)


def _with_new_aligner(progress: Progress, speech_share: float) -> Progress:
    progress = _with_notes(progress, speech_share=speech_share)
    return replace(progress, aligner=progress.now, aligned_at=progress.done, tied=None)


def _gaussian_count(model: Model) -> int:
    return len(model.mixtures.pools[0])


def unaligned(progress: Progress, skips: Skips) -> Skips:
    for name, failure in progress.notes.get("unaligned", {}).items():
        skips.add(name, UtteranceError(*failure))
    return skips


@dataclass(frozen=True)
class Pass:
    plan: TrainingPlan
    speech_share: float = field(default=1.0, kw_only=True)  # that it aligns, if it aligns anew

    @property
    def floor(self) -> float:
        return self.plan.options.variance_floor or self.plan.amount.variance_floor

    def before(self, progress: Progress) -> Progress:
        return progress

    def sums(self, progress: Progress, batch: TrainingBatch) -> Sums:
        raise NotImplementedError

    def after(self, progress: Progress, sums: Sums) -> Progress:
        raise NotImplementedError


class FlatStart(Pass):
    def sums(self, progress: Progress, batch: TrainingBatch) -> Sums:
        return {"sample": [batch.frames(progress.now)[:: self.plan.parts].copy()]}

    def after(self, progress: Progress, sums: Sums) -> Progress:
        model, sample = progress.now.model, np.concatenate(sums["sample"])
        energy = model.front_end.cepstra.energy_column
        return _with_model(progress, emission=flat_mixtures(model.units, sample, energy, self.floor))


@dataclass(frozen=True)
class Reestimation(Pass):
    """Mixtures grow by a constant factor: this update takes them `share` of the stage's way to `target`."""

    label: str = ""  # if it aligns anew
    target: float = 0
    share: float = 0
    most_growth: int | None = None  # in the stage, as a factor
    opens_stage: bool = False

    def before(self, progress: Progress) -> Progress:
        progress, size = (
            _with_new_aligner(progress, self.speech_share) if self.label else progress,
            _gaussian_count(progress.now.model),
        )
        if self.opens_stage:
            progress = _with_notes(progress, first_size=size)
        first = progress.notes.get("first_size", size)
        target = max(first, min(self.target, first * self.most_growth) if self.most_growth else self.target)
        grow_to, mixtures = first * (target / first) ** self.share, progress.now.model.mixtures
        if grow_to > size and not mixtures.is_tied:
            return _with_model(progress, emission=split_mixtures(mixtures, round(grow_to)))
        return progress

    def sums(self, progress: Progress, batch: TrainingBatch) -> Sums:
        alignment = batch.alignment(progress)
        sums = {"stats": statistics(progress.now.model, batch.frames(progress.now), alignment)}
        return sums | alignment.alignment_sums if self.label else sums

    def after(self, progress: Progress, sums: Sums) -> Progress:
        model = progress.now.model
        if self.label:
            (likelihood, frames), size = sums["totals"][:2], _gaussian_count(progress.aligner.model)
            history = [
                *progress.notes.get("history", []),
                [self.label.partition(",")[0], size, likelihood / max(frames, 1)],
            ]
            progress = _with_notes(progress, unaligned=sums["unaligned"], history=history)
            if not frames:
                unaligned(progress, Skips()).require_some(0, "the training speech")
            log.info("%s: %d Gaussians, log-likelihood %.3f a frame", self.label, size, likelihood / frames)
            progress = _with_model(progress, units=update_transitions(model.units, sums["totals"][2:]))
        return _with_model(progress, emission=update_mixtures(model.mixtures, sums["stats"]))


class SharedCodebookPass(Reestimation):
    def before(self, progress: Progress) -> Progress:
        size = self.plan.options.gaussians or self.plan.amount.codebook
        return _with_model(progress, emission=share_codebook(progress.now.model.mixtures, size), origin=None)


def _in_new_view(progress: Progress) -> Progress:
    """Take up the projection that the passes before have found, if they have."""
    if (projection := progress.notes.get("projection")) is None:
        return progress
    now = replace(_with_model(progress, projection=projection).now, transforms={}, frames_since=progress.done)
    return _with_notes(replace(progress, now=now), projection=None)


class TyingPass(Pass):
    def before(self, progress: Progress) -> Progress:
        return _in_new_view(_with_new_aligner(progress, self.speech_share))

    def sums(self, progress: Progress, batch: TrainingBatch) -> Sums:
        keys = batch.contexts(progress)
        rows = np.flatnonzero(keys >= 0)
        seen, places = np.unique(keys[rows], return_inverse=True)
        moments = moments_by(places, batch.frames(progress.now), rows, len(seen))
        return {"contexts": GaussianStats(seen, moments[:, 0], *np.split(moments[:, 1:], 2, axis=1))}

    def after(self, progress: Progress, sums: Sums) -> Progress:
        context_stats, target = sums["contexts"], self.plan.options.states or self.plan.amount.tied_states
        moments = np.column_stack([context_stats.count, context_stats.first, context_stats.second])
        units, moments, states = tie_states(
            progress.now.model.units, context_stats.seen, moments, target, self.floor
        )
        now = _with_model(progress, units=units, emission=single_gaussians(moments, self.floor)).now
        return replace(
            progress, now=replace(now, units_since=progress.done), tied=[context_stats.seen, states]
        )


class LdaPass(Pass):
    def sums(self, progress: Progress, batch: TrainingBatch) -> Sums:
        return lda.scatters(batch, progress, None)

    def after(self, progress: Progress, sums: Sums) -> Progress:
        return _with_notes(progress, lda=list(lda.discriminants(sums["first"], sums["second"])))


class MlltPass(Pass):
    def sums(self, progress: Progress, batch: TrainingBatch) -> Sums:
        return lda.scatters(batch, progress, progress.notes["lda"][0])

    def after(self, progress: Progress, sums: Sums) -> Progress:
        basis, mean = progress.notes["lda"]
        return _with_notes(
            progress, projection=lda.rotated(basis, mean, sums["first"], sums["second"]), lda=None
        )


class RestartPass(Pass):
    """One Gaussian a state, on the projected frames."""

    def before(self, progress: Progress) -> Progress:
        return _in_new_view(progress)

    def sums(self, progress: Progress, batch: TrainingBatch) -> Sums:
        rows, states, shares, _ = batch.alignment(progress)
        count = progress.now.model.emission.state_count
        return {"moments": moments_by(states, batch.frames(progress.now), rows, count, shares)}

    def after(self, progress: Progress, sums: Sums) -> Progress:
        return _with_model(progress, emission=single_gaussians(sums["moments"], self.floor))


_regression_for = functools.lru_cache(1)(ConstrainedRegression)


class FmllrPass(Pass):
    def sums(self, progress: Progress, batch: TrainingBatch) -> Sums:
        earlier, transforms, totals = progress.now.transforms, {}, np.zeros(2)
        for speaker, stats in batch.speaker_statistics(progress, Weighting(constrained=True)):
            assert stats.constrained is not None
            step, diagnostics = _regression_for(progress.now.model).solve(stats.constrained)
            transforms[speaker] = compose(step.matrix, earlier.get(speaker, earlier.get(ANYONE)))
            totals += diagnostics.gain, stats.constrained.frames
        return {"transforms": transforms, "totals": totals}

    def after(self, progress: Progress, sums: Sums) -> Progress:
        (gain, frames), transforms = sums["totals"], progress.now.transforms | sums["transforms"]
        log.info(
            "transforms of %d speakers gain %.3f a frame", len(sums["transforms"]), gain / max(frames, 1)
        )
        return replace(progress, now=replace(progress.now, transforms=transforms, frames_since=progress.done))


class UnadaptedTwinPass(Pass):
    """Leave the canonical Gaussians, and twins of them for frames that have no transform yet."""

    def sums(self, progress: Progress, batch: TrainingBatch) -> Sums:
        model, alignment = progress.now.model, batch.alignment(progress)
        return {
            "stats": statistics(
                model, batch.frames(progress.now), alignment, observed=batch.projected(progress.now)
            )
        }

    def after(self, progress: Progress, sums: Sums) -> Progress:
        canonical = progress.now.model.mixtures
        return _with_model(progress, emission=update_mixtures(canonical, sums["stats"]), canonical=canonical)


@functools.lru_cache(1)
def _vectors_for(model: Model, trees: tuple) -> tuple[SpeakerVectors, SilenceDiscount]:
    return SpeakerVectors(regressions_for(model), trees, EigenspaceOptions()), SilenceDiscount(model)


class EigenspacePass(Pass):
    def before(self, progress: Progress) -> Progress:
        return _with_notes(progress, trees=build_trees(progress.now.model))

    def sums(self, progress: Progress, batch: TrainingBatch) -> Sums:
        vectoriser, discount = _vectors_for(progress.now.model, tuple(progress.notes["trees"]))
        wanted = range(batch.part.speakers_before, vectoriser.options.most_speakers)
        vectors, counts = [], []
        for number, (_, stats) in zip(wanted, batch.speaker_statistics(progress), strict=False):
            streams = discount(stats).streams
            vectors.append(vectoriser(streams).astype(np.float32))
            counts += counts_for_kinds(number, streams)
        return {"vectors": vectors, "counts": counts}

    def after(self, progress: Progress, sums: Sums) -> Progress:
        vectoriser, _ = _vectors_for(progress.now.model, tuple(progress.notes["trees"]))
        try:
            space = eigenspace_from(sums["vectors"], vectoriser, "the training speech")
        except AsrtkError as error:
            log.warning("the model gets no eigenspace: %s", error)
            return progress
        space = with_kinds(space, progress.now.model.mixtures, sums["counts"], vectoriser.options)
        log.info("eigenspace of %d directions from %d speakers", len(space.eigenvalues), space.speakers)
        return _with_model(progress, eigenspace=Lazy.of(space))


class CalibrationPass(Pass):
    def before(self, progress: Progress) -> Progress:
        return _with_model(progress, transform=self.plan.transform)

    def sums(self, progress: Progress, batch: TrainingBatch) -> Sums:
        step = max(1, self.plan.utterances // _CALIBRATION_UTTERANCES)
        chosen = range(-batch.part.utterances_before % step, len(batch.part.indices), step)
        graphs = batch.graphs(progress.now) if chosen else []
        sample = [
            (batch.corpus.speech(batch.part.indices[position]), graphs[position]) for position in chosen
        ]
        return training_scores(progress.now.model, sample)

    def after(self, progress: Progress, sums: Sums) -> Progress:
        return _with_model(progress, rejection_thresholds=thresholds_from(sums))
