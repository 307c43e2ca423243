"""Maximum-likelihood updates of Gaussians, weights and transitions, and mixture splitting."""

from dataclasses import replace

import numpy as np

from asrtk.acoustic.mixtures import GaussianPool, Mixtures
from asrtk.acoustic.statistics import GaussianStats, SpeakerStats
from asrtk.acoustic.units import Units
from asrtk.adapt.weights import weight_counts

MIN_FRAMES = 3.0  # a Gaussian, state or row of transitions with fewer keeps its old values
_FRAMES_PER_GAUSSIAN = 20
_OCCUPANCY_POWER = 0.25
_SPLIT_STEP = 0.2  # standard deviations
_SMALLEST_WEIGHT = 1e-4  # times the uniform weight
_SMALLEST_TRANSITION = 0.01


def update_pool(pool: GaussianPool, stats: GaussianStats) -> GaussianPool:
    occupancy = np.zeros(len(pool))
    occupancy[stats.seen] = stats.count
    stats = stats.movable_in(pool)
    stats = stats.where(stats.count >= MIN_FRAMES)
    floor = pool.variance_floor
    if floor is None:
        floor = (pool.variances if pool.frozen is None else pool.variances[~pool.frozen]).min(axis=0)
    means, variances = pool.means.copy(), pool.variances.copy()
    means[stats.seen] = stats.first / stats.count[:, None]
    variances[stats.seen] = np.maximum(stats.second / stats.count[:, None] - means[stats.seen] ** 2, floor)
    return replace(pool, means=means, variances=variances, occupancy=occupancy)


def update_mixtures(mixtures: Mixtures, stats: SpeakerStats) -> Mixtures:
    starts, sizes = mixtures.weight_start[:-1], np.diff(mixtures.weight_start)
    weights = []
    for stream, old in enumerate(mixtures.weights):
        counts = weight_counts(mixtures, stats, stream).dense(len(old))
        totals = np.repeat(np.add.reduceat(counts, starts), sizes)
        new = np.maximum(counts / np.maximum(totals, MIN_FRAMES), np.repeat(_SMALLEST_WEIGHT / sizes, sizes))
        new /= np.repeat(np.add.reduceat(new, starts), sizes)
        weights.append(np.where(totals >= MIN_FRAMES, new, old).astype(old.dtype))
    pools = [
        update_pool(pool, stream_stats)
        for pool, stream_stats in zip(mixtures.pools, stats.streams, strict=True)
    ]
    return mixtures.with_parameters(pools, weights)


def update_transitions(units: Units, counts: np.ndarray) -> Units:
    """The entry rows stay as they are."""
    counts = counts.reshape(units.transitions.shape)
    totals = counts.sum(axis=2, keepdims=True)
    new = np.maximum(counts / np.maximum(totals, MIN_FRAMES), _SMALLEST_TRANSITION) * (units.transitions > 0)
    new /= np.maximum(new.sum(axis=2, keepdims=True), 1e-30)
    return units.with_transitions(np.where(totals >= MIN_FRAMES, new, units.transitions))


def _allocate_gaussians(occupancy: np.ndarray, sizes: np.ndarray, total: int) -> np.ndarray:
    """Sizes in proportion to a small power of the occupancy, none shrinking and none more than doubling."""
    max_sizes = np.clip(occupancy // _FRAMES_PER_GAUSSIAN, sizes, 2 * sizes)
    low, high = 0.0, float(total)
    for _ in range(40):
        middle = (low + high) / 2
        if np.clip(np.floor(middle * occupancy**_OCCUPANCY_POWER), sizes, max_sizes).sum() <= total:
            low = middle
        else:
            high = middle
    return np.clip(np.floor(low * occupancy**_OCCUPANCY_POWER), sizes, max_sizes).astype(np.int32)


def split_mixtures(mixtures: Mixtures, total: int) -> Mixtures:
    """Grow towards `total` Gaussians by splitting the heaviest. Each state must have its own codebook."""
    sizes = np.diff(mixtures.codebook_start)
    occupancy = np.add.reduceat(mixtures.pools[0].occupancy, mixtures.codebook_start[:-1])
    grown = _allocate_gaussians(occupancy, sizes, total)
    if np.array_equal(grown, sizes):
        return mixtures
    state = np.repeat(np.arange(len(sizes)), sizes)
    random = np.random.default_rng(int(grown.sum()))
    pools, weights = [], []
    for pool, old in zip(mixtures.pools, mixtures.weights, strict=True):
        rank = np.empty(len(pool), np.intp)
        rank[np.lexsort((-old, state))] = np.arange(len(pool)) - mixtures.codebook_start[state]
        copies = 1 + (rank < (grown - sizes)[state])
        source = np.repeat(np.arange(len(pool)), copies)
        side = np.where(np.diff(source, prepend=-1) > 0, 1, -1) * (copies[source] - 1)
        step = _SPLIT_STEP * np.sqrt(pool.variances) * random.choice([-1, 1], pool.means.shape)
        pools.append(
            replace(
                pool,
                means=pool.means[source] + side[:, None] * step[source],
                variances=pool.variances[source],
                occupancy=(pool.occupancy / copies)[source],
                frozen=None if pool.frozen is None else pool.frozen[source],
            )
        )
        weights.append((old / copies)[source])
    return Mixtures(pools, weights, np.append(0, np.cumsum(grown)).astype(np.int32), mixtures.state_codebook)


def single_gaussians(moments: np.ndarray, floor_share: float) -> Mixtures:
    """One Gaussian per row of (count, sum of x, sum of x²). A starved row gets the global one."""
    overall = moments.sum(axis=0, keepdims=True)
    filled = np.vstack([np.where(moments[:, :1] >= MIN_FRAMES, moments, overall), overall])
    means, squares = np.split(filled[:, 1:] / filled[:, :1], 2, axis=1)
    variances = squares - means**2
    floor = np.maximum(floor_share * variances[-1], 1e-6)
    pool = GaussianPool(
        means[:-1].copy(), np.maximum(variances[:-1], floor), moments[:, 0].copy(), variance_floor=floor
    )
    numbers = np.arange(len(pool) + 1, dtype=np.int32)
    return Mixtures([pool], [np.ones(len(pool))], numbers, numbers[:-1])
