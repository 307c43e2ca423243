"""From a continuous model to a first semi-continuous one."""

from dataclasses import replace

import numpy as np

from asrtk.acoustic.mixtures import Mixtures
from asrtk.adapt.tree import kl_kmeans, merged

_SHARED_WEIGHT = 0.1  # spread evenly, so that training can move any Gaussian into any state


def share_codebook(mixtures: Mixtures, size: int) -> Mixtures:
    size, states = min(size, len(mixtures.pools[0])), mixtures.state_count
    state_of_weight = np.repeat(np.arange(states), np.diff(mixtures.weight_start))
    pools, weights = [], []
    for pool, old in zip(mixtures.pools, mixtures.weights, strict=True):
        labels = kl_kmeans(pool.means, pool.variances, size)
        members = labels == np.arange(size)[:, None]
        # A cluster that ended empty becomes a broad Gaussian over everything.
        means, variances = merged(pool.means, pool.variances, members * (pool.occupancy + 1) + 1e-12)
        pools.append(
            replace(pool, means=means, variances=variances, occupancy=members @ pool.occupancy, frozen=None)
        )
        state_weights = np.bincount(
            state_of_weight * size + labels[mixtures.weight_gaussians], old, states * size
        )
        weights.append((1 - _SHARED_WEIGHT) * state_weights + _SHARED_WEIGHT / size)
    return Mixtures(pools, weights, np.array([0, size], np.int32), np.zeros(states, np.int32))
