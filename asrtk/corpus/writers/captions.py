"""Timed words as subtitles: SRT and WebVTT."""

import html
from collections.abc import Iterable, Iterator

from asrtk.corpus.writers.timings import Timed

_LONGEST_TEXT, _LONGEST_SECONDS, _LONGEST_PAUSE = 42, 6.0, 0.7  # the first is the usual line of broadcasters


def _cues(words: Iterable[Timed]) -> Iterator[Timed]:
    text, cue_start, cue_end = "", 0.0, 0.0
    for word, start, end in words:
        is_full = len(text) + len(word) >= _LONGEST_TEXT or end - cue_start > _LONGEST_SECONDS
        if text and (is_full or start - cue_end > _LONGEST_PAUSE or text[-1] in ".!?。！？"):
            yield text, cue_start, cue_end
            text = ""
        text, cue_start, cue_end = f"{text} {word}".lstrip(), cue_start if text else start, end
    if text:
        yield text, cue_start, cue_end


def _timestamp(seconds: float, decimal_mark: str) -> str:
    whole_seconds, milliseconds = divmod(round(seconds * 1000), 1000)
    hours, minutes = divmod(whole_seconds // 60, 60)
    return f"{hours:02}:{minutes:02}:{whole_seconds % 60:02}{decimal_mark}{milliseconds:03}"


def srt(words: Iterable[Timed]) -> str:
    return "".join(
        f"{number}\n{_timestamp(start, ',')} --> {_timestamp(end, ',')}\n{text}\n\n"
        for number, (text, start, end) in enumerate(_cues(words), 1)
    )


def webvtt(words: Iterable[Timed]) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_timestamp(start, '.')} --> {_timestamp(end, '.')}\n{html.escape(text, False)}\n\n"
        for text, start, end in _cues(words)
    )
