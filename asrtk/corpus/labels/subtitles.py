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
_TURN = re.compile(r"^(?:[-–—]+|>>+)?\s*(?:(?:[A-Z][A-Z.' ]{1,20}\d*|Speaker \d+):\s)?")
_ROLLING_SECONDS = 0.05


def is_subtitles(text: str) -> bool:
    return text.startswith("WEBVTT") or any(map(_TIMING.fullmatch, text[:400].split("\n")[:6]))


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    return round(3600 * int(hours or 0) + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}"), 6)


def _shown(lines: list[str], is_vtt: bool) -> list[str]:
    """The text among the lines from one timing to the next."""
    blocks = [block for block in "\n".join(lines).rstrip(" ").split("\n\n") if block.strip()]
    if is_vtt:  # later blocks are notes, or the next cue's name
        blocks = blocks[:1] if lines and (lines[0] or lines[-1] == "") else []
        blocks = [block for block in blocks if not re.match(r"\s*(NOTE|STYLE|REGION)\b", block)]
    return [line.strip() for block in blocks for line in block.split("\n") if line.strip()]


def subtitle_cues(text: str, path: Path) -> list[Cue]:
    lines, is_vtt = text.split("\n"), text.startswith("WEBVTT")
    places = [number for number, line in enumerate(lines) if "-->" in line or _TIMING.fullmatch(line)]
    cues: list[Cue] = []
    before, reached = list[str](), -1.0
    # Automatic captions scroll: they time each word, and repeat the line above.
    scrolls = re.search(r"<\d\d:[\d:.]+><c>", text) is not None
    for number, following in zip(places, [*places[1:], None], strict=False):
        if not (timing := _TIMING.fullmatch(lines[number])):
            raise AsrtkError(
                f"{path}, line {number + 1}: expected `00:00:01,000 --> 00:00:02,500`, "
                f"found {lines[number][:80]!r}"
            )
        start, end = _seconds(*timing.groups()[:4]), _seconds(*timing.groups()[4:8])
        if end < start:
            raise AsrtkError(f"{path}, line {number + 1}: a cue cannot run from {start:g} s to {end:g} s")
        shown = _shown(lines[number + 1 : following], is_vtt)
        if (
            following
            and shown
            and shown[-1].isdecimal()
            and (not is_vtt or lines[following - 1] == shown[-1])
        ):
            shown.pop()  # the next cue's number
        voices = set(_VOICE.findall(" ".join(shown)))
        plain = [_TURN.sub("", html.unescape(_MARKUP.sub("", line)).strip()) for line in shown]
        fresh = [
            line for line in plain if not (scrolls and start - reached < _ROLLING_SECONDS and line in before)
        ]
        before, reached = plain, end
        words = _SUNG.sub(" ", " ".join(fresh)).split()
        if end > start and any(map(fold, without_annotations(words))):
            cues.append(
                Cue(words, start, end, voices.pop().strip() if len(voices) == 1 else None, loose=True)
            )
    return sorted(cues, key=lambda cue: cue.start)
