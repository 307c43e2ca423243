"""Word automata from n-grams, grammars and word lists."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from asrtk.language.automaton import WordAutomaton
from asrtk.language.ngrams import SENTENCE_END, SENTENCE_START, NGrams, NGramTable


def _assemble(
    words: list[str], start: int, arcs: Sequence[np.ndarray], backoff_state: np.ndarray, backoff: np.ndarray
) -> WordAutomaton:
    source, word, score, target = arcs
    order = np.argsort(source.astype(np.int64) * len(words) + word, kind="stable")
    counts = np.bincount(source, minlength=len(backoff_state))
    return WordAutomaton(
        words,
        start,
        np.concatenate([[0], np.cumsum(counts)]).astype(np.int32),
        word[order].astype(np.int32),
        score[order].astype(np.float32),
        target[order].astype(np.int32),
        backoff_state.astype(np.int32),
        backoff.astype(np.float32),
    )


def grammar_automaton(arcs: Iterable[tuple[int, str, float, int]], finals: dict[int, float]) -> WordAutomaton:
    """Build from (source, word, log probability, target) arcs and final log probabilities. State 0 starts."""
    all_arcs = [*arcs, *((state, SENTENCE_END, score, state) for state, score in finals.items())]
    index = {word: number for number, word in enumerate(dict.fromkeys(arc[1] for arc in all_arcs))}
    source, names, score, target = zip(*all_arcs, strict=True)
    states = max(*source, *target) + 1
    columns = [np.array(column) for column in (source, [index[name] for name in names], score, target)]
    return _assemble(list(index), 0, columns, np.full(states, -1), np.zeros(states))


def word_loop(words: Sequence[str]) -> WordAutomaton:
    return grammar_automaton(((0, word, -np.log(len(words)), 0) for word in words), {0: 0.0})


def isolated_words(words: Sequence[str]) -> WordAutomaton:
    return grammar_automaton(((0, word, -np.log(len(words)), 1) for word in words), {1: 0.0})


class _Histories:
    """Numbers word sequences as states; 0 is the empty one."""

    def __init__(self, vocabulary_size: int) -> None:
        self.size = vocabulary_size
        self.keys: list[np.ndarray] = []  # per length, sorted: prefix state * size + last word
        self.first_state = [1]

    def extend(self, sequences: np.ndarray) -> np.ndarray:
        """Add sequences one word longer than any so far. Returns one row per new state."""
        keys, rows = np.unique(self.find(sequences[:, :-1]) * self.size + sequences[:, -1], return_index=True)
        self.keys.append(keys)
        self.first_state.append(self.first_state[-1] + len(keys))
        return sequences[rows]

    def find(self, sequences: np.ndarray) -> np.ndarray:
        """Each sequence's state, or -1."""
        state = np.zeros(len(sequences), np.int64)
        for column, keys, first in zip(sequences.T, self.keys, self.first_state, strict=False):
            if not len(keys):
                return np.full(len(sequences), -1, np.int64)
            wanted = state * self.size + column
            positions = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            state = np.where((state >= 0) & (keys[positions] == wanted), first + positions, -1)
        return state

    def longest_suffix(self, sequences: np.ndarray) -> np.ndarray:
        state = np.zeros(len(sequences), np.int64)
        open_rows = np.arange(len(sequences))
        for length in range(min(sequences.shape[1], len(self.keys)), 0, -1):
            suffix_states = self.find(sequences[open_rows, -length:])
            state[open_rows[suffix_states >= 0]] = suffix_states[suffix_states >= 0]
            open_rows = open_rows[suffix_states < 0]
        return state


def _with_missing_prefixes(ngrams: NGrams) -> NGrams:
    """Add the prefixes that pruning tools sometimes drop, at the probability that backing off gives them."""
    tables = list(ngrams.tables)
    for order in range(len(tables) - 1, 1, -1):
        shorter, prefixes = tables[order - 1], tables[order].words[:, :-1]
        missing = np.unique(prefixes[_rows_in(prefixes, shorter.words) < 0], axis=0)
        if len(missing):
            tables[order - 1] = NGramTable(
                np.concatenate([shorter.words, missing]),
                np.concatenate([shorter.log_probabilities, _backed_off(ngrams, missing)]),
                np.concatenate([shorter.log_backoffs, np.zeros(len(missing))]),
            )
    return NGrams(ngrams.vocabulary, tables)


def _rows_in(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The index in `table` of each row, or -1."""
    both = np.concatenate([table, rows])
    key = np.zeros(len(both), np.int64)
    for column in both.T:
        key = np.unique(key << 32 | column, return_inverse=True)[1]
    position = np.full(len(both), -1)
    position[key[: len(table)]] = np.arange(len(table))
    return position[key[len(table) :]]


def _backed_off(ngrams: NGrams, rows: np.ndarray) -> np.ndarray:
    """The log probability of each row's last word after the others."""
    length = rows.shape[1]
    if length == 1:
        return ngrams.tables[0].log_probabilities[rows[:, 0]]
    table, histories = ngrams.tables[length - 1], ngrams.tables[length - 2]
    backoff = np.append(histories.log_backoffs, 0)[_rows_in(rows[:, :-1], histories.words)]
    table_rows = _rows_in(rows, table.words)
    return np.where(
        table_rows >= 0,
        np.append(table.log_probabilities, 0)[table_rows],
        backoff + _backed_off(ngrams, rows[:, 1:]),
    )


def ngram_automaton(ngrams: NGrams) -> WordAutomaton:
    tables = _with_missing_prefixes(ngrams).tables
    words = list(ngrams.vocabulary)
    histories = _Histories(len(words))
    backoff_state, backoff = [np.array([-1])], [np.zeros(1)]
    for table in tables[:-1]:
        rows = histories.extend(table.words)
        backoff_state.append(histories.longest_suffix(rows[:, 1:]))
        scores = np.zeros(len(rows))
        scores[histories.find(table.words) - histories.first_state[-2]] = table.log_backoffs
        backoff.append(scores)
    arcs = [
        [
            histories.find(table.words[:, :-1]),
            table.words[:, -1],
            table.log_probabilities,
            histories.longest_suffix(table.words),
        ]
        for table in tables
    ]
    if SENTENCE_END not in words:
        arcs.append([np.array([0]), np.array([len(words)]), np.zeros(1), np.array([0])])
        words.append(SENTENCE_END)
    start = 0
    if SENTENCE_START in words:
        start = int(histories.longest_suffix(np.array([[words.index(SENTENCE_START)]]))[0])
    columns = [np.concatenate(column) for column in zip(*arcs, strict=True)]
    return _assemble(words, start, columns, np.concatenate(backoff_state), np.concatenate(backoff))


class OrderArcs(NamedTuple):
    """The n-grams of one order."""

    history: np.ndarray  # the place, in the order before, of all its words but the last
    word: np.ndarray
    log_probability: np.ndarray
    log_backoff: np.ndarray


def arcs_by_order(automaton: WordAutomaton) -> Iterator[OrderArcs]:
    """Of an n-gram model. An arc to a state that none has reached yet names its history."""
    source = np.repeat(np.arange(len(automaton.backoff_state), dtype=np.int32), np.diff(automaton.first_arc))
    length, place = np.full(len(automaton.backoff_state), -1, np.int8), np.zeros_like(automaton.backoff_state)
    length[0] = order = 0
    while len(arcs := np.flatnonzero(length[source] == order)):
        target = automaton.arc_target[arcs]
        is_new, order = length[target] < 0, order + 1
        backoff = automaton.backoff_score[target] * is_new
        yield OrderArcs(place[source[arcs]], automaton.arc_word[arcs], automaton.arc_score[arcs], backoff)
        place[target[is_new]], length[target[is_new]] = np.flatnonzero(is_new), order


def ngrams_of(automaton: WordAutomaton) -> NGrams:
    """The inverse of `ngram_automaton`."""
    rows, tables = np.zeros((1, 0), np.int32), list[NGramTable]()
    for arcs in arcs_by_order(automaton):
        rows = np.column_stack([rows[arcs.history], arcs.word])
        tables.append(NGramTable(rows, arcs.log_probability, arcs.log_backoff))
    return NGrams(automaton.words, tables)
