"""A whole recording through Whisper, a window at a time."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from asrtk.base.batch import log
from asrtk.confidence.calibration import OF_WHISPER
from asrtk.confidence.recognition import Recognition, ScoredWord
from asrtk.corpus.waveforms import Waveform
from asrtk.language.codes import is_in_another_script, language_code
from asrtk.language.words import join_units
from asrtk.neural.whisper.listening import Hear, Hypothesis, TimedWord, listen

_LEAST_PROBABILITY = 1e-100
_LONGEST_NAME = 2  # words, that may well stand alone in a foreign script
_OTHER_SCRIPT = 0.05  # by which it multiplies each letter's probability


def _in_frames(words: Iterable[TimedWord], speech: Waveform, first_frame: int) -> Iterable[ScoredWord]:
    for word in words:
        start, stop = (min(first_frame + speech.frame_at(time), speech.frame_count - 1) for time in word[1:3])
        cost = -math.log(max(word.probability, _LEAST_PROBABILITY))
        yield ScoredWord(
            word.label, start, max(stop, start + 1), math.exp(-cost / len(word.label)), cost, word.joined
        )


def _doubted_by_script(window: Hypothesis) -> list[TimedWord]:
    """A small model writes a language that it hardly knows in some other script, and is sure of it."""
    text, language = "".join(word.label for word in window.words), language_code(window.language)
    if language and len(window.words) > _LONGEST_NAME and is_in_another_script(text, language):
        return [
            word._replace(probability=word.probability * _OTHER_SCRIPT ** len(word.label))
            for word in window.words
        ]
    return window.words


def _warn_of(unheard: Sequence[tuple[float, float]], speech: Waveform, first_frame: int) -> None:
    offset = speech.times(first_frame, first_frame)[0]
    for start, end in unheard:
        log.warning(
            "%s: no words are heard in the speech from %.1f to %.1f s",
            speech.id,
            offset + start,
            offset + end,
        )


def words_heard(samples: np.ndarray, hear: Hear) -> list[str]:
    """In at most one window of samples."""
    words = sorted(
        (word for window in listen(samples, hear).windows for word in window.words),
        key=lambda word: word.start,
    )
    return join_units((word.label, word.joined) for word in words)


def recognise(speech: Waveform, hear: Hear, window_seconds: float) -> Recognition:
    result, words_by_language = Recognition(frames=speech.frame_count, calibration=OF_WHISPER), Counter[str]()
    for first_frame, samples, _ in speech.pieces(window_seconds):
        heard = listen(samples, hear)
        _warn_of(heard.unheard, speech, first_frame)
        for window in heard.windows:
            result.words += _in_frames(_doubted_by_script(window), speech, first_frame)
            result.sentence_lists.append(window.sentences)
            words_by_language[window.language] += len(window.words)
    if result.words:
        result.language = words_by_language.most_common(1)[0][0]
    else:
        log.info("%s: no speech is heard", speech.id)
    # A second try adds words in the midst of a window's.
    result.words.sort(key=lambda word: word.start)
    result.log_odds = sum(word.log_odds for word in result.words)
    return result
