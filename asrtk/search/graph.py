"""One transcript as a graph of units, with variants, optional pauses and cross-word contexts."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from asrtk.acoustic.units import BEGIN, END, INTERNAL, SINGLE, Units
from asrtk.language.numerals import Readings
from asrtk.language.pronounce import Pronouncer
from asrtk.search._trellis import Trellis

OUTSIDE = -1  # as a link's source, the start; as its target, the end; as a place's word, a pause
PAUSE_SCORE = -0.7
_Leaving = dict[int, dict[int, list[int]]]  # the places that end a word, by right phone, then last phone


@dataclass(frozen=True, eq=False)
class TranscriptGraph:
    words: list[str]  # of every reading
    places: np.ndarray  # [4, places] int32: unit, phone, position in the word, index into `words`
    links: np.ndarray  # [2, links] int32: source and target places
    scores: np.ndarray  # [links] float32

    def trellis(self, units: Units) -> Trellis:
        return Trellis(units, self.places[0], self.links[0], self.links[1], self.scores)


class _Builder:
    def __init__(self, units: Units, pause_score: float) -> None:
        self.unit, self.silences, self.pause_score = units.contexts.unit, units.silences, pause_score
        self.pause = units.silences[0]
        self.places: list[tuple[int, int, int, int]] = []
        self.links: list[tuple[int, int]] = []
        self.scores: list[float] = []

    def place(self, unit: int, phone: int, position: int, word: int) -> int:
        self.places.append((unit, phone, position, word))
        return len(self.places) - 1

    def link(self, sources: Sequence[int], target: int, score: float = 0.0) -> None:
        for source in sources:
            self.links.append((source, target))
            self.scores.append(score)

    def pauses_after(self, sources: list[int]) -> list[int]:
        places = [
            self.place(self.unit(SINGLE, self.pause, phone, self.pause), phone, SINGLE, OUTSIDE)
            for phone in self.silences
        ]
        for place in places:
            self.link(sources + places, place, self.pause_score)
        return places

    def word(
        self,
        index: int,
        phones: tuple[int, ...],
        score: float,
        arriving: dict[int, list[int]],
        rights: Sequence[int],
        leaving: _Leaving,
    ) -> None:
        """Add a pronunciation. `arriving` is by left phone."""
        last = phones[-1]
        if len(phones) == 1:
            for left, sources in arriving.items():
                self.last_phone(index, SINGLE, left, last, sources, score, rights, leaving)
            return
        by_unit: dict[int, int] = {}
        for left, sources in arriving.items():
            unit = self.unit(BEGIN, left, phones[0], phones[1])
            if unit not in by_unit:
                by_unit[unit] = self.place(unit, phones[0], BEGIN, index)
            self.link(sources, by_unit[unit], score)
        previous = list(by_unit.values())
        for left, phone, right in zip(phones, phones[1:], phones[2:], strict=False):
            place = self.place(self.unit(INTERNAL, left, phone, right), phone, INTERNAL, index)
            self.link(previous, place)
            previous = [place]
        self.last_phone(index, END, phones[-2], last, previous, 0.0, rights, leaving)

    def last_phone(
        self,
        index: int,
        position: int,
        left: int,
        phone: int,
        sources: list[int],
        score: float,
        rights: Sequence[int],
        leaving: _Leaving,
    ) -> None:
        by_unit: dict[int, int] = {}
        for right in rights:
            unit = self.unit(position, left, phone, right)
            if unit not in by_unit:
                by_unit[unit] = self.place(unit, phone, position, index)
                self.link(sources, by_unit[unit], score)
            leaving[right].setdefault(phone, []).append(by_unit[unit])


def transcript_graph(
    words: Sequence[str | Readings], pronouncer: Pronouncer, pause_score: float = PAUSE_SCORE
) -> TranscriptGraph:
    """`words` must be in the lexicon's spellings. Several readings of one lie side by side."""
    build = _Builder(pronouncer.units, pause_score)
    pause, labels = build.pause, list[str]()
    slots = [((word,),) if isinstance(word, str) else word for word in words]

    def add(word: str, following: Iterable[str], before: _Leaving, paused: list[int], out: _Leaving) -> None:
        firsts = (phones[0] for next_word in following for phones, _ in pronouncer[next_word])
        rights = list(dict.fromkeys([pause, *firsts]))
        for phones, score in pronouncer[word]:
            arriving = dict(before[phones[0]])
            arriving[pause] = arriving.get(pause, []) + paused
            build.word(len(labels), phones, score, arriving, rights, out)
        labels.append(word)

    def pauses_after(leaving: _Leaving) -> list[int]:
        return build.pauses_after([place for places in leaving[pause].values() for place in places])

    leaving: _Leaving = defaultdict(dict)
    after_pause = [OUTSIDE, *build.pauses_after([OUTSIDE])]
    for slot, following in zip(slots, [*slots[1:], ()], strict=False):
        entering, leaving = leaving, defaultdict(dict)
        for reading in slot:
            before, paused = entering, after_pause
            for word, next_word in pairwise(reading):
                inner: _Leaving = defaultdict(dict)
                add(word, [next_word], before, paused, inner)
                before, paused = inner, pauses_after(inner)
            add(reading[-1], (next_reading[0] for next_reading in following), before, paused, leaving)
        after_pause = pauses_after(leaving)
    ends = after_pause + [place for places in leaving[pause].values() for place in places]
    build.link([place for place in ends if place != OUTSIDE], OUTSIDE)
    places, links = (np.array(rows, np.int32).T.copy() for rows in (build.places, build.links))
    return TranscriptGraph(labels, places, links, np.array(build.scores, np.float32))


def graph_as_typed(utterance: str, words: Sequence[str], pronouncer: Pronouncer) -> TranscriptGraph:
    """Raises UtteranceError if the words cannot be pronounced."""
    return transcript_graph(pronouncer.resolve(utterance, words), pronouncer)
