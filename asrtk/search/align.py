"""Forced alignment and state posteriors, with a wider beam where a narrow one fails."""

from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from asrtk.acoustic._scoring import Scorer
from asrtk.acoustic.statistics import Posteriors
from asrtk.acoustic.units import Units
from asrtk.base.errors import UtteranceError
from asrtk.search._trellis import Trellis
from asrtk.search.graph import OUTSIDE, TranscriptGraph

BEAM = 300.0
# For training and adaptation, which align the same speech many times.
QUICK_BEAM, QUICK_POSTERIOR = 150.0, 0.01
_SMALLEST_POSTERIOR = 1e-5
_RETRY_FACTOR = 5
_WIDEST_SUMMING_BEAM = 650.0  # forward-backward works with probabilities, which underflow past this
_LONGEST_SUMMED = 6000  # frames; forward-backward keeps every token, so longer speech gets Viterbi


class Segment(NamedTuple):
    label: str
    start: int
    stop: int


def _runs(values: np.ndarray) -> list[tuple[int, int]]:
    edges = [0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]
    return list(zip(edges, edges[1:], strict=False))


@dataclass(frozen=True, eq=False)
class Alignment:
    graph: TranscriptGraph
    score: float
    places: np.ndarray  # [frames]
    states: np.ndarray  # [frames] tied states

    def words(self) -> list[Segment]:
        word = self.graph.places[3, self.places]
        return [
            Segment(self.graph.words[word[start]], start, stop)
            for start, stop in _runs(word)
            if word[start] != OUTSIDE
        ]

    def phones(self, units: Units, with_pauses: bool = False) -> list[Segment]:
        _, phone, _, word = self.graph.places[:, self.places]
        return [
            Segment(units.lexicon_phones[phone[start]], start, stop)
            for start, stop in _runs(self.places)
            if with_pauses or word[start] != OUTSIDE
        ]

    def posteriors(self) -> Posteriors:
        return Posteriors.along(self.states, self.score)


def _explain_failure(trellis: Trellis, scorer: Scorer) -> NoReturn:
    if trellis.fewest_frames() > scorer.frame_count:
        detail = f"{scorer.frame_count} frames, and they need {trellis.fewest_frames()}"
        raise UtteranceError("too short for its words", detail)
    raise UtteranceError("does not align", "the transcript does not fit the audio, even with a wider beam")


def align(graph: TranscriptGraph, units: Units, scorer: Scorer, beam: float = BEAM) -> Alignment:
    trellis = graph.trellis(units)
    for width in (beam, _RETRY_FACTOR * max(beam, BEAM)):
        if result := trellis.viterbi(scorer, width):
            return Alignment(graph, *result)
    _explain_failure(trellis, scorer)


def state_posteriors(
    graph: TranscriptGraph,
    units: Units,
    scorer: Scorer,
    beam: float = BEAM,
    transitions: np.ndarray | None = None,
    least: float = _SMALLEST_POSTERIOR,
) -> Posteriors:
    """Run forward-backward, and add the expected moves to `transitions`."""
    if scorer.frame_count <= _LONGEST_SUMMED:
        trellis = graph.trellis(units)
        for width in sorted({min(beam, _WIDEST_SUMMING_BEAM), _WIDEST_SUMMING_BEAM}):
            if result := trellis.forward_backward(scorer, width, transitions, least):
                return Posteriors(*result)
    return align(graph, units, scorer, beam).posteriors()
