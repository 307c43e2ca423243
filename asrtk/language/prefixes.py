"""How likely it is that the next word begins with given letters. A search over pieces of words needs that."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from asrtk.language.ngrams import NGrams

_LAST_CHARACTER = "\U0010ffff"


class PrefixModel:
    """An n-gram model whose words are sorted, so that all with one beginning stand together.

    It is exact for whole words. For a beginning, it counts a word that follows the history a second time in
    the back-off, which errs upwards and is corrected when the word ends.
    """

    def __init__(self, ngrams: NGrams) -> None:
        """Words that are spelt alike count as one."""
        vocabulary, self.order = ngrams.vocabulary, len(ngrams.tables)
        by_spelling = np.array(sorted(range(len(vocabulary)), key=vocabulary.__getitem__))
        self._words = np.array(vocabulary, object)[by_spelling].tolist()
        ranks = np.argsort(by_spelling)
        # An n-gram's key is the row of its history, one order down, and then the rank of its last word.
        self._keys: list[np.ndarray] = []
        self._sums: list[np.ndarray] = []  # of the probabilities of all rows before
        self._backoffs: list[np.ndarray] = []
        for table in ngrams.tables:
            words = ranks[table.words]
            keys, has_history = words[:, 0], np.ones(len(words), bool)
            for lower_keys, word in zip(self._keys, words.T[1:], strict=True):
                rows = np.searchsorted(lower_keys, keys)
                has_history &= np.append(lower_keys, -1)[rows] == keys
                keys = rows * len(vocabulary) + word
            kept = np.flatnonzero(has_history)[np.argsort(keys[has_history])]
            self._keys.append(keys[kept])
            self._sums.append(np.append(0, np.exp(table.log_probabilities[kept], dtype=float).cumsum()))
            self._backoffs.append(table.log_backoffs[kept])

    def _ranks(self, letters: str, is_whole: bool) -> tuple[int, int]:
        first = bisect_left(self._words, letters)
        return first, bisect_right(self._words, letters if is_whole else letters + _LAST_CHARACTER, first)

    def _row(self, history: Sequence[str]) -> int | None:
        row = 0
        for keys, word in zip(self._keys, history, strict=False):
            first, stop = self._ranks(word, True)
            offset = row * len(self._words)
            row = int(keys.searchsorted(offset + first))
            if row == len(keys) or keys[row] >= offset + stop:
                return None
        return row

    def probability(self, letters: str, is_whole: bool, history: Sequence[str] = ()) -> float:
        """That the word after `history` is these letters, or begins with them."""
        first, stop = self._ranks(letters, is_whole)
        if first == stop:
            return 0.0
        probability = float(self._sums[0][stop] - self._sums[0][first])
        for length in range(1, min(len(history), self.order - 1) + 1):
            if (row := self._row(history[-length:])) is None:
                continue
            offset, sums = row * len(self._words), self._sums[length]
            low, high = self._keys[length].searchsorted((offset + first, offset + stop))
            backed_off = probability * math.exp(self._backoffs[length - 1][row])
            probability = float(sums[high] - sums[low]) + (0 if is_whole and high > low else backed_off)
        return min(probability, 1.0)
