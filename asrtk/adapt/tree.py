"""The tree over Gaussians that gives SMAP its priors and MLLR its classes."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asrtk.acoustic._loops import sum_by
from asrtk.acoustic.mixtures import GaussianPool
from asrtk.acoustic.model import Model
from asrtk.base.settings import setting

_KMEANS_ROUNDS = 8


@dataclass(frozen=True)
class TreeOptions:
    kind: str | None = setting(
        None,
        "`kl` clusters all Gaussians by Kullback-Leibler distance. `phones` first parts silence from speech, "
        "then clusters whole phones (or words), and only below those their Gaussians. "
        "Automatic: `phones` if each phone has a shared codebook, as these overlap.",
        choices=("phones", "kl"),
    )
    branches: int = setting(3, "Children of a node.", minimum=2, maximum=64)
    depth: int | None = setting(
        None, "Levels above the Gaussians, the root included. Automatic: until nodes are small.", minimum=1
    )
    smallest: int = setting(4, "Nodes with at most this many Gaussians are not split.", minimum=1)


@dataclass(frozen=True, eq=False)
class GaussianTree:
    """Nodes are numbered level by level from the root, 0. Each Gaussian is a leaf below its node."""

    parent: np.ndarray  # [nodes] int32; -1 at the root
    node_of: np.ndarray  # [Gaussians] int32

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def levels(self) -> list[slice]:
        edges = [0, 1]
        while edges[-1] < len(self):
            edges.append(int(np.searchsorted(self.parent, edges[-1])))
        return [slice(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]

    @cached_property
    def depths(self) -> np.ndarray:
        """Each node's level, from 0 at the root."""
        return np.repeat(np.arange(len(self.levels)), [level.stop - level.start for level in self.levels])

    def sums(self, gaussians: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For every node, the sum of the rows of `values` that belong to Gaussians below it."""
        sums = sum_by(self.node_of[gaussians], values, len(self))
        for above, level in zip(self.levels[-2::-1], self.levels[:0:-1], strict=True):
            sums[above] += sum_by(self.parent[level] - above.start, sums[level], above.stop - above.start)
        return sums

    def lowest_among(self, chosen: np.ndarray) -> np.ndarray:
        """For each Gaussian, the lowest chosen node above it. The root always counts as chosen."""
        lowest = np.zeros(len(self), np.int32)
        for level in self.levels[1:]:
            lowest[level] = np.where(
                chosen[level], np.arange(level.start, level.stop), lowest[self.parent[level]]
            )
        return lowest[self.node_of]


def merged(means: np.ndarray, variances: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One moment-matched Gaussian for each row of `shares`."""
    shares = shares / shares.sum(axis=1, keepdims=True)
    mean = shares @ means
    return mean, np.maximum(shares @ (variances + means**2) - mean**2, 1e-12)


class _Distances:
    """Twice the symmetric Kullback-Leibler distance, plus a constant, as one matrix product."""

    def __init__(self, means: np.ndarray, variances: np.ndarray) -> None:
        self.terms = np.hstack([variances + means**2, means, 1 / variances, means / variances])
        self.constants = (means**2 / variances).sum(axis=1, keepdims=True)

    def to(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        terms = np.hstack([1 / variances, -2 * means / variances, variances + means**2, -2 * means])
        return self.terms @ terms.T + self.constants + (means**2 / variances).sum(axis=1)


def kl_kmeans(means: np.ndarray, variances: np.ndarray, count: int) -> np.ndarray:
    """Label Gaussians with at most `count` clusters. The start, slices of the main axis, is not random."""
    if len(means) <= count:
        return np.arange(len(means))
    means = means - means.mean(axis=0)
    scaled = means / np.sqrt(variances.mean(axis=0))
    along = scaled @ scaled[np.argmax((scaled**2).sum(axis=1))]
    for _ in range(3):
        along = scaled @ (along @ scaled) / (np.abs(along).max() + 1e-300)
    labels = np.empty(len(means), np.intp)
    labels[np.argsort(along, kind="stable")] = np.arange(len(means)) * count // len(means)
    distances = _Distances(means, variances)
    for _ in range(_KMEANS_ROUNDS):
        members = labels == np.arange(count)[:, None]
        nearest = distances.to(*merged(means, variances, members[members.any(axis=1)])).argmin(axis=1)
        if np.array_equal(nearest, labels) or not np.ptp(nearest):
            break
        labels = nearest
    return labels


def _parts(labels: np.ndarray) -> Iterator[np.ndarray]:
    return (labels == label for label in np.flatnonzero(np.bincount(labels)))


def _split(
    pool: GaussianPool, members: np.ndarray, groups: list[np.ndarray], options: TreeOptions
) -> list[np.ndarray]:
    """`groups` label the Gaussians, coarse to fine. A group stays together until it has a node of its own."""
    usable = np.ones(len(members), bool) if pool.frozen is None else ~pool.frozen[members]
    if not usable.any():
        return []
    means, variances = pool.means[members], pool.variances[members]
    for labels in groups:
        member_labels = labels[members]
        if member_labels.min() != member_labels.max():
            names, member_labels = np.unique(member_labels, return_inverse=True)
            shares = (member_labels == np.arange(len(names))[:, None]) * (usable + 1e-12)
            clusters = kl_kmeans(*merged(means, variances, shares), options.branches)
            return [members[part] for part in _parts(clusters[member_labels])]
    if np.count_nonzero(usable) <= options.smallest:
        return []
    clusters = np.zeros(len(members), np.intp)
    clusters[usable] = kl_kmeans(means[usable], variances[usable], options.branches)
    return [members[part] for part in _parts(clusters)]


def grow_tree(
    pool: GaussianPool, options: TreeOptions, groups: list[np.ndarray] | None = None
) -> GaussianTree:
    parent, node_of = [-1], np.zeros(len(pool), np.int32)
    waiting = deque([(0, 1, np.arange(len(pool)))])
    while waiting:
        node, depth, members = waiting.popleft()
        node_of[members] = node
        parts = [] if depth == options.depth else _split(pool, members, groups or [], options)
        for part in parts if len(parts) > 1 else []:
            waiting.append((len(parent), depth + 1, part))
            parent.append(node)
    return GaussianTree(np.array(parent, np.int32), node_of)


def owning_states(model: Model, stream: int) -> np.ndarray:
    """For each Gaussian, the state that gives it most weight."""
    mixtures = model.mixtures
    states = np.repeat(np.arange(mixtures.state_count), np.diff(mixtures.weight_start))
    if not mixtures.is_tied:
        return states
    if len(mixtures.codebook_start) > 2:
        owner = np.zeros(len(mixtures.codebook_start) - 1, np.intp)
        owner[mixtures.state_codebook] = np.arange(mixtures.state_count)
        return np.repeat(owner, np.diff(mixtures.codebook_start))
    return mixtures.weights[stream].reshape(mixtures.state_count, -1).argmax(axis=0)


def build_trees(model: Model, options: TreeOptions = TreeOptions()) -> list[GaussianTree]:
    """One tree per stream."""
    trees, mixtures = [], model.mixtures
    kind = options.kind or ("phones" if mixtures.is_tied and len(mixtures.codebook_start) > 2 else "kl")
    phone_names = np.unique(model.units.lexicon_phones, return_inverse=True)[1]
    for stream, pool in enumerate(model.mixtures.pools):
        groups = None
        if kind == "phones":
            states = owning_states(model, stream)
            groups = [
                model.units.state_is_speech[states].astype(int),
                phone_names[model.units.state_phones[states]],
            ]
        trees.append(grow_tree(pool, options, groups))
    return trees
