"""Sufficient statistics: all that re-estimation and the Gaussian adaptation methods need."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from asrtk.acoustic._loops import add_rows, merged_places
from asrtk.acoustic._scoring import GaussianScorer, weighted_products
from asrtk.acoustic.mixtures import GaussianPool
from asrtk.acoustic.model import Model

_RUN_FRAMES = 1500
_BITS_KEPT = 13  # a mean ten deviations from 0 still gives its variance to a hundredth or two
_LONGEST_AT_ONCE = 20_000  # frames; the sums for a feature transform need memory for each


def _union_sum(
    indices: tuple[np.ndarray, np.ndarray], *pairs: tuple[np.ndarray, np.ndarray]
) -> list[np.ndarray]:
    union, *places = merged_places(*indices)
    sums = [union]
    for first, second in pairs:
        if first.shape[1:] != second.shape[1:]:
            raise ValueError(f"statistics of shapes {first.shape} and {second.shape} do not add up")
        sums.append(np.zeros((len(union), *first.shape[1:])))
        width = math.prod(first.shape[1:])
        for side, values in zip(places, (first, second), strict=True):
            add_rows(sums[-1].reshape(-1, width), side, values.reshape(-1, width))
    return sums


@dataclass(frozen=True, eq=False)
class GaussianStats:
    """The weighted sums of 1, x and x², for the Gaussians of one stream that were seen."""

    seen: np.ndarray  # sorted int32
    count: np.ndarray  # [seen]
    first: np.ndarray  # [seen, dimension]
    second: np.ndarray  # [seen, dimension]

    def __add__(self, other: "GaussianStats") -> "GaussianStats":
        pairs = (self.count, other.count), (self.first, other.first), (self.second, other.second)
        return GaussianStats(*_union_sum((self.seen, other.seen), *pairs))

    def scaled(self, factor: float | np.ndarray) -> "GaussianStats":
        """By one factor, or by one for each Gaussian seen."""
        column = np.reshape(factor, (-1, 1))
        return GaussianStats(self.seen, self.count * factor, self.first * column, self.second * column)

    def shifted(self, offset: np.ndarray) -> "GaussianStats":
        """As if `offset` had been added to every frame."""
        first = self.first + self.count[:, None] * offset
        return GaussianStats(self.seen, self.count, first, self.second + offset * (self.first + first))

    def rounded(self) -> "GaussianStats":
        """To four significant digits, which compress to a quarter of the bytes."""
        parts = map(np.frexp, (self.first, self.second))
        sums = (
            np.ldexp(np.rint(np.ldexp(mantissa, _BITS_KEPT)), power - _BITS_KEPT) for mantissa, power in parts
        )
        return GaussianStats(self.seen, self.count, *sums)

    def where(self, keep: np.ndarray) -> "GaussianStats":
        if keep.all():
            return self
        parts = self.seen, self.count, self.first, self.second
        return GaussianStats(*(part.compress(keep, axis=0) for part in parts))

    def movable_in(self, pool: GaussianPool) -> "GaussianStats":
        return self if pool.frozen is None else self.where(~pool.frozen[self.seen])

    def scatter(self, means: np.ndarray) -> np.ndarray:
        """The sums of (x - mean)², given the means of the Gaussians seen."""
        return np.maximum(self.second - means * (2 * self.first - self.count[:, None] * means), 0)

    def log_likelihood(self, pool: GaussianPool) -> float:
        """EM's auxiliary function: the log-likelihood under `pool`, with each frame's Gaussians fixed."""
        variances = pool.variances[self.seen]
        log_determinants = np.log(2 * np.pi * variances).sum(axis=1)
        return -0.5 * float(
            self.count @ log_determinants + (self.scatter(pool.means[self.seen]) / variances).sum()
        )


@dataclass(frozen=True, eq=False)
class Counts:
    """The non-zero entries of a flat array."""

    indices: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, dense: np.ndarray) -> "Counts":
        indices = np.flatnonzero(dense != 0).astype(np.int32)
        return cls(indices, dense[indices])

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*_union_sum((self.indices, other.indices), (self.values, other.values)))

    def scaled(self, factor: float) -> "Counts":
        return Counts(self.indices, self.values * factor)

    def dense(self, size: int) -> np.ndarray:
        return np.bincount(self.indices, self.values, size).astype(np.float64)


@dataclass(frozen=True, eq=False)
class RowSums:
    """Per row of a transform, weighted sums of z and of zzᵀ, where z is an input with a 1 appended.

    For a feature transform the inputs are frames, and row i's weights are γ·μᵢ/σᵢ² and γ/σᵢ².
    """

    frames: float
    linear: np.ndarray  # [dimension, dimension + 1]
    triangles: np.ndarray  # [dimension, ...]: the lower triangles of the second-order sums, by rows

    @classmethod
    def of(
        cls, frames: np.ndarray, precisions: np.ndarray, weighted_means: np.ndarray, count: float
    ) -> "RowSums":
        frames, precisions = np.ascontiguousarray(frames), np.ascontiguousarray(precisions, np.float64)
        linear = np.column_stack([weighted_means.T @ frames, weighted_means.sum(axis=0)])
        return cls(count, linear, weighted_products(frames, precisions))

    def __add__(self, other: "RowSums") -> "RowSums":
        return RowSums(
            self.frames + other.frames, self.linear + other.linear, self.triangles + other.triangles
        )

    def scaled(self, factor: float) -> "RowSums":
        return RowSums(self.frames * factor, self.linear * factor, self.triangles * factor)

    @property
    def quadratic(self) -> np.ndarray:
        """[dimension, dimension + 1, dimension + 1]"""
        size = self.linear.shape[1]
        rows, columns = np.tril_indices(size)
        full = np.empty((size, size), np.intp)
        full[rows, columns] = full[columns, rows] = np.arange(len(rows))
        return self.triangles.take(full, axis=1)


@dataclass(frozen=True, eq=False)
class SpeakerStats:
    streams: list[GaussianStats]
    weight_counts: list[Counts]  # per stream, if codebooks are shared; otherwise they equal the Gaussians'
    transitions: Counts
    constrained: RowSums | None
    frames: float  # weighted, like all the sums
    speech_frames: float
    log_likelihood: float  # of the whole utterances, unweighted
    utterance_frames: int
    utterances: list[str] = field(default_factory=list)
    # Digests of the adaptation that was in force: all of it, and the part that moves the features.
    adaptation: str = ""
    feature_space: str = ""

    def __add__(self, other: "SpeakerStats") -> "SpeakerStats":
        both = self.constrained is not None and other.constrained is not None
        return SpeakerStats(
            [ours + theirs for ours, theirs in zip(self.streams, other.streams, strict=True)],
            [ours + theirs for ours, theirs in zip(self.weight_counts, other.weight_counts, strict=True)],
            self.transitions + other.transitions,
            self.constrained + other.constrained if both else None,  # type: ignore[operator]
            self.frames + other.frames,
            self.speech_frames + other.speech_frames,
            self.log_likelihood + other.log_likelihood,
            self.utterance_frames + other.utterance_frames,
            self.utterances + other.utterances,
            self.adaptation,
            self.feature_space,
        )

    def scaled(self, factor: float) -> "SpeakerStats":
        return SpeakerStats(
            [stream.scaled(factor) for stream in self.streams],
            [counts.scaled(factor) for counts in self.weight_counts],
            self.transitions.scaled(factor),
            self.constrained and self.constrained.scaled(factor),
            self.frames * factor,
            self.speech_frames * factor,
            self.log_likelihood,
            self.utterance_frames,
            self.utterances,
            self.adaptation,
            self.feature_space,
        )


def total_of(parts: Iterable[SpeakerStats]) -> SpeakerStats:
    """Of at least one part."""
    rest = iter(parts)
    return sum(rest, next(rest))


@dataclass(frozen=True, eq=False)
class Posteriors:
    """The (frame, tied state) pairs of one utterance that have any probability, in the order of time."""

    log_likelihood: float
    frames: np.ndarray  # int32
    states: np.ndarray  # int32
    values: np.ndarray  # float32

    @classmethod
    def along(cls, states: np.ndarray, log_likelihood: float = 0.0) -> "Posteriors":
        """One certain state for each frame."""
        count = len(states)
        return cls(log_likelihood, np.arange(count, dtype=np.int32), states, np.ones(count, np.float32))


@dataclass(frozen=True)
class Weighting:
    silence: float = 1.0
    constrained: bool = False  # also gather the sums for a feature transform
    constrained_silence: float = 0.1


class Accumulator:
    """Gathers statistics for one model, in dense arrays that are made sparse at the end.

    A feature transform's sums are quickest over runs of utterances, but are rounded to single precision in
    each. With `in_runs` off, their total is the same however the utterances are shared out.
    """

    def __init__(self, model: Model, weighting: Weighting = Weighting(), in_runs: bool = True) -> None:
        self.model, self.weighting, mixtures = model, weighting, model.mixtures
        self.transitions = np.zeros(model.units.transitions.size)
        self._sums = [
            (
                np.zeros(len(pool)),
                np.zeros(pool.means.shape),
                np.zeros(pool.means.shape),
                np.zeros(len(weights)) if mixtures.is_tied else None,
            )
            for pool, weights in zip(mixtures.pools, mixtures.weights, strict=True)
        ]
        self._target = None
        if weighting.constrained:
            pools = (model.canonical or mixtures).pools
            self._target = [
                (np.ascontiguousarray(pool.means, np.float64), _precisions(pool)) for pool in pools
            ]
        self._target_weights = np.where(model.units.state_is_speech, 1, weighting.constrained_silence).astype(
            np.float32
        )
        self._constrained: RowSums | None = None
        self._waiting: list[tuple[np.ndarray, np.ndarray, float]] = []
        self._max_waiting_frames = _RUN_FRAMES if in_runs else 0
        self._frames = self._speech_frames = self._log_likelihood = 0.0
        self._utterance_frames = 0
        self._utterances: list[str] = []

    def add(
        self,
        utterance: str,
        frames: np.ndarray,
        posteriors: Posteriors,
        weights: np.ndarray | None = None,
        scorer: GaussianScorer | None = None,
        observed: np.ndarray | None = None,
    ) -> None:
        """`frames` are as the emissions see them, and `weights` has one value for each.

        `observed` replaces them in the sums, but not in choosing among a state's Gaussians.
        """
        self._log_likelihood += posteriors.log_likelihood + self.model.log_jacobian * len(frames)
        self._utterance_frames += len(frames)
        self._utterances.append(utterance)
        if self._target is None or len(frames) <= _LONGEST_AT_ONCE or observed is not None:
            self.add_frames(frames, posteriors, weights, scorer, observed)
            return
        for start in range(0, len(frames), _LONGEST_AT_ONCE):
            span = slice(start, start + _LONGEST_AT_ONCE)
            entries = slice(*np.searchsorted(posteriors.frames, [span.start, span.stop]))
            part = Posteriors(
                0.0,
                posteriors.frames[entries] - start,
                posteriors.states[entries],
                posteriors.values[entries],
            )
            self.add_frames(frames[span], part, None if weights is None else weights[span], None, None)

    def add_frames(
        self,
        frames: np.ndarray,
        posteriors: Posteriors,
        weights: np.ndarray | None,
        scorer: GaussianScorer | None,
        observed: np.ndarray | None,
    ) -> None:
        """Without counting an utterance. The `posteriors` number the frames as the `scorer` does."""
        is_speech = self.model.units.state_is_speech[posteriors.states]
        values = posteriors.values if weights is None else posteriors.values * weights[posteriors.frames]
        values = np.where(is_speech, values, values * self.weighting.silence).astype(np.float32)
        scorer = scorer or self.model.mixtures.scorer(frames)
        target_sums = scorer.accumulate(
            posteriors.frames,
            posteriors.states,
            values,
            self._sums,
            self._target,
            self._target_weights,
            observed,
        )
        if target_sums is not None:
            count = float(values.astype(np.float64) @ self._target_weights[posteriors.states])
            self._waiting.append((frames if observed is None else observed, target_sums, count))
            if sum(len(entry[0]) for entry in self._waiting) > self._max_waiting_frames:
                self._add_waiting()
        self._frames += float(values.sum(dtype=np.float64))
        self._speech_frames += float(values[is_speech].sum(dtype=np.float64))

    def _add_waiting(self) -> None:
        if self._waiting:
            (frames, target_sums, counts), self._waiting = zip(*self._waiting, strict=True), []
            precisions, weighted_means = (
                np.concatenate(target_sums, axis=1) if len(target_sums) > 1 else target_sums[0]
            )
            sums = RowSums.of(np.concatenate(frames), precisions, weighted_means, sum(counts))
            self._constrained = sums if self._constrained is None else self._constrained + sums

    def result(self) -> SpeakerStats:
        self._add_waiting()
        streams = []
        for count, first, second, _ in self._sums:
            seen = np.flatnonzero(count).astype(np.int32)
            streams.append(GaussianStats(seen, *(sums.take(seen, axis=0) for sums in (count, first, second))))
        return SpeakerStats(
            streams,
            [Counts.of(counts) for *_, counts in self._sums if counts is not None],
            Counts.of(self.transitions),
            self._constrained,
            self._frames,
            self._speech_frames,
            self._log_likelihood,
            self._utterance_frames,
            self._utterances,
        )


def _precisions(pool: GaussianPool) -> np.ndarray:
    precisions = np.ascontiguousarray(1 / pool.variances, np.float64)
    if pool.frozen is not None:
        precisions[pool.frozen] = 0
    return precisions
