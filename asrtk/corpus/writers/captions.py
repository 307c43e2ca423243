"""Timed words as subtitles: SRT and WebVTT."""

import html
from collections.abc import Iterable

from asrtk.corpus.writers.cues import Cue, TimedUnit, cues_of


def _timestamp(milliseconds: int, decimal_mark: str) -> str:
    seconds, fraction = divmod(milliseconds, 1000)
    hours, minutes = divmod(seconds // 60, 60)
    return f"{hours:02}:{minutes:02}:{seconds % 60:02}{decimal_mark}{fraction:03}"


def _times(cue: Cue, decimal_mark: str) -> str:
    return f"{_timestamp(cue.start_ms, decimal_mark)} --> {_timestamp(cue.end_ms, decimal_mark)}"


def srt(words: Iterable[TimedUnit]) -> str:
    return "".join(
        f"{number}\n{_times(cue, ',')}\n{cue.text}\n\n" for number, cue in enumerate(cues_of(words), 1)
    )


def webvtt(words: Iterable[TimedUnit]) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_times(cue, '.')}\n{html.escape(cue.text, False)}\n\n" for cue in cues_of(words)
    )
