"""SRT and WebVTT, without what is only there to be read.

pysubs2 1.8 is not used for these: it takes WebVTT's notes and cue names for words, drops its voices,
and merges a cue whose time it cannot read into the one before.
"""

import html
import re
from dataclasses import replace
from pathlib import Path

from asrtk.base.errors import AsrtkError
from asrtk.corpus.labels.captions import Caption, caption_cues
from asrtk.corpus.labels.cues import Cue
from asrtk.corpus.labels.speaker_labels import is_anonymous, may_be_name

_TIME = r"(?:(\d{1,3}):)?(\d{1,2}):(\d{1,2})(?:[,.:](\d{1,9}))?"
_TIMING = re.compile(rf"\s*{_TIME}\s*[-–—]{{1,3}} ?>\s*{_TIME}(\s.*)?")
_VOICE = re.compile(r"<v(?:\.[^\s>]*)?\s+([^<>]+)>")
_MARKUP = re.compile(r"<rt>[^<]*</rt>|<[^<>]*>|\{\\[^{}]*\}|\{/?[biu]\}")
_HIGHLIGHT = re.compile(r"<u>|<font color")
_WORD_TIME = re.compile(r"<\d\d:[\d:.]+><c>")  # automatic captions have these, and scroll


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
    captions = []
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
        captions.append(_caption(start, end, shown_lines))
    return caption_cues(_with_names_above(captions), is_rolling=True if _WORD_TIME.search(text) else None)


def _caption(start: float, end: float, marked_lines: list[str]) -> Caption:
    marked_text = " ".join(marked_lines)
    voices = {html.unescape(voice).strip() for voice in _VOICE.findall(marked_text)}
    highlight = _HIGHLIGHT.search(marked_text)
    lines = [html.unescape(_MARKUP.sub("", line)).strip() for line in marked_lines]
    return Caption(
        start,
        end,
        [line for line in lines if line],
        voices.pop() if len(voices) == 1 else None,
        highlight.start() if highlight else None,
    )


def _with_names_above(captions: list[Caption]) -> list[Caption]:
    """Meeting programs put the speaker's name on the first line of every cue."""
    if not all(len(caption.lines) > 1 and may_be_name(caption.lines[0]) for caption in captions):
        return captions
    names = {caption.lines[0] for caption in captions}
    are_full_names = len(captions) > 1 and all(name.istitle() and " " in name for name in names)
    if len(names) < len(captions) or are_full_names or all(map(is_anonymous, names)):
        return [replace(caption, lines=caption.lines[1:], speaker=caption.lines[0]) for caption in captions]
    return captions
