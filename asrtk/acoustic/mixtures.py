"""Gaussian emissions: continuous, phonetically tied and semi-continuous models in one form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from asrtk.acoustic._scoring import GaussianScorer, PackedMixtures
from asrtk.base.arrays import within


@dataclass(frozen=True, eq=False)
class GaussianPool:
    """The diagonal Gaussians of one feature stream. Adaptation sees only this."""

    means: np.ndarray  # [Gaussians, dimension] float64
    variances: np.ndarray  # [Gaussians, dimension] float64
    occupancy: np.ndarray  # [Gaussians] training frames, or an estimate in proportion to them
    frozen: np.ndarray | None = None  # [Gaussians] bool: degenerate ones, which adaptation leaves alone
    variance_floor: np.ndarray | None = None  # [dimension]: what training kept the variances above

    def __len__(self) -> int:
        return len(self.means)

    @property
    def dimension(self) -> int:
        return self.means.shape[1]

    def moved(self, means: np.ndarray, variances: np.ndarray) -> "GaussianPool":
        if self.frozen is not None:
            means, variances, rows = means.copy(), variances.copy(), np.flatnonzero(self.frozen)
            means[rows], variances[rows] = self.means[rows], self.variances[rows]
        return replace(self, means=means, variances=variances)


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Each tied state names a codebook, a run of Gaussians, and holds weights over it in every stream.

    Streams take the columns of a frame in order, and their log-likelihoods add.
    """

    pools: list[GaussianPool]
    weights: list[np.ndarray]  # per stream, flat: state s owns weight_start[s] to weight_start[s + 1]
    codebook_start: np.ndarray  # [codebooks + 1] int32
    state_codebook: np.ndarray  # [states] int32

    @property
    def state_count(self) -> int:
        return len(self.state_codebook)

    @property
    def dimension(self) -> int:
        return sum(pool.dimension for pool in self.pools)

    @property
    def is_tied(self) -> bool:
        """Do states share codebooks?"""
        return not np.array_equal(self.state_codebook, np.arange(len(self.codebook_start) - 1))

    @cached_property
    def columns(self) -> list[slice]:
        edges = np.cumsum([0, *(pool.dimension for pool in self.pools)]).tolist()
        return [slice(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]

    @cached_property
    def weight_start(self) -> np.ndarray:
        return np.append(0, np.cumsum(np.diff(self.codebook_start)[self.state_codebook])).astype(np.int64)

    @cached_property
    def weight_gaussians(self) -> np.ndarray:
        """The Gaussian that each weight belongs to."""
        shift = self.codebook_start[self.state_codebook] - self.weight_start[:-1]
        return np.arange(self.weight_start[-1]) + np.repeat(shift, np.diff(self.weight_start))

    def states_of(self, weight_indices: np.ndarray) -> np.ndarray:
        """The state that each of these weights belongs to. The indices are sorted."""
        edges = np.searchsorted(weight_indices, self.weight_start.astype(weight_indices.dtype))
        return np.repeat(np.arange(self.state_count), np.diff(edges))

    def with_parameters(self, pools: list[GaussianPool], weights: list[np.ndarray]) -> "Mixtures":
        changed = Mixtures(pools, weights, self.codebook_start, self.state_codebook)
        # The structure is the same, and adaptation makes many such copies.
        vars(changed).update(weight_start=self.weight_start, weight_gaussians=self.weight_gaussians)
        return changed

    @cached_property
    def packed(self) -> PackedMixtures:
        return PackedMixtures(self)

    def background(self, kind: str) -> list[np.ndarray]:
        """Per stream, weights over the whole pool: "flat", or "prior" for the shares of training."""
        counts = [np.ones(len(pool)) if kind == "flat" else pool.occupancy + 1e-3 for pool in self.pools]
        return [(count / count.sum()).astype(np.float32) for count in counts]

    def scorer(
        self, frames: np.ndarray, background: str | None = None, rows: np.ndarray | None = None
    ) -> GaussianScorer:
        """With `rows`, those of the frames are scored, in that order."""
        return GaussianScorer(self.packed, frames, self.background(background) if background else None, rows)

    def faults(self) -> str | None:
        start = self.codebook_start
        if start[0] != 0 or (np.diff(start) < 1).any() or not within(self.state_codebook, len(start) - 1):
            return "broken codebooks"
        for pool, weights in zip(self.pools, self.weights, strict=True):
            if (
                len(pool) != start[-1]
                or pool.variances.shape != pool.means.shape
                or len(pool.occupancy) != len(pool)
            ):
                return "Gaussians that do not fill their codebooks"
            if len(weights) != self.weight_start[-1] or not (weights >= 0).all():
                return "broken mixture weights"
            if not (
                np.isfinite(pool.means).all()
                and np.isfinite(pool.variances).all()
                and pool.variances.min() > 0
            ):
                return "a mean or variance that is not a usable number"
        return None
