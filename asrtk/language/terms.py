"""A person's names and terms: their place in a language model, and in a text that was heard without them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Indel

from asrtk.language.automaton import WordAutomaton
from asrtk.language.lexicon import Spellings
from asrtk.language.spelling import fold, folded_letters, strip_punctuation
from asrtk.language.words import unit_texts

# The probability of each word, and at most of all together. Round figures, not fitted.
_WORD_PROBABILITY, _MAX_TOTAL_PROBABILITY = 1e-3, 0.1
_NGRAM_FACTOR = 4  # on both, in an n-gram model; chosen with en-us on training speakers and a native voice
_MIN_SIMILARITY = 0.5  # the share of letters that a term has in common with what it may have been heard as
_SENTENCE_ENDS = ".?!。？！؟।"
_MAX_EXTRA_WORDS = 2  # a term may be misheard as this many more words than it has


class Candidate(NamedTuple):
    """Words `first` to `stop` may be `term`."""

    first: int
    stop: int
    term: str


def words_of(terms: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(word for term in terms for word in term.split()))


def term_probability(count: int) -> float:
    """Of each, in a list of so many."""
    return min(_WORD_PROBABILITY, _MAX_TOTAL_PROBABILITY / count)


def with_words(automaton: WordAutomaton, terms: Sequence[str]) -> WordAutomaton:
    """An n-gram model in which no word of these terms is rare. The others keep their scores."""
    term_words, spellings, words = words_of(terms), Spellings(automaton.words), list(automaton.words)
    floor, unigrams = (
        math.log(_NGRAM_FACTOR * term_probability(len(term_words))),
        slice(0, automaton.first_arc[1]),
    )
    new_words = list({fold(word): word for word in term_words if spellings.find(word) is None}.values())
    word_ids = {word: word_id for word_id, word in enumerate(words)}
    boosts, term_word_ids = (
        np.zeros(len(words), np.float32),
        [word_ids[spelling] for spelling in map(spellings.find, term_words) if spelling],
    )
    boosts[automaton.arc_word[unigrams]] = floor - automaton.arc_score[unigrams]
    boosts = np.where(np.isin(np.arange(len(words)), term_word_ids), boosts.clip(0), 0)
    # In a context that expects it, a word is raised no further than to an even chance.
    scores = np.maximum(
        automaton.arc_score, (automaton.arc_score + boosts[automaton.arc_word]).clip(max=-0.7)
    )

    def with_new_arcs(array: np.ndarray, values: object) -> np.ndarray:
        return np.insert(array, unigrams.stop, np.full(len(new_words), values))

    return replace(
        automaton,
        words=words + new_words,
        first_arc=np.append(0, automaton.first_arc[1:] + len(new_words)).astype(np.int32),
        arc_word=with_new_arcs(automaton.arc_word, len(words) + np.arange(len(new_words))),
        arc_score=with_new_arcs(scores.astype(np.float32), floor),
        arc_target=with_new_arcs(automaton.arc_target, 0),
    )


def _punctuation_around(word: str) -> tuple[str, str]:
    before, _, after = word.partition(strip_punctuation(word)) if fold(word) else ("", "", "")
    return before, after


def in_place_of(heard: Sequence[str], term: str) -> list[str]:
    """The term's words, with the punctuation that was around those heard, unless the term has it too."""
    before, after = _punctuation_around(heard[0])[0], _punctuation_around(heard[-1])[1]
    opening, closing = _punctuation_around(term)
    after = after.removeprefix(closing)
    if closing.endswith(tuple(".!?")):  # which ends the sentence as well
        after = after.removeprefix(".")
    return f"{before.removesuffix(opening)}{term}{after}".split()


def _key(words: Iterable[str]) -> tuple[str, ...]:
    """The language may be unknown, so Turkish's two i's count as one."""
    return tuple(fold(word).replace("ı", "i") for word in words)


def occurrences(words: Sequence[str], terms: Sequence[str]) -> list[Candidate]:
    """Where terms stand already among these words or units, in any case. The longest come first."""
    folded = _key(words)
    by_words = {_key(parts): term for term in terms for parts in (term.split(), unit_texts(term))}
    return [
        Candidate(first, first + size, term)
        for size in sorted(set(map(len, by_words)), reverse=True)
        for first in range(len(words) - size + 1)
        if (term := by_words.get(folded[first : first + size]))
    ]


def respellings(
    words: Sequence[str], terms: Sequence[str], replacements: Mapping[str, str]
) -> list[Candidate]:
    """What to write in place of which words. The longest match wins, and then a replacement over a term."""

    def spans_sentences(first: int, stop: int, heard: str) -> bool:
        inner_ends = {_punctuation_around(word)[1][:1] for word in words[first : stop - 1]}
        return any(mark in inner_ends and mark not in heard for mark in _SENTENCE_ENDS)

    replaced = [
        Candidate(first, stop, replacements[heard])
        for first, stop, heard in occurrences(words, list(replacements))
        if not spans_sentences(first, stop, heard)
    ]
    return apart(sorted([*replaced, *occurrences(words, terms)], key=lambda found: found.first - found.stop))


def apart(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Drop each candidate that overlaps an earlier one. The result is in the order of the text."""
    taken, kept = set[int](), []
    for candidate in candidates:
        if taken.isdisjoint(places := range(candidate.first, candidate.stop)):
            taken.update(places)
            kept.append(candidate)
    return sorted(kept)


def spotted(
    words: Sequence[str],
    terms: Sequence[str],
    gain: Callable[[Candidate], float],
    tries_per_word: float,
) -> list[Candidate]:
    """Where terms were misheard: the spans that are spelt like a term, and whose `gain` is above 0."""
    if not (words and terms):
        return []
    already_terms = {
        position
        for occurrence in occurrences(words, terms)
        for position in range(occurrence.first, occurrence.stop)
    }
    longest = max(len(unit_texts(term)) for term in terms) + _MAX_EXTRA_WORDS
    spans = [
        (first, stop)
        for first in range(len(words))
        for stop in range(first + 1, min(first + longest, len(words)) + 1)
        if already_terms.isdisjoint(range(first, stop))
    ]
    similarity = process.cdist(
        [folded_letters(words[first:stop]) for first, stop in spans],
        [folded_letters([term]) for term in terms],
        scorer=Indel.normalized_similarity,
    )
    likeliest = np.argsort(-similarity, axis=None, kind="stable")[: math.ceil(tries_per_word * len(words))]
    candidates = (
        Candidate(spans[span][0], spans[span][1], terms[term])
        for span, term in zip(*np.unravel_index(likeliest, similarity.shape), strict=True)
        if similarity[span, term] >= _MIN_SIMILARITY
    )
    gains = {candidate: gain(candidate) for candidate in candidates}
    return apart(
        candidate for candidate in sorted(gains, key=gains.__getitem__, reverse=True) if gains[candidate] > 0
    )
