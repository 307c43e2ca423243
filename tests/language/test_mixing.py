"""The interpolation of two n-gram models, against looking each word up in their tables."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from asrtk.language.compiling import ngram_automaton, ngrams_of, word_loop
from asrtk.language.kneser_ney import estimate_kneser_ney
from asrtk.language.lexicon import Spellings
from asrtk.language.mixing import EMPTY_HISTORY_TRUST, interpolated
from asrtk.language.ngrams import NGramTable
from asrtk.language.text_model import new_words_in, spoken_sentences, with_text


def random_model(random, words, order, is_pruned=False):
    sentences = [random.choice(list(words), random.integers(1, 6)).tolist() for _ in range(12)]
    ngrams = estimate_kneser_ney(sentences, order)[0]
    if is_pruned and order > 2:  # some n-grams then lack their suffix, and the sums are no longer 1
        table = ngrams.tables[-2]
        kept = random.random(len(table.words)) < 0.5
        pruned = NGramTable(table.words[kept], table.log_probabilities[kept], table.log_backoffs[kept])
        ngrams = replace(ngrams, tables=[*ngrams.tables[:-2], pruned, ngrams.tables[-1]])
    return ngram_automaton(ngrams)


def entries(automaton):
    ngrams = ngrams_of(automaton)
    return {
        tuple(ngrams.vocabulary[word] for word in row): (math.exp(chance), math.exp(backoff))
        for table in ngrams.tables
        for row, chance, backoff in zip(table.words, table.log_probabilities, table.log_backoffs, strict=True)
    }


def looked_up(listed, ngram):
    if ngram in listed or len(ngram) == 1:
        return listed.get(ngram, (0, 1))[0]
    return listed.get(ngram[:-1], (0, 1))[1] * looked_up(listed, ngram[1:])


def walked(automaton, words):
    """The probability of the last word, by following arcs as the search does."""
    state = automaton.start
    for word in map(automaton.words.index, words):
        score = 0
        while word not in (
            arcs := automaton.arc_word[slice(*automaton.first_arc[state : state + 2])].tolist()
        ):
            score, state = score + automaton.backoff_score[state], automaton.backoff_state[state]
        arc = automaton.first_arc[state] + arcs.index(word)
        score, state = score + automaton.arc_score[arc], automaton.arc_target[arc]
    return math.exp(score)


@pytest.mark.parametrize("is_pruned", [False, True])
@pytest.mark.parametrize("orders", [(1, 1), (1, 3), (2, 3), (3, 3), (3, 1), (4, 2), (4, 3)])
def test_listed_ngrams_get_the_mixture_and_the_rest_share_what_is_left(orders, is_pruned):
    random, share = np.random.default_rng([*orders, is_pruned]), 0.3
    general, added = (
        random_model(random, "abcd", orders[0], is_pruned),
        random_model(random, "cde", orders[1]),
    )
    mixed = interpolated(general, added, share)
    of_general, of_added, of_mixed = map(entries, (general, added, mixed))
    assert mixed.is_valid() and of_mixed.keys() == of_general.keys() | of_added.keys()

    def expected(ngram):
        history = ngram[:-1]
        while history and not (history in of_mixed and len(history) < max(orders)):
            history = history[1:]
        weight = share * (1 - of_added.get(history, (0, 1))[1] if history else EMPTY_HISTORY_TRUST)
        return (1 - weight) * looked_up(of_general, ngram) + weight * looked_up(of_added, ngram)

    for ngram, (chance, _) in of_mixed.items():
        assert chance == pytest.approx(expected(ngram), rel=1e-4, abs=1e-30)
    for history in (words for length in range(4) for words in itertools.product("abcde", repeat=length)):
        ngrams = [("<s>", *history, word) for word in (*"abcde", "</s>")]
        chances = [walked(mixed, ngram[1:]) for ngram in ngrams]
        assert chances == pytest.approx([looked_up(of_mixed, ngram) for ngram in ngrams], rel=1e-4)
        assert sum(chances) == pytest.approx(sum(map(expected, ngrams)), rel=1e-4)


def test_a_text_raises_its_phrases_and_leaves_other_words_possible():
    general = word_loop(["we", "met", "meat", "left"])
    mixed = with_text(general, ["We met Oona."] * 500)
    assert walked(mixed, ["we", "met"]) > 2 * walked(mixed, ["we", "meat"]) > 0.1
    assert walked(mixed, ["we", "met", "Oona"]) > 0.25


def test_a_short_text_does_not_crowd_out_the_general_model():
    assert walked(with_text(word_loop(["a", "b"]), ["Oona"]), ["a"]) > 0.49


def test_typed_text_is_read_in_the_vocabulary_and_new_words_keep_their_usual_spelling():
    listed = "i have cats and a dog zero one two three four five six seven eight nine ten"
    vocabulary = Spellings(listed.split())
    text = ["I have 2 cats (laughs), and Oona.", "OONA, A DOG!", "“Oona” — Rex-dog"]
    assert spoken_sentences(text, vocabulary, Spellings(["rex"])) == [
        ["i", "have", "two", "cats", "and", "Oona"],
        ["Oona", "a", "dog"],
        ["Oona", "rex", "dog"],
    ]
    assert new_words_in(text, vocabulary) == ["Oona", "Rex"]
