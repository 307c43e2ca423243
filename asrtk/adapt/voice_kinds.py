"""Kinds of voice, such as children, women and men, each of which uses its own Gaussians of a state.

They are found as Zhang, Demuynck and Van hamme find theirs: by factorising the training speakers' counts.
A transform moves every Gaussian, but leaves those of other kinds in the search, to be mistaken for this one.
"""

from collections.abc import Sequence

import numpy as np

from asrtk.acoustic.mixtures import Mixtures
from asrtk.acoustic.statistics import Counts, GaussianStats
from asrtk.adaptation.steps import WeightUpdate

MAX_SPEAKERS = 300  # bounds the memory; a few kinds need no more
# Chosen on the learners' training speakers: frames of prior for a kind's state and for a speaker's shares,
# and a power that undoes the blur of blending.
_STATE_PRIOR, _SHARE_PRIOR, _POWER = 10.0, 5.0, 2
_ROUNDS = 40


def has_kinds(mixtures: Mixtures) -> bool:
    """Where states share Gaussians, a Gaussian's count does not say whose weight it is."""
    return len(mixtures.pools) == 1 and not mixtures.is_tied


def learn_kinds(mixtures: Mixtures, speakers: Sequence[Counts], count: int) -> np.ndarray:
    """[kinds, Gaussians]: each kind's weights, as factors on the model's."""
    model_weights, starts = mixtures.weights[0] + 1e-12, mixtures.codebook_start
    counts, random = (
        np.array([speaker.dense(len(model_weights)) for speaker in speakers]),
        np.random.default_rng(0),
    )

    def within_states(values: np.ndarray) -> np.ndarray:
        return values / np.repeat(np.add.reduceat(values, starts[:-1], axis=1), np.diff(starts), axis=1)

    shares = random.dirichlet(np.ones(count), len(counts))
    weights = within_states(model_weights * random.uniform(0.9, 1.1, (count, len(model_weights))))
    for _ in range(_ROUNDS):
        ratios = counts / (shares @ weights)
        credited = shares * (ratios @ weights.T) + 1e-12
        weights = within_states(weights * (shares.T @ ratios) + _STATE_PRIOR * model_weights)
        shares = credited / credited.sum(axis=1, keepdims=True)
    return (weights / model_weights).astype(np.float32)


def blend_kinds(kinds: np.ndarray, stats: GaussianStats) -> WeightUpdate:
    """The weights of the blend that explains a speaker's counts best."""
    shares, seen = np.full(len(kinds), 1 / len(kinds)), kinds[:, stats.seen].astype(np.float64)
    for _ in range(_ROUNDS // 2):
        shares = shares * (seen @ (stats.count / (shares @ seen))) + _SHARE_PRIOR / len(kinds)
        shares /= shares.sum()
    return WeightUpdate(0, ((shares @ kinds) ** _POWER).astype(np.float32), Counts.of(np.zeros(0)), 1.0)
