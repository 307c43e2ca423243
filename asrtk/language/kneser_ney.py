"""Interpolated modified Kneser-Ney estimation (Chen and Goodman, 1998), stored in back-off form."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from asrtk.base.errors import AsrtkError
from asrtk.language.ngrams import SENTENCE_END, SENTENCE_START, NGrams, NGramTable

FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)  # for text too small or too regular to estimate them from
_LOG_ZERO = -99 * np.log(10)
_START, _END = 0, 1


@dataclass(frozen=True)
class _Level:
    """The distinct n-grams of one order."""

    words: np.ndarray  # [count, order]
    counts: np.ndarray
    history: np.ndarray  # the row, one order down, of all words but the last
    ending: np.ndarray  # the row, one order down, of all words but the first


def estimate_kneser_ney(
    sentences: Iterable[Sequence[str]], order: int, extra_words: Iterable[str] = ()
) -> tuple[NGrams, list[tuple[float, ...]]]:
    """Return the model, and each order's discounts for counts of 1, 2 and more.

    `extra_words` share the mass left for unseen words. The order is lower if no sentence is long enough.
    """
    vocabulary, tokens = _numbered(sentences, extra_words)
    levels = _count(tokens, len(vocabulary), order)
    probabilities: list[np.ndarray] = []
    backoffs, discounts = [], []
    lower = np.array([1 / (len(vocabulary) - 1)])  # uniform over all but <s>
    for level, higher in zip(levels, [*levels[1:], None], strict=True):
        counts = _adjusted_counts(level, higher)
        discounts.append(_discounts(counts))
        discounted = np.array([0.0, *discounts[-1]])[np.minimum(counts, 3)]
        totals = np.bincount(level.history, counts, len(lower))
        freed_mass = np.bincount(level.history, discounted, len(lower))
        backoff = np.divide(freed_mass, totals, out=np.ones(len(lower)), where=totals > 0)
        lower = (counts - discounted) / totals[level.history] + backoff[level.history] * lower[level.ending]
        probabilities.append(lower)
        backoffs.append(backoff)
    tables = [
        NGramTable(level.words, np.log(probability).astype(np.float32), np.log(backoff).astype(np.float32))
        for level, probability, backoff in zip(
            levels, probabilities, [*backoffs[1:], np.ones(len(lower))], strict=True
        )
    ]
    tables[0].log_probabilities[_START] = _LOG_ZERO
    return NGrams(vocabulary, tables), discounts


def _numbered(sentences: Iterable[Sequence[str]], extra_words: Iterable[str]) -> tuple[list[str], np.ndarray]:
    index = {SENTENCE_START: _START, SENTENCE_END: _END}
    tokens = array("i")
    for sentence in sentences:
        numbers = [number for word in sentence if (number := index.setdefault(word, len(index))) > _END]
        if numbers:
            tokens.extend([_START, *numbers, _END])
    if not tokens:
        raise AsrtkError("the text holds no words")
    # Sorted, so that the order of the sentences does not show in the model.
    vocabulary = [
        SENTENCE_START,
        SENTENCE_END,
        *sorted({*index, *extra_words} - {SENTENCE_START, SENTENCE_END}),
    ]
    sorted_ids = {word: number for number, word in enumerate(vocabulary)}
    return vocabulary, np.array([sorted_ids[word] for word in index], np.int32)[np.array(tokens)]


def _count(tokens: np.ndarray, size: int, order: int) -> list[_Level]:
    no_rows = np.zeros(size, np.int64)
    levels = [
        _Level(
            np.arange(size, dtype=np.int32)[:, None], np.bincount(tokens, minlength=size), no_rows, no_rows
        )
    ]
    rows = tokens.astype(np.int64)  # of the n-gram that ends at each token; -1 where none fits its sentence
    for _ in range(1, order):
        ends = 1 + np.flatnonzero((rows[:-1] >= 0) & (tokens[1:] != _START))
        if not len(ends):
            break
        keys, first, inverse, counts = np.unique(
            rows[ends - 1] * size + tokens[ends], return_index=True, return_inverse=True, return_counts=True
        )
        words = np.column_stack([levels[-1].words[keys // size], tokens[ends[first]]])
        levels.append(_Level(words, counts, keys // size, rows[ends[first]]))
        rows = np.full(len(tokens), -1)
        rows[ends] = inverse
    return levels


def _adjusted_counts(level: _Level, higher: _Level | None) -> np.ndarray:
    """Below the highest order, count the distinct words before an n-gram, where any can come before."""
    counts = level.counts.copy()
    if higher is not None:
        contexts = np.bincount(higher.ending, minlength=len(counts))
        counts = np.where(level.words[:, 0] == _START, counts, contexts)
    counts[level.words[:, -1] == _START] = 0
    return counts


def _discounts(counts: np.ndarray) -> tuple[float, ...]:
    count_of_counts = np.bincount(np.minimum(counts, 5), minlength=5).tolist()
    if not all(count_of_counts[1:5]):
        return FALLBACK_DISCOUNTS
    ratio = count_of_counts[1] / (count_of_counts[1] + 2 * count_of_counts[2])
    discounts = tuple(k - (k + 1) * ratio * count_of_counts[k + 1] / count_of_counts[k] for k in (1, 2, 3))
    return discounts if min(discounts) > 0 else FALLBACK_DISCOUNTS
