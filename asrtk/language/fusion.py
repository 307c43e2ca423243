"""What is known of words, as scores for a recogniser that writes pieces of them (shallow fusion).

There are two scores. One favours the language's common words over rare ones, and over strings that are no
word. The other rewards a word that the user's text expects more than the language at large does. Both are
given as the letters come, so that the beam keeps the right hypotheses.
"""

import functools
import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from asrtk.language.frequencies import common_words, listed_form
from asrtk.language.kneser_ney import estimate_kneser_ney
from asrtk.language.ngrams import SENTENCE_START, NGrams
from asrtk.language.prefixes import PrefixModel
from asrtk.language.words import has_unspaced_script, is_unspaced_language, is_word_character

_SENTENCE_ENDS = ".?!。؟।۔\n"
_ORDER, _UNSPACED_ORDER = 3, 5  # the second is of characters
_LETTER_NATS, _IDEOGRAPH_NATS = 2.3, 7.0  # what it takes to spell a word that no list has
_UNLISTED_SHARE = 0.02  # of running words, in a language with a list
_WORD_END = 0.2  # the chance that such a word ends after a letter
_LONGEST_WORD = 60  # letters that count; the probability of more would round to 0
_LETTER_REFUND = 1.1  # of a letter's mean cost under the frequencies, so that saying less does not pay
_MOST_ODDS = 400.0  # by which the user's text may favour a word
_POORLY_KNOWN = 0.45  # tokens a letter. Below, respelling spoils as many rare words as it mends
_SCORES_KEPT = 1 << 14


@dataclass(frozen=True)
class FusionWeights:
    """The first stage of recipes/voices tries these on development voices."""

    frequency: float  # of the language's word frequencies
    text: float  # of the user's text
    text_share: float = (
        0.6  # the chance that a word is drawn from that text, and not from the language at large
    )
    word_cost: float = 2.0  # against the text's reward, which would otherwise pay for words that nobody said
    term: float = 1.0  # of the log odds by which a list makes each of its terms likelier
    respelling: float = 0.0  # multiplies the others, where a word is put against its neighbours in spelling

    @classmethod
    def suiting(cls, tokens_a_letter: float) -> "FusionWeights":
        """Whisper's vocabulary was built from its training text. So the more tokens it needs for a language's
        common words, the less it has heard of that language, and the more it gains from outside knowledge.
        """
        frequency = min(max(0.1 + 0.55 * tokens_a_letter, 0.2), 0.5)
        return cls(frequency, 1.4 * frequency, respelling=2.0 * (tokens_a_letter > _POORLY_KNOWN))


class Reading(NamedTuple):
    """How far a text has been read."""

    history: tuple[str, ...] = (SENTENCE_START,)
    letters: str = ""  # of the word that has begun
    score: float = 0.0  # given to those so far
    said: int = 0  # a hash of all the words before


def _is_in_word(character: str, letters: str) -> bool:
    return is_word_character(character) or (character == "'" and bool(letters))


def sentences_of(text: str, language: str | None) -> list[list[str]]:
    """Split a text as `WordScores.read` splits a hypothesis. Without spaces, each character is a word."""
    sentences: list[list[str]] = [[]]
    letters = ""
    for character in listed_form(text, language) + "\n":
        stands_alone = has_unspaced_script(character)
        if _is_in_word(character, letters) and not stands_alone:
            letters += character
            continue
        sentences[-1] += filter(None, [letters.rstrip("'"), character if stands_alone else ""])
        letters = ""
        if character in _SENTENCE_ENDS and sentences[-1]:
            sentences.append([])
    return sentences[:-1]


def text_model(lines: Iterable[str], language: str | None) -> PrefixModel | None:
    sentences = sentences_of("\n".join(lines), language)
    order = _UNSPACED_ORDER if is_unspaced_language(language) else _ORDER
    return PrefixModel(estimate_kneser_ney(sentences, order)[0]) if sentences else None


def given_model(ngrams: NGrams, language: str | None) -> PrefixModel:
    """A model that someone else estimated, under our spelling of its words."""
    return PrefixModel(
        replace(ngrams, vocabulary=[listed_form(word, language) for word in ngrams.vocabulary])
    )


def _listed(model: PrefixModel, letters: str, is_whole: bool) -> float:
    """Lists have `don't`, but `l'homme` only in its parts."""
    probability = model.probability(letters, is_whole)
    if probability or "'" not in letters:
        return probability
    head, _, tail = letters.partition("'")
    return model.probability(head, True) * _listed(model, tail, is_whole)


class WordScores:
    def __init__(self, language: str, models: Sequence[PrefixModel], weights: FusionWeights) -> None:
        """`models` are of the user's text, and count equally."""
        self._language, self._models, self.weights = language, models, weights
        self._common = common_words(language)
        self._history_length = max((model.order for model in models), default=1) - 1
        self._score = functools.lru_cache(_SCORES_KEPT)(self._word_score)
        self._plain = functools.lru_cache(_SCORES_KEPT)(lambda text: listed_form(text, language))

    def general_probability(self, letters: str, is_whole: bool = True) -> float:
        """In the language at large."""
        nats = sum(
            _IDEOGRAPH_NATS if letter >= "\u3400" else _LETTER_NATS for letter in letters[:_LONGEST_WORD]
        )
        if self._common is None:
            return math.exp(-nats)
        unlisted = _UNLISTED_SHARE * math.exp(-nats) * (_WORD_END if is_whole else 1)
        return _listed(self._common.model, letters, is_whole) + unlisted

    def _word_score(self, letters: str, is_whole: bool, history: tuple[str, ...]) -> float:
        score, weights, general = 0.0, self.weights, self.general_probability(letters, is_whole)
        if self._common and not any(map(str.isdigit, letters)):  # how to write a number is left to the model
            refund = _LETTER_REFUND * self._common.letter_nats * min(len(letters), _LONGEST_WORD)
            score = weights.frequency * (math.log(general) + refund)
        if self._models:
            expected = statistics.fmean(
                model.probability(letters, is_whole, history) for model in self._models
            )
            odds = min(expected / general, _MOST_ODDS)
            score += weights.text * (math.log(1 + weights.text_share * (odds - 1)) - weights.word_cost)
        return score

    def _after_word(self, reading: Reading, letters: str) -> tuple[Reading, float]:
        word = letters.rstrip("'")
        history = (*reading.history, word)[-self._history_length :] if self._history_length else ()
        gain = self._score(word, True, reading.history) - reading.score
        return Reading(history, "", 0.0, hash((reading.said, word))), gain

    def read(self, reading: Reading, text: str) -> tuple[Reading, float]:
        """Read on, and return what that adds to the score. A line break ends the last word."""
        letters, total = reading.letters, 0.0
        for character in self._plain(text):
            stands_alone = has_unspaced_script(character)
            if _is_in_word(character, letters) and not stands_alone:
                letters += character
                continue
            for word in filter(None, [letters, character if stands_alone else ""]):
                reading, gain = self._after_word(reading, word)
                total += gain
            letters = ""
            if character in _SENTENCE_ENDS:
                reading = reading._replace(history=(SENTENCE_START,))
        score = self._score(letters, False, reading.history) if letters else 0.0
        return Reading(reading.history, letters, score, reading.said), total + score - reading.score
