"""Tokens compared with each other."""

import functools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from asrtk.adapt.likeness import TokenSimilarity, warped_distances
from asrtk.engines.opening import open_model
from asrtk.workflows.inputs import open_corpus


@given(st.integers(0, 10**6), st.lists(st.integers(1, 7), min_size=2, max_size=4))
def test_distances_match_the_plain_recursion(seed, lengths):
    random = np.random.default_rng(seed)
    tokens = [random.normal(size=(length, 3)) for length in lengths]

    @functools.cache
    def best(a, b, i, j):
        if min(i, j) < 0:
            return np.inf
        cost = np.linalg.norm(tokens[a][i] - tokens[b][j])
        before = best(a, b, i - 1, j), best(a, b, i, j - 1), best(a, b, i - 1, j - 1) + cost
        return cost + (min(before) if i or j else 0)

    expected = [
        [best(a, b, m - 1, n - 1) / (m + n) for b, n in enumerate(lengths)] for a, m in enumerate(lengths)
    ]
    np.testing.assert_allclose(warped_distances(tokens), expected, atol=1e-6)


def test_two_groups_of_tokens_are_not_both_one_word(tiny):
    model = open_model(tiny.word_model)
    corpus = open_corpus(tiny.train.feats, model)
    names = [f"m2-word{number:02}" for number in (1, 11, 6, 16)]
    likeness = TokenSimilarity(model, [corpus.speech(corpus.ids.index(name)) for name in names])
    evidence = np.array([[0, -9.0], [0, -9], [0, -1], [0, -1]])
    assert likeness.shares(evidence, np.ones(4, bool)).argmax(axis=1).tolist() == [0, 0, 1, 1]
    assert likeness.shares(evidence, np.zeros(4, bool)).argmax(axis=1).tolist() == [0, 0, 0, 0]
