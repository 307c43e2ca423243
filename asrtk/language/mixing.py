"""Linear interpolation of two back-off n-gram models into one, with a weight for each history.

The added model's weight is its share, times the mass that it does not back off from that history. So a small
text counts where it has evidence, and does not flatten what the general model knows of other histories.
Every n-gram that either model lists gets exactly the mixture's probability. The others share what is left,
by backing off. It works on the automata's arrays, since a general model has millions of n-grams.
"""

from itertools import zip_longest

import numpy as np

from asrtk.language.automaton import WordAutomaton
from asrtk.language.compiling import OrderArcs, arcs_by_order
from asrtk.language.ngrams import SENTENCE_START

_NO_ARCS = OrderArcs(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))
_LEAST_MASS = 1e-6  # left to a history's unlisted words; less is rounding error
_LEAST_PROBABILITY = 1e-37
_GENERAL, _ADDED, _MIXTURE = range(3)  # rows
EMPTY_HISTORY_TRUST = 0.5  # it has no back-off to tell


class _Trie:
    """The n-grams of both models, order by order. Node 0 is the empty one."""

    def __init__(self, word_count: int, capacity: int, share: float) -> None:
        self.word_count, self.share, self.size = word_count, share, 1
        self.first_of_order = [0]
        self.keys = np.full(capacity, -1, np.int64)  # ascending: the history's node * word_count + the word
        self.suffix = np.zeros(capacity, np.int32)  # the longest one that is a node
        self.probability = np.zeros((3, capacity), np.float32)
        self.backoff = np.ones((3, capacity), np.float32)
        self._totals = np.ones((3, 1))  # of each history's probabilities; real models do not sum to 1

    def _mixed(self, rows: np.ndarray, histories: np.ndarray | slice) -> np.ndarray:
        trust = (1 - self.backoff[_ADDED, histories]).clip(0) if self.size > 1 else EMPTY_HISTORY_TRUST
        share = self.share * trust
        return (1 - share) * rows[_GENERAL] + share * rows[_ADDED]

    def _look_up(self, histories: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The node that each word leads to, and its probability in each of the three models."""
        if not histories.any():
            return words + 1, self.probability.take(words + 1, axis=1)
        keys, wanted = self.keys[: self.size], histories.astype(np.int64) * self.word_count + words
        nodes = np.searchsorted(keys, wanted).clip(max=self.size - 1)
        probability = self.probability.take(nodes, axis=1)
        if len(unlisted := np.flatnonzero(keys[nodes] != wanted)):
            nodes[unlisted], shorter = self._look_up(self.suffix[histories[unlisted]], words[unlisted])
            probability[:, unlisted] = self.backoff[:, histories[unlisted]] * shorter
        return nodes, probability

    def add_order(self, orders: tuple[OrderArcs, ...], history_nodes: list[np.ndarray]) -> list[np.ndarray]:
        """Takes and returns the nodes of each model's n-grams, of the order before and of this one."""
        listed = [
            nodes[arcs.history] * self.word_count + arcs.word
            for arcs, nodes in zip(orders, history_nodes, strict=True)
        ]
        keys = np.sort(np.concatenate(listed), kind="stable")
        keys = keys[np.diff(keys, prepend=-1) > 0]
        new, (histories, words) = slice(self.size, self.size + len(keys)), np.divmod(keys, self.word_count)
        lower = np.zeros((3, len(keys)), np.float32)
        if self.size > 1:
            self.suffix[new], lower = self._look_up(self.suffix[histories], words)
        self.keys[new] = keys
        nodes = [self.size + np.searchsorted(keys, model_keys) for model_keys in listed]
        for model, arcs in enumerate(orders):
            self.probability[model, new] = self.backoff[model, histories] * lower[model]
            self.probability[model, nodes[model]] = np.exp(arcs.log_probability)
            self.backoff[model, nodes[model]] = np.exp(arcs.log_backoff)
        self.probability[_MIXTURE, new] = self._mixed(self.probability[:, new], histories)
        self._set_backoffs(histories, self.probability[:, new], lower)
        self.first_of_order.append(self.size)
        self.size = new.stop
        return nodes

    def _set_backoffs(self, histories: np.ndarray, probability: np.ndarray, lower: np.ndarray) -> None:
        """So that a history's unlisted words together get what the two models give them."""
        nodes = slice(self.first_of_order[-1], self.size)

        def sums(rows: np.ndarray) -> np.ndarray:
            return np.array([np.bincount(histories, row, self.size)[nodes] for row in rows])

        if self.size == 1:
            self._totals = sums(probability)
            return
        left_below = (self._totals.take(self.suffix[nodes], axis=1) - sums(lower)).clip(_LEAST_MASS)
        left = self.backoff[:, nodes] * left_below
        left[_MIXTURE] = self._mixed(left, nodes)
        self.backoff[_MIXTURE, nodes] = left[_MIXTURE] / left_below[_MIXTURE]
        self._totals = np.hstack([self._totals, sums(probability) + left])

    def automaton(self, words: list[str]) -> WordAutomaton:
        """Every node is an arc, and below the highest order also a state."""
        states, arcs = self.first_of_order[-1], slice(1, self.size)
        histories, arc_words = np.divmod(self.keys[arcs], self.word_count)
        start = words.index(SENTENCE_START) + 1 if SENTENCE_START in words and states > 1 else 0
        return WordAutomaton(
            words,
            start,
            np.append(0, np.cumsum(np.bincount(histories, minlength=states))).astype(np.int32),
            arc_words.astype(np.int32),
            np.log(self.probability[_MIXTURE, arcs].clip(_LEAST_PROBABILITY)),
            np.append(np.arange(1, states, dtype=np.int32), self.suffix[states : self.size]),
            np.append(np.int32(-1), self.suffix[1:states]),
            np.log(self.backoff[_MIXTURE, :states].clip(_LEAST_PROBABILITY)),
        )


def interpolated(general: WordAutomaton, added: WordAutomaton, share: float) -> WordAutomaton:
    """`share` is the most weight that `added` can have. A word that a model lacks gets 0 from it."""
    word_ids = {word: word_id for word_id, word in enumerate(general.words)}
    words = general.words + [word for word in added.words if word not in word_ids]
    word_ids |= zip(words[len(general.words) :], range(len(general.words), len(words)), strict=True)
    renumbered = np.array([word_ids[word] for word in added.words])
    added_orders = (arcs._replace(word=renumbered[arcs.word]) for arcs in arcs_by_order(added))
    capacity = 1 + len(general.arc_word) + len(added.arc_word)
    trie, nodes = (
        _Trie(len(words), capacity, share),
        [np.zeros(1, int)] * 2,
    )
    for orders in zip_longest(arcs_by_order(general), added_orders, fillvalue=_NO_ARCS):
        nodes = trie.add_order(orders, nodes)
    return trie.automaton(words)
