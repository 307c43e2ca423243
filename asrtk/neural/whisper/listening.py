"""Making sure that Whisper hears all of a recording's speech.

Left to itself, Whisper invents words in silence, passes over a quiet speaker, loops, and runs out of tokens.
So only speech is given to it, and a window that goes wrong is heard again in parts.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from asrtk.language.words import is_word_character, join_units
from asrtk.neural.whisper.voice_activity import RATE, Stretch, runs, speech_stretches

# All in seconds.
_LONGEST_PAUSE = 4.0  # Whisper may take a longer one for the end, and drop the speech behind it
_MARGIN = 0.4  # of silence, kept around speech
_SHORTEST_PART = 1.0  # of a window that is split
_SPLIT_LOOPS_FROM = 8.0  # a shorter window that loops is likely one sentence
_PAUSE_WIDTH = 0.14  # of the quiet place at which a window is split
_TICK = 0.02
_SHORT_WORD, _LETTER, _LONGEST_WORD = 0.3, 0.08, 1.0  # how long a word may take
_NAMED_CHARACTER = 1.0  # with the pause after it, when a word is spelt or a number read out
_TIMING_SLACK = 0.2
_SHORTEST_UNHEARD = 0.5  # a stretch between pauses; shorter ones are mostly breaths and clicks
_SHORTEST_GAP = 2.0  # within a stretch
_RETRY_MARGIN = 0.5

_MOST_MISSED = 0.5  # of a window's speech, before it counts as having ended early
_LOOPING_RATIO = 2.4  # text that compresses better than this is a loop, by Whisper's own rule
_RETRY_PEAK = 16384


class TimedWord(NamedTuple):
    label: str
    start: float
    end: float
    probability: float
    joined: bool = False  # no space stands before it


class Hypothesis(NamedTuple):
    """What the model made of one window."""

    words: list[TimedWord]
    is_cut_off: bool  # it looped or ran out of tokens before it ended
    language: str
    sentences: list[tuple[list[str], float]]  # these words and their rivals, each with its score


# Takes a window's samples, and whether to fall back on the plain window with repeats barred.
Hear = Callable[[np.ndarray, bool], Hypothesis]


class Heard(NamedTuple):
    windows: list[Hypothesis]  # in the order of time
    unheard: list[Stretch]  # speech that gave no words, even at a second try


def is_loop(text: str) -> bool:
    # A byte for each character: in UTF-8, any text in an Indic script compresses as well as a loop.
    characters = bytes(ord(character) % 251 for character in text)
    return len(characters) > _LOOPING_RATIO * len(zlib.compress(characters))


def _has_failed(found: Hypothesis) -> bool:
    return found.is_cut_off or is_loop(
        " ".join(join_units((word.label, word.joined) for word in found.words))
    )


def _named_characters(label: str) -> int:
    """How many were said one by one, as in `CQQF7` or a telephone number. None were in a plain word."""
    characters = list(filter(str.isalnum, label))
    is_spelt = sum(character.isdigit() or character.isupper() for character in characters) > 1
    return len(characters) if is_spelt else 0


def _accounted_for(word: TimedWord) -> Stretch:
    """Alignment stretches a word over speech that was dropped: after it if it ends a phrase, else before."""
    longest = _NAMED_CHARACTER * _named_characters(word.label) or min(
        _SHORT_WORD + _LETTER * len(word.label), _LONGEST_WORD
    )
    if is_word_character(word.label[-1]):
        return Stretch(max(word.start, word.end - longest), word.end + _TIMING_SLACK)
    return Stretch(word.start, min(word.end, word.start + longest) + _TIMING_SLACK)


def _phrases(stretches: Sequence[Stretch], seconds: float) -> Iterator[Stretch]:
    """Speech with its short pauses, and some of the silence around it."""
    first = 0
    for at, stretch in enumerate(stretches):
        if at + 1 == len(stretches) or stretches[at + 1].start - stretch.end >= _LONGEST_PAUSE:
            yield Stretch(max(stretches[first].start - _MARGIN, 0), min(stretch.end + _MARGIN, seconds))
            first = at + 1


class _Listener:
    def __init__(self, samples: np.ndarray, hear: Hear) -> None:
        self._samples, self._hear = samples, hear
        self.stretches, self.windows = speech_stretches(samples), list[Hypothesis]()
        self._is_speech = self._ticks(self.stretches)

    def _ticks(self, stretches: Sequence[Stretch]) -> np.ndarray:
        inside = np.zeros(round(len(self._samples) / RATE / _TICK) + 1, bool)
        for start, end in stretches:
            inside[max(round(start / _TICK), 0) : round(end / _TICK)] = True
        return inside

    def _cut(self, window: Stretch) -> np.ndarray:
        return self._samples[round(window.start * RATE) : round(window.end * RATE)]

    def _quietest(self, start: float, end: float) -> float:
        """A time between these: in a pause if there is one, and else where the sound is faintest."""
        tick, width = round(_TICK * RATE), round(_PAUSE_WIDTH / _TICK)
        first, stop = round(start / _TICK), round(end / _TICK)
        energy = np.square(self._samples[first * tick : stop * tick]).reshape(-1, tick).mean(axis=1)
        cost = energy / (energy.max() + 1) + self._is_speech[first:stop]
        return int(first + np.convolve(cost, np.ones(width), "valid").argmin() + width // 2) * _TICK

    def _halves(self, window: Stretch) -> list[Stretch]:
        middle = self._quietest(window.start + window.seconds / 4, window.end - window.seconds / 4)
        return [Stretch(window.start, middle), Stretch(middle, window.end)]

    def _around(self, stretch: Stretch) -> Stretch:
        """A window for a second try. The start of a louder word beside it would drown it again."""
        start, end, last = *stretch, len(self._samples) / RATE
        return Stretch(
            self._quietest(start - _RETRY_MARGIN, start + _PAUSE_WIDTH) if start > _RETRY_MARGIN else 0,
            self._quietest(end - _PAUSE_WIDTH, end + _RETRY_MARGIN)
            if end + _RETRY_MARGIN + _TICK < last
            else last,
        )

    def hear(self, window: Stretch, is_retry: bool = False) -> None:
        if not (self._is_speech & self._ticks([window])).any():
            return
        samples = self._cut(window)
        if is_retry:
            samples = samples * (_RETRY_PEAK / max(np.abs(samples).max(), 1))
        found = self._heard_in(window, samples, False)
        if _has_failed(found) and window.seconds < _SPLIT_LOOPS_FROM:
            found = self._heard_in(window, samples, True)
            has_failed = found.is_cut_off
        else:
            has_failed = _has_failed(found)
        if has_failed and window.seconds >= 2 * _SHORTEST_PART:
            for half in self._halves(window):
                self.hear(half, is_retry)
        elif not has_failed:  # nobody says so much in so short a time
            self.windows.append(found if is_retry else self._to_the_end(window, samples, found))

    def _heard_in(self, window: Stretch, samples: np.ndarray, is_fallback: bool) -> Hypothesis:
        found = self._hear(samples, is_fallback)
        return found._replace(words=[self._placed(word, window.start) for word in found.words])

    def _placed(self, word: TimedWord, offset: float) -> TimedWord:
        """Alignment gives each pause to a word beside it, so a word keeps only its longest part in speech."""
        start, end = word.start + offset, word.end + offset
        parts = [Stretch(max(start, stretch.start), min(end, stretch.end)) for stretch in self.stretches]
        if _named_characters(word.label) and (
            said := [part for part in parts if part.seconds > _TIMING_SLACK]
        ):
            return word._replace(start=said[0].start, end=said[-1].end)  # it may hold pauses
        longest = max(parts, key=lambda part: part.seconds)
        return (
            word._replace(start=longest.start, end=longest.end)
            if longest.seconds > 0
            else word._replace(start=start, end=end)
        )

    def _to_the_end(self, window: Stretch, samples: np.ndarray, found: Hypothesis) -> Hypothesis:
        """The thinned window sometimes ends a sentence after its first words. The plain one then serves."""
        in_window = self._is_speech & self._ticks([window])

        def missed(hypothesis: Hypothesis) -> int:
            return int((in_window & ~self._covered(hypothesis.words)).sum())

        if missed(found) < max(_SHORTEST_GAP / _TICK, _MOST_MISSED * np.count_nonzero(in_window)):
            return found
        plain = self._heard_in(window, samples, True)
        return plain if not _has_failed(plain) and missed(plain) < missed(found) else found

    def _covered(self, words: Sequence[TimedWord]) -> np.ndarray:
        """A word without length was not found by the alignment, so its time says nothing."""
        return self._ticks([_accounted_for(word) for word in words if word.end > word.start])

    def words(self) -> list[TimedWord]:
        return [word for window in self.windows for word in window.words]

    def hear_again(self, stretch: Stretch) -> bool:
        """Whether that gave words. Those after it, which alignment had drawn into it, make way for them."""
        earlier = len(self.windows)
        self.hear(self._around(stretch), is_retry=True)
        if not (ends := [word.end for window in self.windows[earlier:] for word in window.words]):
            return False
        for window in self.windows[:earlier]:
            window.words[:] = [
                word._replace(start=max(word.start, *ends), end=max(word.end, *ends))
                if _accounted_for(word).start >= stretch.start
                else word
                for word in window.words
            ]
        return True

    def unheard(self) -> Iterator[Stretch]:
        """The speech in which no word was placed."""
        ends, covered = np.array([word.end for word in self.words()]), self._covered(self.words())
        spelt = self._covered([word for word in self.words() if _named_characters(word.label)])
        for stretch in self.stretches:
            has_word = (
                (ends > stretch.start + _TIMING_SLACK) & (ends < stretch.end + _LONGEST_WORD / 2)
            ).any()
            has_word |= spelt[round((stretch.start + stretch.end) / 2 / _TICK)]
            if not has_word and stretch.seconds >= _SHORTEST_UNHEARD:
                yield stretch
                continue
            for first, stop in runs(self._ticks([stretch]) & ~covered):
                if (stop - first) * _TICK >= _SHORTEST_GAP:
                    yield Stretch(first * _TICK, stop * _TICK)


def speech_in(samples: np.ndarray) -> tuple[int, int]:
    """The first sample and the stop of what `listen` gives to the model; all, if it finds no speech."""
    if not (phrases := list(_phrases(speech_stretches(samples), len(samples) / RATE))):
        return 0, len(samples)
    return round(phrases[0].start * RATE), round(phrases[-1].end * RATE)


def listen(samples: np.ndarray, hear: Hear) -> Heard:
    """Hear up to one window of samples, at 16 kHz and on the int16 scale."""
    listener, seconds = _Listener(samples, hear), len(samples) / RATE
    for phrase in _phrases(listener.stretches, seconds):
        listener.hear(phrase)
    unheard, tried = list[Stretch](), set[Stretch]()
    # A second try may itself end early, and leave a shorter stretch.
    while stretch := next((stretch for stretch in listener.unheard() if stretch not in tried), None):
        tried.add(stretch)
        if not listener.hear_again(stretch):
            unheard.append(stretch)
    windows = [window for window in listener.windows if window.words]
    return Heard(sorted(windows, key=lambda window: window.words[0].end), unheard)
