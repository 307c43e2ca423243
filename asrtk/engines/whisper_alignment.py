"""Timing a transcript by the words that Whisper hears in its audio."""

import math
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import pairwise

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrtk.base.errors import UtteranceError
from asrtk.confidence.recognition import ScoredWord
from asrtk.language.comparing import letters_compared
from asrtk.language.spelling import fold, romanised
from asrtk.language.words import makes_a_word
from asrtk.search.align import Segment

_LEAST_SHARE_HEARD = 0.2  # of a transcript's units, for the others to be placed between them
# Where few words are spelt right, the romanised letters may still show that the transcript is true.
_MOST_LETTERS_WRONG = 0.5
_MOST_UNITS_FOR_DIFFLIB = 5000  # it finds longer runs than edit distance does, but in quadratic time
_MOST_PAIRED = 3  # of misheard units in a row; that more are as many as those said may be chance
_UNHEARD_FRAMES = 15  # at most, that a unit takes of the pause in which it was not heard

Run = tuple[int, int, int]  # where it starts in the transcript and in what was heard, and its length


def _shared_runs(said: Sequence[str], heard: Sequence[str]) -> list[Run]:
    """The last is empty, at the end of both."""
    if len(said) <= _MOST_UNITS_FOR_DIFFLIB:
        return list(SequenceMatcher(None, said, heard, False).get_matching_blocks())
    return [(run.a, run.b, run.size) for run in Levenshtein.editops(said, heard).as_matching_blocks()]


def _is_heard(units: Sequence[str], labels: Sequence[str], runs: list[Run], language: str | None) -> bool:
    # Any two texts share single characters, so only runs as long as a word count.
    shared = sum(size for first, _, size in runs if makes_a_word(units[first : first + size]))
    if shared >= _LEAST_SHARE_HEARD * len(units):
        return True
    said, heard = map(romanised, letters_compared(units, labels, language))
    return Levenshtein.normalized_distance(said, heard) <= _MOST_LETTERS_WRONG


def _evenly(units: Sequence[str], start: int, stop: int) -> list[Segment]:
    edges = np.linspace(start, stop, len(units) + 1).astype(int).tolist()
    return list(map(Segment, units, edges, edges[1:]))


def _by_letters(units: Sequence[str], heard: Sequence[ScoredWord]) -> list[Segment]:
    """Share out the time of words that were misheard, or written in another script, by their letters."""
    said, spelt = (
        [romanised(text) or "?" for text in texts] for texts in (units, [word.label for word in heard])
    )
    edges = [
        np.linspace(word.start, word.stop, len(text) + 1) for word, text in zip(heard, spelt, strict=True)
    ]
    starts, stops = (
        np.concatenate([times[:-1] for times in edges]),
        np.concatenate([times[1:] for times in edges]),
    )
    said_edges = np.cumsum([0, *map(len, said)])
    # Between the letters that agree, the others are spread evenly.
    anchors: dict[int, float] = {0: 0}
    for run in Levenshtein.editops("".join(said), "".join(spelt)).as_matching_blocks():
        anchors |= {run.a + step: run.b + step for step in range(run.size)}
    anchors |= {0: 0, int(said_edges[-1]): len(starts)}
    places = np.interp(said_edges, list(anchors), list(anchors.values()))

    def frame(place: float, letter: int) -> int:
        return int(starts[letter] + (place - letter) * (stops[letter] - starts[letter]))

    return [
        Segment(unit, frame(first, math.floor(first)), frame(stop, max(math.ceil(stop) - 1, 0)))
        for unit, (first, stop) in zip(units, pairwise(places), strict=True)
    ]


def placed(units: Sequence[str], heard: Sequence[ScoredWord], language: str | None) -> list[Segment]:
    """Each unit takes the time of the one heard in its place, or its share of those between two such."""
    labels = [word.label for word in heard]
    runs = _shared_runs(*([fold(text, language) for text in texts] for texts in (units, labels)))
    if not heard or not _is_heard(units, labels, runs, language):
        raise UtteranceError("does not align", "too few of the transcript's words are heard")
    segments: list[Segment] = []
    heard_so_far = 0
    for said_start, heard_start, size in runs:
        unmatched, instead = units[len(segments) : said_start], heard[heard_so_far:heard_start]
        if len(unmatched) == len(instead) <= _MOST_PAIRED:
            segments += [
                Segment(unit, word.start, word.stop) for unit, word in zip(unmatched, instead, strict=True)
            ]
        elif instead:
            segments += _by_letters(unmatched, instead) if unmatched else []
        else:
            following = heard[heard_start].start if heard_start < len(heard) else None
            _place_unheard(segments, unmatched, following)
        heard_so_far = heard_start + size
        matched = zip(units[said_start : said_start + size], heard[heard_start:heard_so_far], strict=True)
        segments += [Segment(unit, word.start, word.stop) for unit, word in matched]
    return segments


def _place_unheard(segments: list[Segment], units: Sequence[str], following: int | None) -> None:
    """Add them in the pause before the `following` frame or, without one, share the last unit's time."""
    longest = _UNHEARD_FRAMES * len(units)
    if not segments:
        segments += _evenly(units, max((following or 0) - longest, 0), following or 0)
    elif following is not None and following - (start := segments[-1].stop) >= len(units):
        segments += _evenly(units, start, min(following, start + longest))
    else:
        last = segments.pop()
        segments += _evenly([last.label, *units], last.start, last.stop)
