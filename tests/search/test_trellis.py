"""Viterbi and forward-backward against dense NumPy twins, and those against a list of every path."""

import itertools

import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from asrtk.acoustic.units import word_positions
from asrtk.base.errors import UtteranceError
from asrtk.language.pronounce import Pronouncer
from asrtk.search.align import align, state_posteriors
from asrtk.search.graph import transcript_graph

seeds = st.integers(0, 10**6)
sentences = st.lists(st.sampled_from(list(toy.LEXICON.entries)), max_size=3)


def case(seed, words, frames):
    random = np.random.default_rng(seed)
    units = toy.random_units(random)
    graph = transcript_graph(words, Pronouncer(units, toy.LEXICON))
    return units, graph, random.normal(-5, 3, (frames, 12)).astype(np.float32)


@given(seeds, sentences)
def test_viterbi_matches_its_twin(seed, words):
    units, graph, scores = case(seed, words, 40)
    alignment = align(graph, units, toy.scorer_of(scores), 1e6)
    assert alignment.score == pytest.approx(toy.viterbi_score(graph, units, scores), abs=1e-3)
    assert [word.label for word in alignment.words()] == words


@given(seeds, sentences)
def test_forward_backward_matches_its_twin(seed, words):
    units, graph, scores = case(seed, words, 35)
    states, start, moves, end = toy.dense_hmm(graph, units)
    moves = logsumexp(moves, axis=0)
    forward, backward = [start + scores[0, states]], [end]
    for early, late in zip(scores[1:], scores[:0:-1], strict=True):
        forward.append(logsumexp(forward[-1][:, None] + moves, axis=0) + early[states])
        backward.insert(0, logsumexp(moves + late[states] + backward[0], axis=1))
    total = logsumexp(forward[-1] + end)
    expected = np.exp(np.add(forward, backward) - total) @ np.eye(12)[states]

    transitions = np.zeros(units.transitions.size)
    posteriors = state_posteriors(graph, units, toy.scorer_of(scores), 600, transitions)
    dense = np.zeros((35, 12))
    np.add.at(dense, (posteriors.frames, posteriors.states), posteriors.values)
    assert posteriors.log_likelihood == pytest.approx(total, abs=1e-3)
    np.testing.assert_allclose(dense, expected, atol=3e-4)
    assert transitions.sum() == pytest.approx(35)  # every frame is followed by one move


@pytest.mark.parametrize("seed", range(4))
def test_kernels_match_every_path_listed(seed):
    units, graph, scores = case(seed, ["a"], 4)
    states, start, moves, end = toy.dense_hmm(graph, units)
    paths = np.array(list(itertools.product(range(len(states)), repeat=4)))
    fixed = start[paths[:, 0]] + end[paths[:, -1]] + scores[np.arange(4), states[paths]].sum(axis=1)
    summed, best = (
        fixed + m[paths[:, :-1], paths[:, 1:]].sum(axis=1) for m in (logsumexp(moves, 0), moves.max(0))
    )
    alignment = align(graph, units, toy.scorer_of(scores))
    assert alignment.score == pytest.approx(best.max(), abs=1e-4)
    assert alignment.states.tolist() == states[paths[best.argmax()]].tolist()
    assert state_posteriors(graph, units, toy.scorer_of(scores)).log_likelihood == pytest.approx(
        logsumexp(summed), abs=1e-4
    )


@given(seeds, sentences)
def test_every_phone_gets_the_unit_of_its_true_neighbours(seed, words):
    units, graph, scores = case(seed, words, 40)
    alignment = align(graph, units, toy.scorer_of(scores))
    unit, phone, position, word = graph.places[:, [place for place, _ in itertools.groupby(alignment.places)]]
    padded = [0, *phone, 0]
    for place in np.flatnonzero(word >= 0):
        assert unit[place] == units.contexts.unit(
            position[place], padded[place], phone[place], padded[place + 2]
        )
    for number, name in enumerate(words):
        assert tuple(toy.PHONES[p] for p in phone[word == number]) in toy.LEXICON.entries[name]
        assert position[word == number].tolist() == word_positions(np.count_nonzero(word == number))


def test_too_few_frames_are_named_as_the_cause():
    units, graph, scores = case(0, ["cab", "cab"], 3)
    with pytest.raises(UtteranceError, match="too short for its words"):
        state_posteriors(graph, units, toy.scorer_of(scores))


def test_sweeping_out_back_pointers_keeps_the_path_whole():
    random = np.random.default_rng(1)
    units = toy.random_units(random, chain=True)
    graph = transcript_graph(["cab", "abc"] * 60, Pronouncer(units, toy.LEXICON))
    scores = random.normal(-5, 3, (6000, 12)).astype(np.float32)  # over a million records
    alignment = align(graph, units, toy.scorer_of(scores), 1e6)
    assert [word.label for word in alignment.words()] == graph.words
    linked = set(map(tuple, graph.links.T.tolist()))
    assert all(a == b or (a, b) in linked for a, b in itertools.pairwise(alignment.places.tolist()))
