"""Kernel MAP: SMAP's prior, with likeness between Gaussians in place of a tree.

A tree lets a Gaussian learn only from its own branch, and takes what few frames say of their context for
the speaker's. Here the shifts are a Gaussian process over the pool, and each Gaussian's frames carry an
error that more of them do not remove.
"""

from dataclasses import dataclass

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import GaussianStats
from asrtk.adapt.tree import owning_states
from asrtk.adaptation.steps import TreeShifts

_MIN_FRAMES = 0.3  # a Gaussian with less says almost nothing, and time grows as the cube of those kept
_MAX_OBSERVED_GAUSSIANS = 1500  # the same
_ROWS_AT_ONCE = 512  # keeps a block of the kernel in the cache


@dataclass(frozen=True)
class KernelPrior:
    """Variances of a shift, relative to the Gaussian's. Chosen on the learners' training speakers."""

    common: float = 0.001
    linear: float = 0.02  # in the mean, as MLLR's is
    near: float = 0.1  # shared with Gaussians that lie near
    phone: float = 0.04  # and with those of the same phone
    state: float = 0.14  # and of the same state
    reach: float = 2.0  # the mean squared distance, in the pool's deviations, at which nearness is 1/e
    noise: float = 1.0  # of one frame
    context: float = 0.125  # of all of a Gaussian's frames together


class KernelMap:
    """Likeness is that of the unadapted model. Threads can share this."""

    def __init__(self, model: Model, stream: int) -> None:
        pool, self._stream = model.mixtures.pools[stream], stream
        places = (pool.means - pool.means.mean(axis=0)) / (pool.means.std(axis=0) + 1e-9)
        self._places = (places / np.sqrt(pool.dimension)).astype(np.float32)
        self._squares = np.square(self._places).sum(axis=1)
        self._states = owning_states(model, stream).astype(np.int32)
        self._phones = model.units.state_phones[self._states]

    def covariance(self, rows: np.ndarray | slice, columns: np.ndarray, prior: KernelPrior) -> np.ndarray:
        products = self._places[rows] @ self._places[columns].T
        near = np.exp((2 * products - self._squares[rows, None] - self._squares[columns]) / prior.reach)
        scale = np.float32(prior.near) + np.float32(prior.phone) * (
            self._phones[rows, None] == self._phones[columns]
        )
        scale += np.float32(prior.state) * (self._states[rows, None] == self._states[columns])
        return prior.common + prior.linear * products + near * scale

    def __call__(self, current: Model, stats: GaussianStats, prior: KernelPrior) -> TreeShifts:
        """The posterior mean of every shift, from where `current` has the Gaussians."""
        from scipy.linalg import solve  # slow to import

        pool = current.mixtures.pools[self._stream]
        stats = stats.movable_in(pool)
        min_count = np.sort(stats.count)[:-_MAX_OBSERVED_GAUSSIANS].max(initial=_MIN_FRAMES)
        stats = stats.where(stats.count > min_count)
        seen, shifts = stats.seen, np.zeros(pool.means.shape, np.float32)
        if len(seen):
            observed = (stats.first / stats.count[:, None] - pool.means[seen]) / np.sqrt(pool.variances[seen])
            system = self.covariance(seen, seen, prior)
            system[np.diag_indices(len(seen))] += prior.noise / stats.count + prior.context
            coefficients = solve(system, observed.astype(np.float32), assume_a="pos", check_finite=False)
            for start in range(0, len(pool), _ROWS_AT_ONCE):
                block = slice(start, start + _ROWS_AT_ONCE)
                shifts[block] = self.covariance(block, seen, prior) @ coefficients
        return TreeShifts(self._stream, np.arange(len(pool), dtype=np.int32), shifts, None)
