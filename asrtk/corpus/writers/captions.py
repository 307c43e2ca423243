"""Timed words as subtitles: SRT and WebVTT."""

import html
from collections.abc import Iterable, Iterator

from asrtk.corpus.writers.timings import Timed

_LONGEST_TEXT, _LONGEST_SECONDS, _LONGEST_PAUSE = 42, 6.0, 0.7  # the first is the usual line of broadcasters


def _cues(words: Iterable[Timed]) -> Iterator[Timed]:
    text, first, last = "", 0.0, 0.0
    for word, start, end in words:
        is_full = len(text) + len(word) >= _LONGEST_TEXT or end - first > _LONGEST_SECONDS
        if text and (is_full or start - last > _LONGEST_PAUSE or text[-1] in ".!?。！？"):
            yield text, first, last
            text = ""
        text, first, last = f"{text} {word}".lstrip(), first if text else start, end
    if text:
        yield text, first, last


def _clock(seconds: float, comma: str) -> str:
    whole, thousandths = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{comma}{thousandths:03}"


def srt(words: Iterable[Timed]) -> str:
    return "".join(
        f"{number}\n{_clock(start, ',')} --> {_clock(end, ',')}\n{text}\n\n"
        for number, (text, start, end) in enumerate(_cues(words), 1)
    )


def webvtt(words: Iterable[Timed]) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_clock(start, '.')} --> {_clock(end, '.')}\n{html.escape(text, False)}\n\n"
        for text, start, end in _cues(words)
    )
