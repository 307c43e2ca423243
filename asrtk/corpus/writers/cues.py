"""Grouping timed words into subtitle cues, which break at phrases and never overlap."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

from asrtk.language.phrases import ends_sentence, phrase_starts, strength_of_break

# Broadcasters' usual limits. A Chinese or Japanese character is two columns wide.
_LINE_COLUMNS, _LONGEST_SECONDS, _LONGEST_PAUSE = 42, 6.0, 0.7
# Costs, against that of the worst break between two cues, which is 1. Round figures, not fitted.
_CUE_COST, _SHORT_CUE_COST, _UNEVEN_LINES_COST, _LINE_BREAK_SHARE = 0.1, 0.5, 0.25, 0.6


class TimedUnit(NamedTuple):
    text: str
    start: float
    end: float
    joined: bool = False  # no space stands before it


class Cue(NamedTuple):
    text: str  # one line or two
    start_ms: int
    end_ms: int


def _columns(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(character) in "WF" for character in text)


def _text_of(units: Sequence[TimedUnit]) -> str:
    return "".join(unit.text if unit.joined else " " + unit.text for unit in units).lstrip(" ")


def _sentences(units: Sequence[TimedUnit]) -> Iterator[Sequence[TimedUnit]]:
    """A long pause ends one too."""
    first = 0
    for stop, (last, following) in enumerate(pairwise(units), 1):
        is_closing_mark = not re.search(r"\w", following.text) and following.text not in "-–—«"
        if following.start - last.end > _LONGEST_PAUSE or (ends_sentence(last.text) and not is_closing_mark):
            yield units[first:stop]
            first = stop
    if units:
        yield units[first:]


def _unbreakable(units: Sequence[TimedUnit]) -> list[TimedUnit]:
    """Join the characters of a script without spaces into words or short phrases, as long as those fit."""
    starts, pieces = phrase_starts([(unit.text, unit.joined) for unit in units]), list[TimedUnit]()
    for position, unit in enumerate(units):
        if (
            pieces
            and position not in starts
            and _columns(pieces[-1].text + unit.text) <= _LINE_COLUMNS
            and unit.end - pieces[-1].start <= _LONGEST_SECONDS
        ):
            pieces[-1] = pieces[-1]._replace(text=pieces[-1].text + unit.text, end=unit.end)
        else:
            pieces.append(unit)
    return pieces


def _break_cost(before: TimedUnit, after: TimedUnit) -> float:
    pause = min(max(after.start - before.end, 0) / _LONGEST_PAUSE, 1)
    return (1 - strength_of_break(before.text, after.text, after.joined)) * (1 - pause)


def _laid_out(pieces: Sequence[TimedUnit]) -> list[tuple[str, float, float]]:
    """The cheapest division of a sentence into cues and lines, by dynamic programming."""
    break_costs = [0.0, *starmap(_break_cost, pairwise(pieces)), 0.0]
    edges = [0, *accumulate(_columns(piece.text) + (not piece.joined) for piece in pieces)]

    def width(first: int, stop: int) -> int:
        return edges[stop] - edges[first] - (not pieces[first].joined)

    def fits_line(first: int, stop: int) -> bool:
        return stop == first + 1 or width(first, stop) <= _LINE_COLUMNS

    def line_break(first: int, stop: int) -> tuple[float, int]:
        """Its cost and place, which is `stop` if one line is enough."""
        if fits_line(first, stop):
            return 0.0, stop
        choices = (
            (
                _LINE_BREAK_SHARE * break_costs[middle]
                + _UNEVEN_LINES_COST * ((width(first, middle) - width(middle, stop)) / _LINE_COLUMNS) ** 2,
                middle,
            )
            for middle in range(first + 1, stop)
            if fits_line(first, middle) and fits_line(middle, stop)
        )
        return min(choices, default=(math.inf, stop))

    best = [(0.0, 0, 0)]  # for each end of a cue: the cost so far, the cue's first piece, and its line break
    for stop in range(1, len(pieces) + 1):
        choices: list[tuple[float, int, int]] = []
        for first in reversed(range(stop)):
            cost, middle = line_break(first, stop)
            if choices and (
                cost == math.inf or pieces[stop - 1].end - pieces[first].start > _LONGEST_SECONDS
            ):
                break
            cost += _CUE_COST + _SHORT_CUE_COST * max(1 - width(first, stop) / _LINE_COLUMNS, 0) ** 2
            choices.append((best[first][0] + cost + break_costs[stop], first, middle))
        best.append(min(choices))
    laid_out, stop = [], len(pieces)
    while stop:
        _, first, middle = best[stop]
        lines = filter(None, [_text_of(pieces[first:middle]), _text_of(pieces[middle:stop])])
        laid_out.append(("\n".join(lines), pieces[first].start, pieces[stop - 1].end))
        stop = first
    return laid_out[::-1]


def cues_of(units: Iterable[TimedUnit]) -> list[Cue]:
    """Where the words' times overlap, a cue ends as the next one starts. None is empty in time."""
    cues: list[Cue] = []
    for sentence in _sentences([unit for unit in units if unit.text]):
        for text, start, end in _laid_out(_unbreakable(sentence)):
            start_ms, end_ms = round(1000 * start), round(1000 * min(end, start + _LONGEST_SECONDS))
            if cues and start_ms > cues[-1].start_ms:
                cues[-1] = cues[-1]._replace(end_ms=min(cues[-1].end_ms, start_ms))
            start_ms = max(start_ms, cues[-1].end_ms if cues else 0)
            cues.append(Cue(text, start_ms, max(end_ms, start_ms + 1)))
    return cues
