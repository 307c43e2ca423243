"""A typed or exported transcript of turns, each under a speaker's name, a time, or both."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from asrtk.base.batch import log
from asrtk.corpus.labels.cues import Cue, clock_seconds, untimed_cue
from asrtk.corpus.labels.speaker_labels import is_anonymous, may_be_name, split_at_labels, split_labels

_CLOCK = r"(?:\d{1,2}:)?\d{1,3}:[0-5]\d(?:[.,]\d{1,3})?"
_STAMP = (
    rf"(?P<bracket>[\[(])?(?P<start>{_CLOCK})(?:\s*(?:-*>|[-–—]|\t)\s*(?P<end>{_CLOCK}))?(?(bracket)[\])])"
)
_TIME_FIRST = re.compile(rf"{_STAMP}(?P<gap>\s*[-–—|:]\s+|\s+|$)(?P<rest>.*)")
_NAME_FIRST = re.compile(
    rf"\**\[?(?P<name>[^\[\]():：\t*]{{1,40}}?)\]?(?P<colon>[:：])?\**(?:\s+[-–—|•·])?(?:\s+|(?=[\[(]))"
    rf"{_STAMP}(?P<gap>\**\s*[:：](?!\d)\**\s*|\**\s+|\**$)(?P<rest>.*)"
)
_STAMP_IN_TEXT = re.compile(rf"[\[(]{_CLOCK}[\])]|#{_CLOCK}-\d#")
_CREDIT = re.compile(r"\(?Transcribed (by|with) \S*\.(ai|com)\b", re.IGNORECASE)
_LATEST_FIRST_SECONDS = 3600  # a later first time is the time of day, as meeting programs write it
_SHORTEST_TURN_SECONDS = 1.0
_MOST_TITLE_LINES = 8


@dataclass
class _Turn:
    speaker: str | None = None
    start: float | None = None
    end: float | None = None
    words: list[str] = field(default_factory=list)


def turn_cues(lines: list[str], path: Path) -> list[Cue]:
    """With times, a cue for each turn. Without, one cue of all the words."""
    lines = [part for line in lines if not _CREDIT.match(line) for part in split_at_labels(line)]
    turns = _turns(lines, path)
    starts = [turn.start for turn in turns if turn.start is not None]
    if starts and starts[0] < _LATEST_FIRST_SECONDS and starts == sorted(starts):
        return _timed_cues(turns)
    return [untimed_cue([Cue(turn.words, speaker=turn.speaker) for turn in turns], path)]


def opens_turn(line: str) -> bool:
    """Whether a line is a speaker's name or a time, whatever surrounds it."""
    line = line.strip()
    return bool(_heading(line)) or is_anonymous(line) or (line.endswith(":") and may_be_name(line[:-1]))


def _heading(line: str) -> tuple[_Turn, str, bool] | None:
    """The turn that a line opens with a time, the rest of the line, and whether the time cannot be speech."""
    if match := _TIME_FIRST.fullmatch(line):
        name, rest = "", match["rest"]
        is_certain = bool(match["bracket"] or match["end"]) or match["start"].startswith(("0:", "00:"))
    elif (match := _NAME_FIRST.fullmatch(line)) and may_be_name(match["name"].strip()):
        name, rest = match["name"].strip(), match["rest"]
        if rest and not (match["bracket"] or match["gap"].strip(" ") or is_anonymous(name)):
            return None  # as in `At 3:30 we left`
        is_set_apart = line[: match.start("start")].endswith(("  ", "\t", "[", "("))  # unlike `John 3:16`
        is_certain = is_set_apart or is_anonymous(name) or match["start"].startswith(("0:", "00:"))
    else:
        return None
    end = clock_seconds(match["end"]) if match["end"] else None
    return _Turn(name or None, clock_seconds(match["start"]), end), rest, is_certain


def _turns(lines: list[str], path: Path) -> list[_Turn]:
    headings = [_heading(line) for line in lines]
    bare_headings = [heading for heading in headings if heading and not heading[1]]
    are_headings = any(heading and heading[2] for heading in headings) or (
        1 < len(bare_headings) <= len(lines) / 2
    )
    if not are_headings or (len(lines) == 1 and not (headings[0] and headings[0][1])):
        headings = [None] * len(lines)
    texts = [heading[1] if heading else line for heading, line in zip(headings, lines, strict=True)]
    _mark_lone_names(texts, headings)
    spoken = [index for index, text in enumerate(texts) if text]
    labels = dict(zip(spoken, split_labels([texts[index] for index in spoken]), strict=True))
    turns, lines_before = [_Turn()], 0
    for index, heading in enumerate(headings):
        speaker, text = labels.get(index, (None, ""))
        if heading:
            if not turns[-1].words and turns[-1].start is None:  # the name stood on the line above
                heading[0].speaker = heading[0].speaker or turns[-1].speaker
            turns.append(heading[0])
        if speaker and (len(turns) == 1 or turns[-1].words or turns[-1].speaker):
            turns.append(_Turn(speaker))
        elif speaker:
            turns[-1].speaker = speaker
        turns[-1].words += _STAMP_IN_TEXT.sub(" ", text).split()
        lines_before += len(turns) == 1
    opening, *later = turns
    if opening.words and later and _is_title(opening, lines_before, later):
        log.info("%s: taking %r for a title, not speech", path, " ".join(opening.words)[:80])
        opening.words = []
    for previous, turn in pairwise(turns):
        turn.speaker = turn.speaker or previous.speaker
    return [turn for turn in turns if turn.words or turn.start is not None]


def _mark_lone_names(texts: list[str], headings: list[tuple[_Turn, str, bool] | None]) -> None:
    """Give a colon to each name that has no words after it: `Speaker 1`, or names that go with the times."""
    if len(texts) < 2:
        return
    is_bare_time = [bool(heading and not heading[0].speaker and not heading[1]) for heading in headings]
    times = [index for index, heading in enumerate(headings) if heading and not heading[0].speaker]
    names = {index for index, text in enumerate(texts) if is_anonymous(text)}
    for offset in 0, 1, -1:  # after the time, on the next line, or on the line above
        places = [index + offset for index in times if is_bare_time[index] == bool(offset)]
        words_at = [place + (2 if offset < 0 else 1) for place in places]
        if len(places) == len(times) and all(
            place >= 0 and below < len(texts) and may_be_name(texts[place]) and not headings[below]
            for place, below in zip(places, words_at, strict=True)
        ):
            names.update(places)
            break
    for index in names:
        texts[index] = f"[{texts[index]}]:"


def _is_title(opening: _Turn, line_count: int, later: list[_Turn]) -> bool:
    """Lines above the first turn are speech if they end as a sentence does and there is time for them."""
    if later[0].start is not None and later[0].start < _SHORTEST_TURN_SECONDS:
        return True
    ends_sentence = opening.words[-1].rstrip('"”»').endswith(tuple(".?!…。？！।؟"))
    return bool(later[0].speaker) and line_count <= _MOST_TITLE_LINES and not ends_sentence


def _timed_cues(turns: list[_Turn]) -> list[Cue]:
    """A turn lasts until the next time. One without a time of its own joins the turn before it."""
    groups: list[list[_Turn]] = []
    for turn in turns:
        if turn.start is not None or not groups:
            groups.append([])
        groups[-1].append(turn)
    cues = []
    for group, next_start in zip(groups, [*(group[0].start for group in groups[1:]), None], strict=True):
        start = group[0].start or 0.0
        end = group[0].end or next_start
        if end is not None and end <= start:  # two turns within one second
            end = start + _SHORTEST_TURN_SECONDS
        speakers = {turn.speaker for turn in group if turn.words}
        if words := [word for turn in group for word in turn.words]:
            cues.append(Cue(words, start, end, speakers.pop() if len(speakers) == 1 else None, loose=True))
    return cues
