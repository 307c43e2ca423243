"""Constrained MLLR (fMLLR): one affine transform of the features, estimated row by row after Gales."""

from functools import cached_property

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import RowSums
from asrtk.adapt._rows import sweep
from asrtk.adapt.mllr import block_size, expected_stats, free_columns, identity, restricted
from asrtk.adaptation.steps import Diagnostics, FeatureTransform

PRIOR_FRAMES = 100.0
_WEAKEST_PRIOR = 1.0  # constant frames would otherwise drive the determinant to infinity
_MAX_SWEEPS = 20
_SMALLEST_GAIN = 0.005  # per frame and sweep


def _objective(matrix: np.ndarray, frames: float, linear: np.ndarray, quadratic: np.ndarray) -> float:
    fit = matrix * (linear - 0.5 * (quadratic @ matrix[:, :, None])[:, :, 0])
    return float(frames * np.linalg.slogdet(matrix[:, :-1])[1] + fit.sum())


def maximise(
    frames: float, linear: np.ndarray, quadratic: np.ndarray, free: np.ndarray, sweeps: int, tolerance: float
) -> np.ndarray:
    """Maximise frames·log|det A| + Σᵢ (wᵢ·kᵢ - wᵢGᵢwᵢ/2) over the free entries of W = [A b]."""
    dimension = len(linear)
    matrix, rows = identity(dimension), np.arange(dimension)
    if free.shape[1] == 1:
        matrix[:, -1] = (linear[:, -1] - quadratic[rows, -1, rows]) / quadratic[:, -1, -1]
        return matrix
    inverses = free_inverses = np.linalg.inv(restricted(quadratic, free))
    if free_inverses.shape != quadratic.shape:
        inverses = np.zeros(quadratic.shape)
        inverses[rows[:, None, None], free[:, :, None], free[:, None, :]] = free_inverses
    unconstrained = (inverses @ linear[:, :, None])[:, :, 0]
    value = _objective(matrix, frames, linear, quadratic)
    for _ in range(sweeps):
        sweep(matrix, np.linalg.inv(matrix[:, :-1]).T.copy(), inverses, unconstrained, frames)
        previous, value = value, _objective(matrix, frames, linear, quadratic)
        if value - previous < tolerance * frames:
            break
    return matrix


class ConstrainedRegression:
    """The prior is imagined data drawn from the model itself, which the identity fits best."""

    def __init__(self, model: Model) -> None:
        self.mixtures, self.block = model.canonical or model.mixtures, block_size(model)

    @cached_property
    def _prior_per_frame(self) -> tuple[np.ndarray, np.ndarray]:
        dimension = self.mixtures.dimension
        quadratic = np.zeros((dimension, dimension + 1, dimension + 1))
        linear = np.zeros((dimension, dimension + 1))
        expected = [expected_stats(pool) for pool in self.mixtures.pools]
        mean = np.concatenate([stats.first.sum(axis=0) for stats in expected])
        spread = np.concatenate([stats.second.sum(axis=0) for stats in expected]) - mean**2
        diagonal = np.arange(dimension)
        for pool, stats, columns in zip(self.mixtures.pools, expected, self.mixtures.columns, strict=True):
            # Other streams are independent of this one's Gaussians, so they enter by their overall moments.
            means, variances = np.tile(mean, (len(pool), 1)), np.tile(spread, (len(pool), 1))
            means[:, columns], variances[:, columns] = pool.means, pool.variances
            precisions = stats.count[:, None] / pool.variances
            sums = RowSums.of(means, precisions, precisions * pool.means, 1.0)
            stream_quadratic = sums.quadratic
            stream_quadratic[:, diagonal, diagonal] += precisions.T @ variances
            linear[columns], quadratic[columns] = sums.linear, stream_quadratic
        return linear, quadratic

    def solve(
        self,
        sums: RowSums,
        form: str = "full",
        prior_frames: float | None = None,
        sweeps: int = _MAX_SWEEPS,
        tolerance: float = _SMALLEST_GAIN,
    ) -> tuple[FeatureTransform, Diagnostics]:
        prior = max(PRIOR_FRAMES if prior_frames is None else prior_frames, _WEAKEST_PRIOR)
        dimension, quadratic = self.mixtures.dimension, sums.quadratic
        prior_linear, prior_quadratic = self._prior_per_frame
        free = free_columns(form, dimension, self.block)
        matrix = maximise(
            sums.frames + prior,
            sums.linear + prior * prior_linear,
            quadratic + prior * prior_quadratic,
            free,
            sweeps,
            tolerance,
        )
        before, after = (
            _objective(transform, sums.frames, sums.linear, quadratic)
            for transform in (identity(dimension), matrix)
        )
        return FeatureTransform(matrix), Diagnostics(f"constrained {form} MLLR", after - before)
