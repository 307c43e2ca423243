"""Hearing one window: its language, the search, and each word's time and probability."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from asrtk.language.codes import language_code
from asrtk.language.words import is_word_character
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.whisper.listening import Hypothesis, TimedWord, is_loop
from asrtk.neural.whisper.respelling import Respeller
from asrtk.neural.whisper.runtime import Decode, Network
from asrtk.neural.whisper.search import Branch, Fusion, Rules, beam_search, causal_mask
from asrtk.neural.whisper.spelling import Speller
from asrtk.neural.whisper.timing import first_frames
from asrtk.neural.whisper.tokens import WhisperTokens
from asrtk.neural.whisper.window import FRAME_SAMPLES, RATE, THINNING, Window, window_of

BEAM_SIZE = 5
# The rate ends a loop early. Fast speech in an Indic script, at up to three tokens a letter, stays below it.
_TOKENS_A_SECOND, _MOST_TOKENS = 50, 220


def most_tokens(seconds: float) -> int:
    return min(10 + round(_TOKENS_A_SECOND * seconds), _MOST_TOKENS)


@dataclass(frozen=True)
class Search:
    language: str | None  # the model's code; None detects it in each window
    fusion: Callable[[str], Fusion]  # by language
    beam_size: int = BEAM_SIZE
    alternatives: int = 1  # sentences to seek
    thinning: int = THINNING


class Transcriber:
    def __init__(self, checkpoint: Checkpoint, tokens: WhisperTokens) -> None:
        self._config, self.tokens, self.speller = checkpoint.config, tokens, Speller(tokens)
        self.longest_text = self._config.get("max_target_positions", 448)  # in tokens, with the prompt

    @functools.cached_property
    def _suppressed(self) -> tuple[np.ndarray, np.ndarray]:
        """After the first token, and at the first. Nothing but text and the end mark may be written."""
        tokens = self.tokens
        controls = [
            token
            for token in range(tokens.end + 1, self._config["vocab_size"])
            if not self.speller.bytes_of(token)
        ]
        return np.array(controls + tokens.suppressed), np.array(
            controls + tokens.suppressed + tokens.suppressed_at_start
        )

    def window(self, samples: np.ndarray, thinning: int = THINNING, phase: float = 0.5) -> Window:
        return window_of(samples, self._config["num_mel_bins"], thinning, phase)

    def languages(self, network: Network, decode: Decode) -> list[str]:
        """The model's, from the likeliest down."""
        if not (languages := self.tokens.languages):
            return ["en"]
        state = decode([self.tokens.start], [0], causal_mask(1), None).states[0]
        logits = dict(zip(languages, network.logits(state, np.array(list(languages.values()))), strict=True))
        return sorted(logits, key=logits.__getitem__, reverse=True)

    def _timed_words(self, steps: Sequence[Branch], speech_frames: int) -> list[TimedWord]:
        frames = first_frames(np.array([step.alignment[:, :speech_frames] for step in steps]))
        times = [frame * FRAME_SAMPLES / RATE for frame in [*frames, speech_frames]]
        words = []
        for text, joined, places in self.speller.units([step.token for step in steps]):
            # Punctuation is written during the pause, and says nothing of whether the word is right.
            spoken = [place for place in places if self.is_spoken(steps[place].token)] or places
            probability = math.exp(sum(steps[place].log_probability for place in spoken))
            words.append(TimedWord(text, times[spoken[0]], times[spoken[-1] + 1], probability, joined))
        return words

    def is_spoken(self, token: int) -> bool:
        """Whether it may be part of a word."""
        text = self.speller.bytes_of(token).decode(errors="replace")
        return "\ufffd" in text or any(map(is_word_character, text))

    def hear(self, network: Network, search: Search, samples: np.ndarray, is_fallback: bool) -> Hypothesis:
        """A fallback has the plain window, and bars repeats. Whisper's own remedy, sampling, would vary."""
        window = self.window(samples, 1 if is_fallback else search.thinning)
        decode = network.encode(window)
        language = search.language or self.languages(network, decode)[0]
        prompt = [*self.tokens.prompt(language), self.tokens.no_timestamps]
        cap = min(most_tokens(len(samples) / RATE), self.longest_text - len(prompt))
        rules = Rules(
            prompt,
            self.tokens.end,
            *self._suppressed,
            cap,
            lambda tokens: is_loop(self.speller.text(tokens)),
            is_fallback,
        )
        fusion = search.fusion(language)
        branches = beam_search(network, decode, rules, fusion, search.beam_size, search.alternatives)
        if fusion.respelling and branches[0].token == self.tokens.end:
            respeller = Respeller(network, decode, prompt, fusion, self.speller, branches[0])
            branches.insert(0, respeller.respelt(language_code(language) or language))
        steps = branches[0].steps()
        scores: dict[tuple[str, ...], float] = {}  # different tokens may spell the same words
        for branch in branches:
            scores.setdefault(tuple(self.speller.text(branch.tokens()).split()), branch.score)
        sentences = [(list(sentence), score) for sentence, score in scores.items()]
        words = self._timed_words(steps, window.speech_frames)
        return Hypothesis(words, steps[-1].token != self.tokens.end, language, sentences)
