"""A person's names and terms: their place in a language model, and in a text that was heard without them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np
from rapidfuzz import fuzz, process
from rapidfuzz.distance import Indel

from asrtk.language.automaton import WordAutomaton
from asrtk.language.lexicon import Spellings
from asrtk.language.spelling import fold, strip_punctuation

# The probability of each word, and at most of all together. Round figures, not fitted.
_EACH, _ALL = 1e-3, 0.1
_LEAST_LIKENESS = 0.5  # the share of letters that a term has in common with what it may have been heard as
_MOST_EXTRA_WORDS = 2  # that a term may have been heard in


class Candidate(NamedTuple):
    """Words `first` to `stop` may be `term`."""

    first: int
    stop: int
    term: str


def words_of(terms: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(word for term in terms for word in term.split()))


def with_words(automaton: WordAutomaton, terms: Sequence[str]) -> WordAutomaton:
    """An n-gram model in which no word of these terms is rare. The others keep their scores."""
    given, spellings, words = words_of(terms), Spellings(automaton.words), list(automaton.words)
    floor, unigrams = math.log(min(_EACH, _ALL / len(given))), slice(0, automaton.first_arc[1])
    new = list({fold(word): word for word in given if spellings.find(word) is None}.values())
    numbers = {word: at for at, word in enumerate(words)}
    raised, known = (
        np.zeros(len(words), np.float32),
        [numbers[own] for own in map(spellings.find, given) if own],
    )
    raised[automaton.arc_word[unigrams]] = floor - automaton.arc_score[unigrams]
    raised = np.where(np.isin(np.arange(len(words)), known), raised.clip(0), 0)
    # In a context that expects it, a word is raised no further than to an even chance.
    scores = np.maximum(
        automaton.arc_score, (automaton.arc_score + raised[automaton.arc_word]).clip(max=-0.7)
    )

    def added(array: np.ndarray, values: object) -> np.ndarray:
        return np.insert(array, unigrams.stop, np.full(len(new), values))

    return replace(
        automaton,
        words=words + new,
        first_arc=np.append(0, automaton.first_arc[1:] + len(new)).astype(np.int32),
        arc_word=added(automaton.arc_word, len(words) + np.arange(len(new))),
        arc_score=added(scores.astype(np.float32), floor),
        arc_target=added(automaton.arc_target, 0),
    )


def _letters(words: Iterable[str]) -> str:
    return "".join(c for word in words for c in fold(word) if c.isalnum())


def in_place_of(heard: Sequence[str], term: str) -> list[str]:
    """The term's words, with the punctuation that was around those heard."""
    before = heard[0].partition(strip_punctuation(heard[0]) or " ")[0] * bool(fold(heard[0]))
    after = heard[-1].rpartition(strip_punctuation(heard[-1]) or " ")[2] * bool(fold(heard[-1]))
    return f"{before}{term}{after}".split()


def occurrences(words: Sequence[str], terms: Sequence[str]) -> list[Candidate]:
    """Where terms stand already, in any case. The longest come first."""
    folded, by_words = list(map(fold, words)), {tuple(map(fold, term.split())): term for term in terms}
    return [
        Candidate(first, first + size, term)
        for size in sorted(set(map(len, by_words)), reverse=True)
        for first in range(len(words) - size + 1)
        if (term := by_words.get(tuple(folded[first : first + size])))
    ]


def by_likeness(words: Sequence[str], terms: Sequence[str]) -> list[str]:
    """First the terms that are spelt most like some stretch of the words."""
    text = _letters(words)
    return sorted(terms, key=lambda term: -fuzz.partial_ratio(_letters([term]), text))


def _heard_instead(
    rival: Sequence[str], words: Sequence[str], terms: Sequence[str], spans: Sequence[tuple[int, int]]
) -> list[Candidate]:
    """The spans of `words` in whose place the rival has a term, give or take a word."""
    changes = SequenceMatcher(None, list(map(fold, words)), list(map(fold, rival)), False).get_opcodes()
    return [
        Candidate(first, stop, own.term)
        for own in occurrences(rival, terms)
        for kind, a, b, c, d in changes
        if kind == "replace" and c < own.stop and own.first < d
        for first, stop in spans
        if a - 1 <= first < b and a < stop <= b + 1
    ]


def apart(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Of those that overlap, the first given. The result is in the order of the text."""
    taken, kept = set[int](), []
    for own in candidates:
        if taken.isdisjoint(places := range(own.first, own.stop)):
            taken.update(places)
            kept.append(own)
    return sorted(kept)


def spotted(
    words: Sequence[str],
    terms: Sequence[str],
    gain: Callable[[Candidate], float],
    tries_a_word: float,
    rival: Sequence[str] = (),
) -> list[Candidate]:
    """Where terms were misheard. Spelling proposes, as does a `rival` text; a `gain` above 0 confirms."""
    if not (words and terms):
        return []
    found = {at for own in occurrences(words, terms) for at in range(own.first, own.stop)}
    longest = max(len(term.split()) for term in terms) + _MOST_EXTRA_WORDS
    spans = [
        (first, stop)
        for first in range(len(words))
        for stop in range(first + 1, min(first + longest, len(words)) + 1)
        if found.isdisjoint(range(first, stop))
    ]
    likeness = process.cdist(
        [_letters(words[first:stop]) for first, stop in spans],
        [_letters([term]) for term in terms],
        scorer=Indel.normalized_similarity,
    )
    likeliest = np.argsort(-likeness, axis=None, kind="stable")[: math.ceil(tries_a_word * len(words))]
    candidates = (
        Candidate(spans[span][0], spans[span][1], terms[term])
        for span, term in zip(*np.unravel_index(likeliest, likeness.shape), strict=True)
        if likeness[span, term] >= _LEAST_LIKENESS
    )
    proposed = dict.fromkeys([*candidates, *_heard_instead(rival, words, terms, spans)])
    gains = {own: gain(own) for own in proposed}
    return apart(own for own in sorted(gains, key=gains.__getitem__, reverse=True) if gains[own] > 0)
