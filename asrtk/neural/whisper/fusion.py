"""Shallow fusion on Whisper's tokens: the scores of words, and a trie of the user's terms."""

import codecs
import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asrtk.language.frequencies import common_words
from asrtk.language.fusion import FusionWeights, Reading, WordScores, sentences_of
from asrtk.language.spelling import capitalised, lower_case
from asrtk.language.terms import term_probability
from asrtk.language.words import has_unspaced_script, is_word_character
from asrtk.neural.whisper.spelling import Speller

_MOST_NATS, _MORE_NATS = 12.0, 8.0  # that a term may earn: for its first word, and for each other
_LENT_AT_ONCE = 0.3  # of a term's reward; the rest comes with its letters
_PROPOSALS = 4  # of the tokens that go on from a node


class _Node:
    """The tokens so far of one or more terms."""

    def __init__(self) -> None:
        self.children: dict[int, _Node] = {}
        self.lent = 0.0  # to carry it through the beam; it is taken back unless the term is completed
        self.earned = 0.0  # if a term ends here, and no letter follows
        self.term = ""  # that one, in lower case

    @cached_property
    def _offers(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(list(self.children)), np.array([child.lent for child in self.children.values()])

    def likeliest_children(self, logits: np.ndarray) -> list[int]:
        if len(self.children) <= _PROPOSALS:
            return list(self.children)
        tokens, lent = self._offers
        return tokens[np.argpartition(logits[tokens] + lent, -_PROPOSALS)[-_PROPOSALS:]].tolist()


def _spellings(term: str, language: str) -> set[str]:
    """In each case that Whisper may give it. Only a script without spaces may lack the space before it."""
    lower = lower_case(term, language)
    forms = {term, capitalised(term, language), lower, capitalised(lower, language)}
    return {" " + form for form in forms} | {form for form in forms if has_unspaced_script(form[0])}


def _add_spelling(node: _Node, spelling: str, reward: float, speller: Speller) -> _Node:
    spelt = 0
    for token in speller.encode(spelling):
        node = node.children.setdefault(token, _Node())
        spelt += len(speller.bytes_of(token))
        share = _LENT_AT_ONCE + (1 - _LENT_AT_ONCE) * spelt / len(spelling.encode())
        node.lent = max(node.lent, reward * share)
    node.earned = max(node.earned, reward)
    return node


def _general_logs(term: str, language: str, scores: WordScores) -> Iterator[float]:
    """Of each word. A compound such as `hip-hop` is far likelier than its parts together by chance."""
    for written in term.split():
        parts = [part for sentence in sentences_of(written, language) for part in sentence]
        logs = [math.log(scores.general_probability(part)) for part in parts]
        yield from sorted(logs)[:1] if "-" in written else logs


def _term_trie(terms: Sequence[str], language: str, scores: WordScores, speller: Speller) -> _Node:
    """A term's reward is the log odds by which listing it makes it likelier, so a common word gets little."""
    root, weights = _Node(), scores.weights
    for term in terms:
        logs = list(_general_logs(term, language, scores))
        log_odds = math.log(term_probability(len(terms))) - sum(logs)
        reward = min(max(weights.term * log_odds, 0), _MOST_NATS + _MORE_NATS * (len(logs) - 1))
        for spelling in _spellings(term, language):
            _add_spelling(root, spelling, reward, speller).term = lower_case(term, language)
    return root


def usual_weights(speller: Speller, language: str) -> FusionWeights:
    """A language that has no list of words is taken for one that Whisper hardly knows."""
    if (common := common_words(language)) is None:
        return FusionWeights.suiting(1.0)
    tokens = speller.encode("".join(" " + word for word in common.commonest))
    return FusionWeights.suiting(len(tokens) / sum(map(len, common.commonest)))


class _State(NamedTuple):
    reading: Reading
    pending: bytes  # of a character that the next token completes
    node: _Node
    kept: float  # of what the node has lent, for a shorter term that ended on the way to it
    rewarded: frozenset[str]  # Whisper repeats a term readily, so a second reward would pay for a loop


class WordFusion:
    def __init__(self, speller: Speller, language: str, scores: WordScores, terms: Sequence[str]) -> None:
        self._speller, self._scores, self.respelling = speller, scores, scores.weights.respelling
        self._root = _term_trie(terms, language, scores, speller)
        self.start = _State(Reading(), b"", self._root, 0.0, frozenset())

    def advance(self, state: _State, token: int) -> tuple[_State, float]:
        given = state.pending + (self._speller.bytes_of(token) or b"\n")
        text, used = codecs.utf_8_decode(given, "replace")
        reading, gain = self._scores.read(state.reading, text)
        node, kept, rewarded = state.node, state.kept, state.rewarded
        ends_word = not text or not is_word_character(text[0]) or has_unspaced_script(text[0])
        if node.earned and ends_word and node.term not in rewarded:
            kept, rewarded = max(kept, node.earned), rewarded | {node.term}
        if (child := node.children.get(token)) is None:
            child, gain, kept = self._root.children.get(token, self._root), gain + kept, 0.0
        return _State(reading, given[used:], child, kept, rewarded), gain + child.lent - node.lent

    def proposals(self, state: _State, logits: np.ndarray) -> Sequence[int]:
        return [token for node in {self._root, state.node} for token in node.likeliest_children(logits)]

    def loan(self, state: _State) -> float:
        return state.node.lent

    def identity(self, state: _State) -> Hashable:
        """Case and punctuation do not tell hypotheses apart, which leaves the beam's room to other words."""
        return state.reading.said, state.reading.letters, state.pending, state.node


class NoFusion:
    """For plain greedy search."""

    start, respelling = None, 0.0

    def advance(self, state: None, token: int) -> tuple[None, float]:
        return None, 0.0

    def proposals(self, state: None, logits: np.ndarray) -> Sequence[int]:
        return ()

    def loan(self, state: None) -> float:
        return 0.0

    def identity(self, state: None) -> Hashable:
        return None
