"""Scores for pieces of words, against sums over whole ones."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrtk.language.fusion import FusionWeights, Reading, WordScores, sentences_of, text_model
from asrtk.language.kneser_ney import estimate_kneser_ney
from asrtk.language.prefixes import PrefixModel

pytest.importorskip("wordfreq")
WORDS = ["a", "an", "and", "ant", "be", "bee", "been", "c"]


def backed_off(ngrams, words):
    """By the definition of a back-off model."""
    numbers = [ngrams.vocabulary.index(word) for word in words]

    def entry(key, column):
        table = ngrams.tables[len(key) - 1]
        rows = np.flatnonzero((table.words == key).all(axis=1))
        return getattr(table, column)[rows[0]] if len(rows) else None

    if (listed := entry(numbers, "log_probabilities")) is not None:
        return math.exp(listed)
    return math.exp(entry(numbers[:-1], "log_backoffs") or 0) * backed_off(ngrams, words[1:])


@pytest.mark.parametrize("seed", range(3))
def test_whole_words_are_exact_and_beginnings_err_upwards(seed):
    random = np.random.default_rng(seed)
    ngrams, _ = estimate_kneser_ney([random.choice(WORDS, 4).tolist() for _ in range(20)], 3, WORDS)
    model = PrefixModel(ngrams)
    for history in [("<s>",), *map(tuple, random.choice(WORDS, (10, 2)))]:
        exact = {word: backed_off(ngrams, [*history, word]) for word in WORDS}
        assert {word: model.probability(word, True, history) for word in WORDS} == pytest.approx(
            exact, rel=1e-4
        )
        for prefix in "a", "an", "b", "bee", "x":
            total = sum(chance for word, chance in exact.items() if word.startswith(prefix))
            assert total * 0.999 <= model.probability(prefix, False, history) <= 2 * total


def score_of(scores, pieces):
    reading, total = Reading(), 0.0
    for piece in [*pieces, "\n"]:
        reading, gain = scores.read(reading, piece)
        total += gain
    return total


@pytest.fixture(scope="module")
def scores():
    text = text_model(["The bosun piped. The bosun's mate ran."], "en")
    return WordScores("en", [text], FusionWeights.suiting(0.2))


@given(st.lists(st.sampled_from([" the", " Bos", "un", "'s", "xq", ".", " ", "-", "7", "猫"]), max_size=12))
@settings(deadline=None, derandomize=True)
def test_a_texts_score_does_not_depend_on_its_pieces(scores, pieces):
    assert score_of(scores, pieces) == pytest.approx(score_of(scores, ["".join(pieces)]), abs=1e-9)


def test_words_of_the_text_beat_common_words_and_those_beat_no_words(scores):
    piped, paid, nonsense = (score_of(scores, [f"The bosun {word}"]) for word in ("piped", "paid", "pajd"))
    assert piped > paid > nonsense


def test_a_script_without_spaces_is_read_by_character():
    assert sentences_of("我爱猫。Don't 走!", "zh") == [["我", "爱", "猫"], ["don't", "走"]]
