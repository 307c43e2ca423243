"""Maximum-likelihood linear regression of the means, with regression classes and priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asrtk.acoustic._loops import sum_by
from asrtk.acoustic.mixtures import GaussianPool
from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import GaussianStats, RowSums
from asrtk.adapt.tree import GaussianTree
from asrtk.adaptation.steps import Diagnostics, MeanTransform
from asrtk.base.settings import setting

FORMS = ("bias", "diagonal", "block", "full")
# By form: the frames that the prior is worth, and the frames that earn a class its own transform.
_PRIOR_FRAMES = {"bias": 100.0, "diagonal": 100.0, "block": 200.0, "full": 300.0}
_CLASS_FRAMES = {"bias": 30.0, "diagonal": 50.0, "block": 100.0, "full": 150.0}
_WEAKEST_PRIOR = 1e-6  # settles the directions that the data leave open


@dataclass(frozen=True)
class MllrOptions:
    form: str = setting("full", "Which entries of the matrix are free.", choices=FORMS)
    prior_frames: float | None = setting(
        None, "Weight of the prior, in frames; 0 is plain MLLR. Automatic: by form and model size.", minimum=0
    )
    class_frames: float | None = setting(
        None,
        "Frames that give a tree node a transform of its own. Automatic: by form and model size.",
        minimum=0,
    )
    classes: int = setting(64, "Most regression classes.", minimum=1)
    variances: bool = setting(True, "Scale the variances too.")
    variance_frames: float = setting(2000.0, "Weight of the unscaled variances, in frames.", minimum=1e-6)

    def prior(self, pool: GaussianPool) -> float:
        automatic = _PRIOR_FRAMES[self.form] * _size_factor(pool)
        return max(automatic if self.prior_frames is None else self.prior_frames, _WEAKEST_PRIOR)

    def least_frames(self, pool: GaussianPool) -> float:
        return (
            _CLASS_FRAMES[self.form] * _size_factor(pool) if self.class_frames is None else self.class_frames
        )


def _size_factor(pool: GaussianPool) -> float:
    """A few frames cover less of a larger model."""
    return max(1.0, len(pool) / 300) ** (1 / 3)


def block_size(model: Model, stream: int | None = None) -> int:
    """Block transforms keep statics and each order of derivatives apart. No stream means the whole frame."""
    dimension = model.emission.dimension if stream is None else model.mixtures.pools[stream].dimension
    statics = model.front_end.cepstra.coefficients
    return statics if model.projection is None and dimension % statics == 0 else dimension


def free_columns(form: str, dimension: int, block: int) -> np.ndarray:
    """[dimension, n]: the entries of each row of [A b] that a form estimates."""
    size = {"bias": 0, "diagonal": 1, "block": block, "full": dimension}[form]
    first = np.arange(dimension) // max(size, 1) * size
    return np.hstack([first[:, None] + np.arange(size), np.full((dimension, 1), dimension)])


def restricted(matrices: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Row i's matrix, cut down to that row's free entries."""
    if free.shape[1] == matrices.shape[1]:
        return matrices
    return matrices[np.arange(len(free))[:, None, None], free[:, :, None], free[:, None, :]]


def identity(dimension: int) -> np.ndarray:
    return np.eye(dimension, dimension + 1)


def regression_sums(pool: GaussianPool, stats: GaussianStats) -> RowSums:
    """With ξ = [μ 1], per row i: k = Σ f/σ²·ξ and G = Σ n/σ²·ξξᵀ."""
    precisions = 1 / pool.variances.take(stats.seen, axis=0)
    return RowSums.of(
        pool.means.take(stats.seen, axis=0),
        precisions * stats.count[:, None],
        precisions * stats.first,
        float(stats.count.sum()),
    )


def expected_stats(pool: GaussianPool) -> GaussianStats:
    """The statistics of one frame drawn from the pool itself, spread as the training data were."""
    shares = pool.occupancy + 0.01 * pool.occupancy.mean() + 1e-30
    if pool.frozen is not None:
        shares = shares * ~pool.frozen
    shares = shares / shares.sum()
    weights = shares[:, None]
    return GaussianStats(
        np.arange(len(pool)), shares, weights * pool.means, weights * (pool.variances + pool.means**2)
    )


class Regression:
    """Solves for one pool's transforms. The prior is imagined data that the prior transform fits exactly."""

    def __init__(self, pool: GaussianPool, block: int) -> None:
        self.pool, self.block = pool, block

    @cached_property
    def _prior_per_frame(self) -> np.ndarray:
        quadratic = regression_sums(self.pool, expected_stats(self.pool)).quadratic
        # A pool with fewer Gaussians than dimensions would leave this singular.
        diagonal = np.arange(self.pool.dimension + 1)
        quadratic[:, diagonal, diagonal] = quadratic[:, diagonal, diagonal] * (1 + 1e-4) + 1e-8
        return quadratic

    def solve(self, sums: RowSums, prior: np.ndarray, form: str, prior_frames: float) -> np.ndarray:
        free = free_columns(form, self.pool.dimension, self.block)
        quadratic = sums.quadratic
        residual = sums.linear - (quadratic @ prior[:, :, None])[:, :, 0]
        system = restricted(quadratic + prior_frames * self._prior_per_frame, free)
        change = np.linalg.solve(system, np.take_along_axis(residual, free, axis=1)[:, :, None])[:, :, 0]
        matrix = prior.copy()
        matrix[np.arange(len(free))[:, None], free] += change
        return matrix


def choose_classes(
    tree: GaussianTree, occupancy: np.ndarray, min_occupancy: float, max_classes: int
) -> np.ndarray:
    """Mark the root and the fullest nodes that reach `min_occupancy`, and thereby their parents."""
    fullest = np.argsort(-occupancy.round(9), kind="stable")[:max_classes]
    chosen = np.zeros(len(tree), bool)
    chosen[fullest] = occupancy[fullest] >= max(min_occupancy, 1e-9)
    chosen[0] = True
    return chosen


def finish_transform(
    pool: GaussianPool,
    stats: GaussianStats,
    classes: np.ndarray,
    matrices: np.ndarray,
    options: MllrOptions,
    stream: int,
) -> tuple[MeanTransform, float]:
    """Add the variance scales to the classes' matrices, and measure the gain."""
    scales = np.ones(matrices.shape[:2])
    seen = GaussianPool(
        pool.means.take(stats.seen, axis=0), pool.variances.take(stats.seen, axis=0), stats.count
    )
    seen_classes = classes[stats.seen]
    moved = MeanTransform(stream, seen_classes, matrices, scales).move(seen).means
    counts = sum_by(seen_classes, stats.count[:, None], len(matrices))
    scatter = sum_by(seen_classes, stats.scatter(moved) / seen.variances, len(matrices))
    if options.variances:
        overall = (scatter.sum(axis=0) + options.variance_frames) / (counts.sum() + options.variance_frames)
        scales = (
            (scatter + options.variance_frames * overall) / (counts + options.variance_frames)
            if len(matrices) > 1
            else overall[None]
        )
    before = (stats.scatter(seen.means) / seen.variances).sum()
    gain = 0.5 * float(before - (scatter / scales + counts * np.log(scales)).sum())
    return MeanTransform(
        stream, classes.astype(np.int16 if len(matrices) < 2**15 else np.int32), matrices, scales
    ), gain


def class_matrices(
    regression: Regression, tree: GaussianTree, stats: GaussianStats, chosen: np.ndarray, options: MllrOptions
) -> dict[int, np.ndarray]:
    """A transform for each chosen node, from all the data below it, with its parent's as the prior."""
    pool, nodes = regression.pool, np.flatnonzero(chosen).tolist()
    lowest = tree.lowest_among(chosen)[stats.seen]
    sums = {node: regression_sums(pool, stats.where(lowest == node)) for node in nodes}
    for node in reversed(nodes[1:]):
        sums[tree.parent[node]] += sums[node]
    matrices = {-1: identity(pool.dimension)}
    for node in nodes:
        matrices[node] = regression.solve(
            sums[node], matrices[tree.parent[node]], options.form, options.prior(pool)
        )
    return matrices


def adapt_mllr(
    regression: Regression, tree: GaussianTree, stats: GaussianStats, options: MllrOptions, stream: int = 0
) -> tuple[MeanTransform, Diagnostics]:
    stats = stats.movable_in(regression.pool)
    occupancy = tree.sums(stats.seen, stats.count[:, None])[:, 0]
    chosen = choose_classes(tree, occupancy, options.least_frames(regression.pool), options.classes)
    matrices = class_matrices(regression, tree, stats, chosen, options)
    nodes, classes = np.unique(tree.lowest_among(chosen), return_inverse=True)
    step, gain = finish_transform(
        regression.pool, stats, classes, np.array([matrices[node] for node in nodes]), options, stream
    )
    noun = "classes" if len(nodes) > 1 else "class"
    return step, Diagnostics(f"{options.form} MLLR in {len(nodes)} {noun}", gain)


def regressions_for(model: Model) -> list[Regression]:
    return [Regression(pool, block_size(model, stream)) for stream, pool in enumerate(model.mixtures.pools)]
