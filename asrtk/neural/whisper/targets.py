"""What Whisper is taught for a sentence: its words, and between them whatever the stock model would write."""

import codecs
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax

from asrtk.base.errors import UtteranceError
from asrtk.language.codes import language_code
from asrtk.language.spelling import capitalised
from asrtk.language.styling import has_style, restyled
from asrtk.language.words import has_unspaced_script, is_word_character
from asrtk.neural.whisper.runtime import Decode, Network
from asrtk.neural.whisper.search import causal_mask
from asrtk.neural.whisper.transcriber import Transcriber

_KEPT_TOKENS = 32  # of each distribution that must not drift
_LANGUAGES_TRIED = 3
# The spoken language's share of the detector's target. At 0, it often loses a speaker whom it was unsure of;
# at 1, it takes other languages for this one too.
_SPOKEN_LANGUAGE_SHARE = 0.25
_TYPED_PUNCTUATION_SHARE = 0.7  # of the target, where the transcript has punctuation of its own
_CONTROL_TOKENS = 8  # room for the prompt, timestamps and the end mark


class Target(NamedTuple):
    tokens: list[int]  # with the prompt and the end mark
    # The others have a row for each token but the first.
    is_word: np.ndarray
    kept_tokens: np.ndarray  # those that the stock model finds likeliest there
    kept_chances: np.ndarray


def final_states(decode: Decode, tokens: Sequence[int]) -> np.ndarray:
    """The decoder's, after each token."""
    return decode(tokens, range(len(tokens)), causal_mask(len(tokens)), None).states


def likeliest(logits: np.ndarray, count: int) -> np.ndarray:
    """A copy, since a view would keep the order of the whole vocabulary alive."""
    return np.argpartition(logits, -count, axis=-1)[..., -count:].copy()


class Teacher:
    """The stock model, hearing one sentence."""

    def __init__(self, transcriber: Transcriber, stock: Network, samples: np.ndarray) -> None:
        self._transcriber, self._tokens, self._stock = transcriber, transcriber.tokens, stock
        self._decode = stock.encode(transcriber.window(samples))

    def _encoded(self, words: Sequence[str]) -> list[int]:
        text = "".join(" " + word for word in words)
        # Whisper starts a script without spaces with no space.
        tokens = self._tokens.encode(text[1:] if has_unspaced_script(text[:2]) else text)
        if len(tokens) > self._transcriber.longest_text - _CONTROL_TOKENS:
            raise UtteranceError("too short for its words", f"{len(tokens)} tokens in one window")
        return tokens

    def language_of(self, words: Sequence[str]) -> str:
        """An accent misleads the detector, so the transcript chooses among its best guesses and English."""
        guesses = self._transcriber.languages(self._stock, self._decode)[:_LANGUAGES_TRIED]
        text = self._encoded(capitalised(" ".join(words).lower()).split())

        def fit(language: str) -> float:
            tokens = [*self._tokens.prompt(language), self._tokens.no_timestamps, *text]
            logs = log_softmax(self._stock.rough_logits(final_states(self._decode, tokens[:-1])), axis=1)
            return logs[np.arange(len(logs)), tokens[1:]].sum()

        return max(dict.fromkeys([*guesses, "en"]), key=fit)

    def _spell_words(self, tokens: Sequence[int]) -> np.ndarray:
        """Some bytes of a character are judged with the rest of them, and a space with what follows."""
        flags, pending = list[bool](), b""
        for stop, token in enumerate(tokens, 1):
            pending += self._transcriber.speller.bytes_of(token)
            text, used = codecs.utf_8_decode(pending, "ignore")
            if (used == len(pending) and not text.isspace()) or stop == len(tokens):
                flags += [any(map(is_word_character, text))] * (stop - len(flags))
                pending = b""
        return np.array(flags)

    def _target(self, tokens: list[int], has_punctuation: bool) -> Target:
        states, is_word = final_states(self._decode, tokens[:-1]), self._spell_words(tokens[1:])
        kept = likeliest(self._stock.rough_logits(states), _KEPT_TOKENS)
        for row, token in zip(kept, tokens[1:], strict=True):
            row[0] = row[0] if token in row else token
        logits = np.array([self._stock.logits(state, row) for state, row in zip(states, kept, strict=True)])
        is_typed, shares = kept == np.array(tokens[1:])[:, None], np.zeros(len(kept))
        if is_word.any():
            # A model that hardly knows the language would go on where the sentence ends.
            for place in range(np.flatnonzero(is_word)[-1] + 1, len(kept)):
                is_spoken = np.array([self._transcriber.is_spoken(token) for token in kept[place]])
                logits[place, is_spoken & ~is_typed[place]] = -np.inf
            shares[np.array(tokens[1:]) < self._tokens.end] = _TYPED_PUNCTUATION_SHARE * has_punctuation
            shares[0] = _SPOKEN_LANGUAGE_SHARE * bool(self._tokens.languages)
        chances = softmax(logits, axis=1)
        return Target(tokens, is_word, kept, (chances + shares[:, None] * (is_typed - chances)).astype("f4"))

    def targets(self, words: Sequence[str], heard: Sequence[str], language: str) -> tuple[Target, Target]:
        """Without timestamps, and with. A plain transcript takes the style of what was `heard`."""
        text = self._encoded(restyled(words, heard, language_code(language) or language))
        prompt, end, first_time = (
            self._tokens.prompt(language),
            self._tokens.end,
            self._tokens.no_timestamps + 1,
        )
        timed = [*prompt, first_time, *text]
        closing = first_time + int(
            self._stock.rough_logits(final_states(self._decode, timed)[-1:])[0, first_time:].argmax()
        )
        plain = [*prompt, self._tokens.no_timestamps, *text]
        return self._target([*plain, end], has_style(words)), self._target(
            [*timed, closing, end], has_style(words)
        )
