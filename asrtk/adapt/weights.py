"""Adaptation of the mixture weights."""

from dataclasses import dataclass

import numpy as np

from asrtk.acoustic._loops import expected_counts
from asrtk.acoustic.mixtures import Mixtures
from asrtk.acoustic.statistics import Counts, SpeakerStats
from asrtk.adaptation.steps import Diagnostics, WeightUpdate
from asrtk.base.settings import setting

_SMALLEST_COUNT = 0.01  # smaller ones would fill the file and change nothing


@dataclass(frozen=True)
class WeightPriors:
    weight_tau: float = setting(50.0, "Prior of a state's mixture weights, in frames.", minimum=1e-6)
    shared_weight_tau: float = setting(
        5.0, "Prior of a shared Gaussian's weight across its states, in frames.", minimum=1e-6
    )


def weight_counts(mixtures: Mixtures, stats: SpeakerStats, stream: int) -> Counts:
    gaussians = stats.streams[stream]
    return stats.weight_counts[stream] if mixtures.is_tied else Counts(gaussians.seen, gaussians.count)


def adapt_weights(
    mixtures: Mixtures, stats: SpeakerStats, stream: int, priors: WeightPriors
) -> tuple[WeightUpdate, Diagnostics]:
    """MAP in two levels, as SMAP is for the means.

    States that share a codebook first learn together how much more or less this speaker uses each
    Gaussian than the model expects.
    """
    counts, size = weight_counts(mixtures, stats, stream), len(mixtures.pools[stream])
    tau, shared_tau = priors.weight_tau, priors.shared_weight_tau
    factors = np.ones(size, np.float32)
    if mixtures.is_tied:
        states = mixtures.states_of(counts.indices)
        occupancy = np.bincount(states, counts.values, mixtures.state_count)
        expected = expected_counts(mixtures, mixtures.weights[stream], occupancy.astype(float))
        observed = np.bincount(mixtures.weight_gaussians[counts.indices], counts.values, size)
        factors[:] = (observed + shared_tau) / (expected + shared_tau)
    kept = counts.values > _SMALLEST_COUNT
    step = WeightUpdate(
        stream, factors, Counts(counts.indices[kept], counts.values[kept].astype(np.float32)), tau
    )
    return step, Diagnostics("mixture weights")
