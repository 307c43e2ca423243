"""Adapting to a channel without a transcript: every state competes for every frame.

Through a strange channel most words are misrecognised, and a hypothesis would pull the model towards its
own errors.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import Accumulator, Posteriors, RowSums, Weighting
from asrtk.adapt.constrained import ConstrainedRegression
from asrtk.adaptation.steps import FeatureTransform, Step, apply_chain
from asrtk.frontend.speech import Speech

if TYPE_CHECKING:
    from asrtk.adapt.compensation import Compensator

_FRAMES_AT_ONCE = 2000
_SMALLEST_SHARE = 0.02  # of the best state's posterior
_PRIOR_FRAMES = 300.0
_SWEEPS = 4
_MIN_FRAMES = 100  # the states of a word or two are no sample of the language


def _state_log_priors(model: Model) -> np.ndarray:
    """A codebook's training frames, shared equally among its states."""
    mixtures = model.mixtures
    by_codebook = np.add.reduceat(mixtures.pools[0].occupancy, mixtures.codebook_start[:-1])
    states_per_codebook = np.bincount(mixtures.state_codebook, minlength=len(by_codebook))
    return np.log((by_codebook / np.maximum(states_per_codebook, 1))[mixtures.state_codebook] + 1e-3).astype(
        np.float32
    )


def free_posteriors(scores: np.ndarray) -> Posteriors:
    """A softmax over each frame's states, without the negligible ones."""
    scores = scores - scores.max(axis=1, keepdims=True)
    rows, states = np.nonzero(scores > np.log(_SMALLEST_SHARE))
    values = np.exp(scores[rows, states])
    values /= np.bincount(rows, values)[rows]
    return Posteriors(0.0, rows.astype(np.int32), states.astype(np.int32), values)


class ChannelEstimator:
    """Threads can share this."""

    def __init__(self, model: Model, regression: ConstrainedRegression) -> None:
        self.model, self._regression, self._log_priors = model, regression, _state_log_priors(model)

    def _sums(self, current: Model, speeches: Sequence[Speech]) -> RowSums:
        """Of the frames before the transform, with the posteriors of those after it."""
        accumulator = Accumulator(current, Weighting(constrained=True, constrained_silence=1.0))
        for speech in speeches:
            plain, seen = self.model.view(speech.frames), current.view(speech.frames)
            for start in range(0, len(plain), _FRAMES_AT_ONCE):
                block = slice(start, start + _FRAMES_AT_ONCE)
                scorer = current.mixtures.scorer(seen[block])
                posteriors = free_posteriors(scorer.all_scores() + self._log_priors)
                accumulator.add(speech.id, seen[block], posteriors, scorer=scorer, observed=plain[block])
        sums = accumulator.result().constrained
        assert sums is not None
        return sums

    def _round(self, current: Model, speeches: Sequence[Speech]) -> tuple[FeatureTransform, float]:
        """A transform, and its gain in nats a frame and dimension."""
        sums = self._sums(current, speeches)
        step, diagnostics = self._regression.solve(sums, "full", _PRIOR_FRAMES, _SWEEPS)
        return step, diagnostics.gain / (sums.frames * len(step.matrix))

    def transform(
        self, speeches: Sequence[Speech], start: FeatureTransform | None = None
    ) -> FeatureTransform:
        """Two rounds, of which `start` may be the first."""
        first = start or self._round(self.model, speeches)[0]
        return self._round(apply_chain(self.model, [first]), speeches)[0]

    @cached_property
    def _compensator(self) -> "Compensator | None":
        from asrtk.adapt.compensation import Compensator, can_compensate  # SciPy is slow to import

        return Compensator(self.model) if can_compensate(self.model) else None

    def _log_likelihood(self, model: Model, speeches: Sequence[Speech]) -> float:
        """A frame and dimension, with every state competing."""
        frames = np.concatenate([model.view(speech.frames) for speech in speeches])
        frames = frames[:: -(-len(frames) // _FRAMES_AT_ONCE)]
        scores = model.mixtures.scorer(frames).all_scores() + self._log_priors
        return float(np.logaddexp.reduce(scores, axis=1).mean()) / frames.shape[1]

    def estimate(self, speeches: Sequence[Speech], least_gain: float) -> list[Step]:
        """Nothing, unless a transform or the compensation gains `least_gain` nats a frame and dimension."""
        if sum(len(speech.frames) for speech in speeches) < _MIN_FRAMES:
            return []
        first, gain = self._round(self.model, speeches)
        if self._compensator is None:
            return [self.transform(speeches, first)] if gain >= least_gain else []
        if gain < least_gain and not self._compensator.suspects_noise(speeches):
            return []
        steps = self._compensator.steps(speeches)
        moved = apply_chain(self.model, steps)
        if gain < least_gain:
            # Noise is no linear change, so a transform understates it.
            before, after = (self._log_likelihood(model, speeches) for model in (self.model, moved))
            if after - before < least_gain:
                return []
        return [*steps, ChannelEstimator(moved, ConstrainedRegression(moved)).transform(speeches)]
