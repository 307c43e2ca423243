"""Structural MAP (Shinoda and Lee), and plain MAP as the same estimate without a tree."""

from dataclasses import dataclass, replace

import numpy as np

from asrtk.acoustic.mixtures import GaussianPool
from asrtk.acoustic.statistics import GaussianStats
from asrtk.adapt._smap import mismatches, normalised_sums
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


def _mismatches(
    sums: np.ndarray, parents: np.ndarray, depths: np.ndarray, options: SmapOptions
) -> tuple[np.ndarray, np.ndarray]:
    """ν and η of nodes that follow their parents. The root's depth is 0."""
    assert options.tau and options.xi
    growth = np.clip(options.tau_growth ** np.arange(depths.max(initial=0) + 1.0), 1e-30, 1e30)[depths]
    if options.levels:
        sums = sums * (depths[:, None] < options.levels)  # without data, a node keeps its parent's values
    return mismatches(sums, parents.astype(np.int32), options.tau * growth, options.xi * growth)


def smap_step(
    pool: GaussianPool, tree: GaussianTree, stats: GaussianStats, options: SmapOptions, stream: int = 0
) -> TreeShifts:
    """Estimate each node's mismatch with its parent's as the prior (eqs. 9 and 10)."""
    stats, options = stats.movable_in(pool), options.sized(pool)
    leaf_sums, above = normalised_sums(pool, stats), tree.node_of[stats.seen]
    node_sums = tree.sums(stats.seen, leaf_sums) * (options.method == "smap")  # plain MAP gives them no data
    depths = tree.depths[above] + 1 if options.method == "smap" else np.zeros(len(above), int)
    shifts, scales = _mismatches(
        np.vstack([node_sums, leaf_sums]),
        np.append(tree.parent, above),
        np.append(tree.depths, depths),
        options,
    )
    moves_alone = np.flatnonzero(depths < (options.levels or np.inf))
    rows = tree.lowest_among(_is_reached(tree, node_sums[:, 0], options))
    rows[stats.seen[moves_alone]] = len(tree) + moves_alone
    is_used = np.bincount(rows, minlength=len(shifts)) > 0
    return TreeShifts(
        stream,
        (is_used.cumsum(dtype=np.int32) - 1)[rows],
        shifts.astype(np.float32).compress(is_used, axis=0),
        scales.astype(np.float32).compress(is_used, axis=0) if options.variances else None,
    )


def _is_reached(tree: GaussianTree, counts: np.ndarray, options: SmapOptions) -> np.ndarray:
    return (counts > 0) & (tree.depths < (options.levels or np.inf))


def adapt_smap(
    pool: GaussianPool, tree: GaussianTree, stats: GaussianStats, options: SmapOptions, stream: int = 0
) -> tuple[TreeShifts, Diagnostics]:
    """`smap_step`, and what it did."""
    stats, options = stats.movable_in(pool), options.sized(pool)
    step = smap_step(pool, tree, stats, options, stream)
    summary = (
        f"{options.method.upper()} with tau {options.tau:g}, from {len(stats.seen)} of {len(pool)} Gaussians"
    )
    if options.method == "smap":
        is_reached = _is_reached(tree, tree.sums(stats.seen, stats.count[:, None])[:, 0], options)
        summary += f" and {np.count_nonzero(is_reached)} of {len(tree)} nodes"
    return step, Diagnostics(summary, stats.log_likelihood(step.move(pool)) - stats.log_likelihood(pool))


def node_movements(
    pool: GaussianPool, tree: GaussianTree, stats: GaussianStats, options: SmapOptions, levels: int
) -> list[tuple[int, int, int, float, float]]:
    """For the upper nodes: number, parent, Gaussians, frames, and the root mean square of ν."""
    stats, options = stats.movable_in(pool), options.sized(pool)
    sums = tree.sums(stats.seen, normalised_sums(pool, stats))
    shifts, _ = _mismatches(sums * (options.method == "smap"), tree.parent, tree.depths, options)
    distances = np.sqrt((shifts**2).mean(axis=1))
    sizes = tree.sums(np.arange(len(pool)), np.ones((len(pool), 1)))[:, 0]
    upper = range(tree.levels[:levels][-1].stop)
    return [
        (node, int(tree.parent[node]), int(sizes[node]), sums[node, 0], distances[node]) for node in upper
    ]
