"""Structural MAP (Shinoda and Lee), and plain MAP as the same estimate without a tree."""

from dataclasses import dataclass, replace

import numpy as np

from asrtk.acoustic.mixtures import GaussianPool
from asrtk.acoustic.statistics import GaussianStats
from asrtk.adapt.tree import GaussianTree
from asrtk.adaptation.steps import Diagnostics, TreeShifts
from asrtk.base.settings import setting


def growth_setting() -> float:
    return setting(
        1.0, "Factor on SMAP's priors from each level of the tree to the next.", minimum=0.01, maximum=100
    )


def levels_setting() -> int | None:
    return setting(
        None,
        "Stop SMAP after so many levels, the root included. Automatic: go on to each Gaussian.",
        minimum=1,
    )


@dataclass(frozen=True)
class SmapOptions:
    method: str = setting("smap", "`map` gives each Gaussian only its own data.", choices=("smap", "map"))
    tau: float | None = setting(
        None, "Weight of a parent's mean, in frames. Automatic: by model size.", minimum=1e-6
    )
    xi: float | None = setting(
        None, "Weight of a parent's variance, in frames. Automatic: by model size.", minimum=1e-6
    )
    variances: bool = setting(True, "Adapt the variances too.")
    tau_growth: float = growth_setting()
    levels: int | None = levels_setting()

    def sized(self, pool: GaussianPool, shared: bool = False) -> "SmapOptions":
        """Fill in the automatic priors.

        The larger the model, the more a Gaussian's few frames tell of their context and not of the speaker.
        That holds most for variances, unless the Gaussians are `shared` among contexts.
        """
        tau = self.tau or round(0.33 * len(pool) ** 0.5, 1)
        return replace(
            self, tau=tau, xi=self.xi or (10 * tau if shared else max(50.0, len(pool) ** 1.5 / 80))
        )

    def with_priors_scaled(self, factor: float) -> "SmapOptions":
        assert self.tau and self.xi
        return replace(self, tau=self.tau * factor, xi=self.xi * factor)


def normalised_sums(pool: GaussianPool, stats: GaussianStats) -> np.ndarray:
    """Per Gaussian seen: the count, then the sums of y and of y², for y = (x - μ)/σ (eq. 1)."""
    means, variances = pool.means[stats.seen], pool.variances[stats.seen]
    first = (stats.first - stats.count[:, None] * means) / np.sqrt(variances)
    return np.hstack([stats.count[:, None], first, stats.scatter(means) / variances])


def _posterior(
    sums: np.ndarray, shift: np.ndarray, scale: np.ndarray, depths: np.ndarray, options: SmapOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Eqs. 9 and 10, multiplied out so that a node without data needs no division by its count.

    The root's depth is 0. A node below the last level is given no data, and so keeps its parent's values.
    """
    assert options.tau and options.xi
    growth = np.clip(options.tau_growth ** depths[:, None].astype(float), 1e-30, 1e30)
    tau, xi = options.tau * growth, options.xi * growth
    if options.levels:
        sums = sums * (depths[:, None] < options.levels)
    count, first, second = sums[:, :1], *np.split(sums[:, 1:], 2, axis=1)
    new_shift = (first + tau * shift) / (count + tau)
    scatter = second - new_shift * (2 * first - count * new_shift) + tau * (new_shift - shift) ** 2
    return new_shift, (xi * scale + scatter) / (xi + count)


def node_mismatches(
    tree: GaussianTree, sums: np.ndarray, options: SmapOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's ν and η. The extra last row is the root's prior, so that parent -1 finds it."""
    shape = (len(tree) + 1, sums.shape[1] // 2)
    shifts, scales = np.zeros(shape), np.ones(shape)
    for level in tree.levels if options.method == "smap" else []:
        parents = tree.parent[level]
        shifts[level], scales[level] = _posterior(
            sums[level], shifts[parents], scales[parents], tree.depths[level], options
        )
    return shifts, scales


def adapt_smap(
    pool: GaussianPool, tree: GaussianTree, stats: GaussianStats, options: SmapOptions, stream: int = 0
) -> tuple[TreeShifts, Diagnostics]:
    """Estimate each node's mismatch with its parent's as the prior (eqs. 9 and 10)."""
    stats, options = stats.movable_in(pool), options.sized(pool)
    leaf_sums = normalised_sums(pool, stats)
    node_sums = tree.sums(stats.seen, leaf_sums)
    shifts, scales = node_mismatches(tree, node_sums, options)
    above = tree.node_of[stats.seen]
    depths = tree.depths[above] + 1 if options.method == "smap" else np.zeros(len(above), int)
    leaf_shifts, leaf_scales = _posterior(leaf_sums, shifts[above], scales[above], depths, options)

    last = options.levels or np.inf
    is_reached, moves_alone = (node_sums[:, 0] > 0) & (tree.depths < last), np.flatnonzero(depths < last)
    rows = tree.lowest_among(is_reached)
    rows[stats.seen[moves_alone]] = len(shifts) + moves_alone
    used, rows = np.unique(rows, return_inverse=True)
    step = TreeShifts(
        stream,
        rows.astype(np.int32),
        np.vstack([shifts, leaf_shifts])[used].astype(np.float32),
        np.vstack([scales, leaf_scales])[used].astype(np.float32) if options.variances else None,
    )
    summary = (
        f"{options.method.upper()} with tau {options.tau:g}, from {len(stats.seen)} of {len(pool)} Gaussians"
    )
    if options.method == "smap":
        summary += f" and {np.count_nonzero(is_reached)} of {len(tree)} nodes"
    return step, Diagnostics(
        summary, _gain(leaf_sums, leaf_shifts, leaf_scales if options.variances else 1.0)
    )


def _gain(sums: np.ndarray, shift: np.ndarray, scale: np.ndarray | float) -> float:
    count, first, second = sums[:, :1], *np.split(sums[:, 1:], 2, axis=1)
    return 0.5 * float(
        (second - (second - shift * (2 * first - count * shift)) / scale - count * np.log(scale)).sum()
    )


def node_movements(
    pool: GaussianPool, tree: GaussianTree, stats: GaussianStats, options: SmapOptions, levels: int
) -> list[tuple[int, int, int, float, float]]:
    """For the upper nodes: number, parent, Gaussians, frames, and the root mean square of ν."""
    stats, options = stats.movable_in(pool), options.sized(pool)
    sums = tree.sums(stats.seen, normalised_sums(pool, stats))
    distances = np.sqrt((node_mismatches(tree, sums, options)[0] ** 2).mean(axis=1))
    sizes = tree.sums(np.arange(len(pool)), np.ones((len(pool), 1)))[:, 0]
    upper = range(tree.levels[:levels][-1].stop)
    return [
        (node, int(tree.parent[node]), int(sizes[node]), sums[node, 0], distances[node]) for node in upper
    ]
