"""Search and alignment over letters, against every path there is."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_softmax

from asrtk.acoustic.model import SearchDefaults
from asrtk.language.alphabet import Alphabet
from asrtk.language.compiling import isolated_words
from asrtk.language.pronounce import Pronouncer
from asrtk.search.decoder import Decoder
from asrtk.search.letters import greedy_words, letter_units, scorer_of, spelling_score

ALPHABET = Alphabet(["<pad>", "|", "A", "B"], 0, "|")
WORDS = ["a", "ab", "aa", "bab", "abb"]


def paths(emissions):
    for path in itertools.product(range(4), repeat=len(emissions)):
        text = "".join(" |ab"[token] for token, _ in itertools.groupby(path)).replace(" ", "")
        yield text, emissions[range(len(path)), path].sum()


def best_by_text(emissions):
    return dict(sorted(paths(emissions), key=lambda path: path[1]))


def random_emissions(seed):
    return log_softmax(np.random.default_rng(seed).normal(0, 2, (6, 4)), axis=1).astype("f4")


@given(st.integers(0, 1000))
def test_the_search_finds_the_best_spelling(seed):
    emissions = random_emissions(seed)
    pronouncer = Pronouncer(letter_units(ALPHABET), ALPHABET.lexicon(WORDS, "words"))
    found = Decoder(pronouncer, isolated_words(WORDS), SearchDefaults(lm_weight=0)).decode(
        scorer_of(emissions)
    )
    best = best_by_text(emissions)
    assert found.text == [max(WORDS, key=lambda word: best[word + "|"])]
    np.testing.assert_allclose(found.acoustic, best[found.text[0] + "|"], atol=1e-4)


@given(st.integers(0, 1000), st.sampled_from(WORDS))
def test_a_spelling_scores_as_its_best_path(seed, word):
    emissions = random_emissions(seed)
    expected = max(score for text, score in best_by_text(emissions).items() if text.strip("|") == word)
    np.testing.assert_allclose(
        spelling_score(emissions, ALPHABET.numbered([word]), ALPHABET), expected, atol=1e-4
    )


@given(st.integers(0, 1000), st.sampled_from(WORDS[:3]))
def test_the_loss_sums_the_paths_that_end_with_a_separator_and_those_that_do_not(seed, word):
    torch = pytest.importorskip("torch")
    from asrtk.neural.ctc.training import spelling_loss

    emissions = random_emissions(seed)
    emissions[-1] = np.log([1, 1e-30, 1e-30, 1e-30])
    chance = sum(np.exp(score) for text, score in paths(emissions) if text in (word, word + "|"))
    loss = spelling_loss(torch.from_numpy(emissions), ALPHABET.numbered([word]), ALPHABET)
    np.testing.assert_allclose(loss, -np.log(chance), atol=1e-4)


def test_greedy_words_keep_a_doubled_letter_only_across_a_blank():
    words = greedy_words(np.log(np.eye(4)[[0, 2, 2, 0, 2, 1, 1, 3, 3, 0]] + 1e-6), ALPHABET)
    assert [word[:3] for word in words] == [("AA", 1, 5), ("B", 7, 9)]
