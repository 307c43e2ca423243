"""SRT and WebVTT, without what is only there to be read.

pysubs2 1.8 is not used: it takes WebVTT's notes and cue names for words, drops its voices, and merges
a cue whose time it cannot read into the one before.
"""

import html
import re
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.corpus.labels.cues import Cue
from asrtk.language.spelling import fold, without_annotations

_TIME = r"(?:(\d{1,3}):)?(\d{1,2}):(\d{1,2})(?:[,.:](\d{1,9}))?"
_TIMING = re.compile(rf"\s*{_TIME}\s*[-–—]{{1,3}} ?>\s*{_TIME}(\s.*)?")
_VOICE = re.compile(r"<v(?:\.[^\s>]*)?\s+([^<>]+)>")
_MARKUP = re.compile(r"<rt>[^<]*</rt>|<[^<>]*>|\{\\[^{}]*\}|\{/?[biu]\}")
_SUNG = re.compile(r"[♪♫][^♪♫]*[♪♫]?")
_SPEAKER_PREFIX = re.compile(r"^(?:[-–—]+|>>+)?\s*(?:(?:[A-Z][A-Z.' ]{1,20}\d*|Speaker \d+):\s)?")
_ROLLING_SECONDS = 0.05


def is_subtitles(text: str) -> bool:
    return text.startswith("WEBVTT") or any(map(_TIMING.fullmatch, text[:400].split("\n")[:6]))


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    return round(3600 * int(hours or 0) + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}"), 6)


def _shown_lines(lines: list[str], is_vtt: bool) -> list[str]:
    """The text among the lines from one timing to the next."""
    blocks = [block for block in "\n".join(lines).rstrip(" ").split("\n\n") if block.strip()]
    if is_vtt:  # later blocks are notes, or the next cue's name
        blocks = blocks[:1] if lines and (lines[0] or lines[-1] == "") else []
        blocks = [block for block in blocks if not re.match(r"\s*(NOTE|STYLE|REGION)\b", block)]
    return [line.strip() for block in blocks for line in block.split("\n") if line.strip()]


def subtitle_cues(text: str, path: Path) -> list[Cue]:
    lines, is_vtt = text.split("\n"), text.startswith("WEBVTT")
    timing_lines = [
        timing_line for timing_line, line in enumerate(lines) if "-->" in line or _TIMING.fullmatch(line)
    ]
    cues: list[Cue] = []
    previous_lines, previous_end = list[str](), -1.0
    # Automatic captions scroll: they time each word, and repeat the line above.
    is_rolling = re.search(r"<\d\d:[\d:.]+><c>", text) is not None
    for timing_line, next_timing_line in zip(timing_lines, [*timing_lines[1:], None], strict=False):
        if not (timing := _TIMING.fullmatch(lines[timing_line])):
            raise AsrtkError(
                f"{path}, line {timing_line + 1}: expected `00:00:01,000 --> 00:00:02,500`, "
                f"found {lines[timing_line][:80]!r}"
            )
        start, end = _seconds(*timing.groups()[:4]), _seconds(*timing.groups()[4:8])
        if end < start:
            raise AsrtkError(
                f"{path}, line {timing_line + 1}: a cue cannot run from {start:g} s to {end:g} s"
            )
        shown_lines = _shown_lines(lines[timing_line + 1 : next_timing_line], is_vtt)
        if (
            next_timing_line
            and shown_lines
            and shown_lines[-1].isdecimal()
            and (not is_vtt or lines[next_timing_line - 1] == shown_lines[-1])
        ):
            shown_lines.pop()  # the next cue's number
        voices = set(_VOICE.findall(" ".join(shown_lines)))
        plain_lines = [
            _SPEAKER_PREFIX.sub("", html.unescape(_MARKUP.sub("", line)).strip()) for line in shown_lines
        ]
        new_lines = [
            line
            for line in plain_lines
            if not (is_rolling and start - previous_end < _ROLLING_SECONDS and line in previous_lines)
        ]
        previous_lines, previous_end = plain_lines, end
        words = _SUNG.sub(" ", " ".join(new_lines)).split()
        if end > start and any(map(fold, without_annotations(words))):
            cues.append(
                Cue(words, start, end, voices.pop().strip() if len(voices) == 1 else None, loose=True)
            )
    return sorted(cues, key=lambda cue: cue.start)
