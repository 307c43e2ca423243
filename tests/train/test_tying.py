"""The decision trees find a context that matters, whatever the rounding."""

import numpy as np
import pytest

from asrtk.train.tying import grow_leaves

PHONES, LEFT = 8, 3


def contexts_and_moments(seed):
    """Few enough that many questions part them alike. A left phone under 4 moves the mean."""
    random = np.random.default_rng(seed)
    contexts = np.unique(random.integers(0, [PHONES - 2, 3, 4, PHONES, PHONES], (150, 5)), axis=0)
    counts = random.integers(40, 90, (len(contexts), 1))
    means = random.normal(size=(len(contexts), 2)) + 20 * (contexts[:, LEFT, None] < 4)
    return contexts, counts * np.hstack([np.ones_like(counts), means, 1 + means**2])


def leaves(contexts, moments, target):
    roots = [(phone, place, True) for phone in range(PHONES) for place in range(3)]
    return [leaf for _, _, leaf in grow_leaves(contexts, moments, roots, PHONES, target, np.full(2, 0.01))]


def test_no_state_mixes_contexts_that_sound_far_apart():
    contexts, moments = contexts_and_moments(0)
    assert all(len(set(contexts[leaf.rows, LEFT] < 4)) <= 1 for leaf in leaves(contexts, moments, 200))


@pytest.mark.parametrize("seed", range(5))
def test_rounding_does_not_choose_among_equal_questions(seed):
    contexts, moments = contexts_and_moments(seed)
    jittered = moments * np.random.default_rng(seed).normal(1, 1e-15, moments.shape)
    jittered[:, 0] = moments[:, 0]

    def covers(sums):
        return [np.hstack(list(leaf.covers.values())).tolist() for leaf in leaves(contexts, sums, 70)]

    assert covers(moments) == covers(jittered)
