"""Making sure that Whisper hears all of a recording's speech.

Left to itself, Whisper invents words in silence, passes over a quiet speaker, loops, and runs out of tokens.
So only speech is given to it, and a window that goes wrong is heard again in parts.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from asrtk.neural.whisper.voice_activity import RATE, Stretch, runs, speech_stretches

# All in seconds.
_LONGEST_PAUSE = 4.0  # Whisper may take a longer one for the end, and drop the speech behind it
_SHORTEST_PART = 1.0  # of a window that is split
_SPLIT_LOOPS_FROM = 8.0  # a shorter window that loops is likely one sentence
_PAUSE_WIDTH = 0.2  # of the quiet place at which a window is split
_TICK = 0.02
_LONGEST_WORD = 1.0  # alignment stretches a word over the speech that was dropped before it
_TIMING_SLACK = 0.2
_SHORTEST_UNHEARD = 0.5  # a stretch between pauses; shorter ones are mostly breaths and clicks
_SHORTEST_GAP = 2.0  # within a stretch
_RETRY_MARGIN = 0.2

_LOOPING_RATIO = 2.4  # text that compresses better than this is a loop, by Whisper's own rule
_RETRY_PEAK = 16384


class TimedWord(NamedTuple):
    label: str
    start: float
    end: float
    probability: float


class Hypothesis(NamedTuple):
    """What the model made of one window."""

    words: list[TimedWord]
    spans: list[Stretch]  # of the words, or of their parts in a script without spaces
    reached_cap: bool  # it ran out of tokens before it ended


# Takes a window's samples, and whether repeats are barred.
Hear = Callable[[np.ndarray, bool], Hypothesis]


@dataclass
class Heard:
    words: list[TimedWord] = field(default_factory=list)
    spans: list[Stretch] = field(default_factory=list)
    unheard: list[Stretch] = field(default_factory=list)  # speech that gave no words, even at a second try


def is_loop(text: str) -> bool:
    # A byte for each character: in UTF-8, any text in an Indic script compresses as well as a loop.
    characters = bytes(ord(character) % 251 for character in text)
    return len(characters) > _LOOPING_RATIO * len(zlib.compress(characters))


def _phrases(stretches: Sequence[Stretch], seconds: float) -> Iterator[Stretch]:
    """Speech with its short pauses, and some of the silence around it."""
    first, margin = 0, _LONGEST_PAUSE / 2
    for at, stretch in enumerate(stretches):
        if at + 1 == len(stretches) or stretches[at + 1].start - stretch.end >= _LONGEST_PAUSE:
            yield Stretch(max(stretches[first].start - margin, 0), min(stretch.end + margin, seconds))
            first = at + 1


class _Listener:
    def __init__(self, samples: np.ndarray, hear: Hear) -> None:
        self._samples, self._hear = samples, hear
        self.stretches, self.heard = speech_stretches(samples), Heard()
        self._is_speech = self._ticks(self.stretches)

    def _ticks(self, stretches: Sequence[Stretch]) -> np.ndarray:
        inside = np.zeros(round(len(self._samples) / RATE / _TICK) + 1, bool)
        for start, end in stretches:
            inside[max(round(start / _TICK), 0) : round(end / _TICK)] = True
        return inside

    def _cut(self, window: Stretch) -> np.ndarray:
        return self._samples[round(window.start * RATE) : round(window.end * RATE)]

    def _halves(self, window: Stretch) -> list[Stretch]:
        """Split in the window's middle half: at a pause if there is one, and else where it is quietest."""
        tick, width = round(_TICK * RATE), round(_PAUSE_WIDTH / _TICK)
        first, stop = (round((window.start + share * window.seconds) / _TICK) for share in (0.25, 0.75))
        energy = np.square(self._samples[first * tick : stop * tick]).reshape(-1, tick).mean(axis=1)
        cost = energy / (energy.max() + 1) + self._is_speech[first:stop]
        middle = (first + np.convolve(cost, np.ones(width), "valid").argmin() + width // 2) * _TICK
        return [Stretch(window.start, middle), Stretch(middle, window.end)]

    def hear(self, window: Stretch, is_retry: bool = False) -> None:
        if not (self._is_speech & self._ticks([window])).any():
            return
        samples = self._cut(window)
        if is_retry:
            samples = samples * (_RETRY_PEAK / max(np.abs(samples).max(), 1))
        found = self._hear(samples, False)
        loops = is_loop(" ".join(word.label for word in found.words))
        if loops and window.seconds < _SPLIT_LOOPS_FROM:
            # Whisper's own remedy, sampling, would make results vary.
            found, loops = self._hear(samples, True), False
        if (found.reached_cap or loops) and window.seconds >= 2 * _SHORTEST_PART:
            for half in self._halves(window):
                self.hear(half, is_retry)
        elif not found.reached_cap:  # nobody says so much in so short a time
            offset = window.start
            self.heard.words += [w._replace(start=w.start + offset, end=w.end + offset) for w in found.words]
            self.heard.spans += [Stretch(start + offset, end + offset) for start, end in found.spans]

    def unheard(self) -> Iterator[Stretch]:
        """The speech in which no word was placed."""
        ends = np.array([end for _, end in self.heard.spans])
        covered = self._ticks(
            [Stretch(max(start, end - _LONGEST_WORD), end + _TIMING_SLACK) for start, end in self.heard.spans]
        )
        for stretch in self.stretches:
            has_word = (
                (ends > stretch.start + _TIMING_SLACK) & (ends < stretch.end + _LONGEST_WORD / 2)
            ).any()
            if not has_word and stretch.seconds >= _SHORTEST_UNHEARD:
                yield stretch
                continue
            for first, stop in runs(self._ticks([stretch]) & ~covered):
                if (stop - first) * _TICK >= _SHORTEST_GAP:
                    yield Stretch(first * _TICK, stop * _TICK)


def listen(samples: np.ndarray, hear: Hear) -> Heard:
    """Hear up to one window of samples, at 16 kHz and on the int16 scale."""
    listener, seconds = _Listener(samples, hear), len(samples) / RATE
    for phrase in _phrases(listener.stretches, seconds):
        listener.hear(phrase)
    heard, tried = listener.heard, set[Stretch]()
    # A second try may itself end early, and leave a shorter stretch.
    while stretch := next((stretch for stretch in listener.unheard() if stretch not in tried), None):
        tried.add(stretch)
        words_before = len(heard.words)
        window = Stretch(max(stretch.start - _RETRY_MARGIN, 0), min(stretch.end + _RETRY_MARGIN, seconds))
        listener.hear(window, is_retry=True)
        if len(heard.words) == words_before:
            heard.unheard.append(stretch)
    heard.words.sort(key=lambda word: word.end)
    return heard
