"""How well a transcript matches its audio, for the utterance and for each word and phone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asrtk.acoustic._scoring import Scorer
from asrtk.acoustic.model import Model
from asrtk.base.errors import UtteranceError
from asrtk.confidence.best_state import BEST, Shortfalls
from asrtk.confidence.recognition import recognise
from asrtk.frontend.speech import Speech
from asrtk.language.compiling import word_loop
from asrtk.language.pronounce import Pronouncer
from asrtk.search.align import Alignment, Segment, align
from asrtk.search.decoder import Decoder, SearchOptions
from asrtk.search.graph import TranscriptGraph, transcript_graph
from asrtk.search.pieces import pieces

MEASURES = ("margin", "ratio", "log-odds", "posterior")
LEVELS = ("utterance", "word", "phone")
MAX_RIVAL_WORDS = 200  # a larger vocabulary gets the phone loop
_RIVAL_SENTENCES = 10
_UNPRUNED = 1e6


class Score(NamedTuple):
    level: str
    segment: Segment
    value: float


@dataclass(frozen=True, eq=False)
class ScoredPath:
    """A path's log-likelihood, so spread over its frames that any span can be summed."""

    cumulative: np.ndarray
    words: list[Segment]

    @classmethod
    def of(cls, alignment: Alignment, scorer: Scorer) -> "ScoredPath":
        emissions = scorer.scores_along(alignment.states).astype(np.float64)
        transitions = (alignment.score - emissions.sum()) / len(emissions)
        return cls(np.append(0, np.cumsum(emissions + transitions)), alignment.words())

    def over(self, segment: Segment) -> float:
        return float(self.cumulative[segment.stop] - self.cumulative[segment.start])

    def word_at(self, segment: Segment) -> str | None:
        middle = (segment.start + segment.stop - 1) // 2
        return next((word.label for word in self.words if word.start <= middle < word.stop), None)


def margin(transcript_score: float, rivals: Sequence[float]) -> float:
    """Jang, Jin and Yoo, eq. 3."""
    return (transcript_score - max(rivals)) / max(abs(transcript_score), 1e-9)


def ratio(transcript_score: float, rivals: Sequence[float]) -> float:
    """Their eq. 1 in logarithms, normalised as eq. 3 is."""
    return (transcript_score - float(np.mean(rivals))) / max(abs(transcript_score), 1e-9)


def lead(transcript_score: float, rivals: Sequence[float]) -> float:
    """The best rival's lead, in nats."""
    return max(rivals) - transcript_score


_COMPARISONS = {"margin": margin, "ratio": ratio, "lead": lead}


class ConfidenceScorer:
    """`decoder` gives the posteriors, and rival sentences for margin and ratio. Threads can share this."""

    def __init__(
        self, model: Model, pronouncer: Pronouncer, decoder: Decoder | None = None, background: str = "prior"
    ) -> None:
        self.units, self.search, self.pronouncer = model.units, model.search, pronouncer
        self.decoder, self.background = decoder, background

    @cached_property
    def word_graphs(self) -> dict[str, TranscriptGraph]:
        is_small_vocabulary = len(self.pronouncer.lexicon.entries) <= MAX_RIVAL_WORDS
        return (
            {word: transcript_graph([word], self.pronouncer) for word in self.pronouncer.spoken_words}
            if is_small_vocabulary
            else {}
        )

    @cached_property
    def _phone_loop(self) -> Decoder:
        phones = Pronouncer.of_phones(self.units)
        options = SearchOptions(lm_weight=2.0, word_penalty=0.0, beam=40.0, max_active=300)
        return Decoder(phones, word_loop(phones.spoken_words), self.search, options)

    def has_rival_words(self, words: Sequence[str]) -> bool:
        return len(words) == 1 and len(self.word_graphs) > 1

    def _aligned(self, graphs: Sequence[TranscriptGraph], scorer: Scorer) -> list[ScoredPath]:
        paths = []
        for graph in graphs:
            try:
                paths.append(
                    ScoredPath.of(
                        align(graph, self.units, scorer, _UNPRUNED if len(graph.words) == 1 else 300), scorer
                    )
                )
            except UtteranceError:
                continue  # too long for this audio, and so no rival
        return paths

    def _free_phones(self, model: Model, speech: Speech, scorer: Scorer) -> ScoredPath:
        phones = recognise(self._phone_loop, model, speech).text
        return ScoredPath.of(
            align(transcript_graph(phones, self._phone_loop.pronouncer), self.units, scorer), scorer
        )

    def _comparison(
        self,
        compare: Callable[[float, Sequence[float]], float],
        model: Model,
        speech: Speech,
        transcript_path: ScoredPath,
        scorer: Scorer,
    ) -> Callable[[str, Segment], float]:
        words = [word.label for word in transcript_path.words]
        graphs = []
        if self.decoder is not None:
            if len(pieces(speech.frames[:, 0])) == 1:
                sentences = recognise(self.decoder, model, speech, posteriors=True).best_sentences(
                    _RIVAL_SENTENCES
                )
                graphs = [
                    transcript_graph(other, self.pronouncer) for other, _ in sentences if other != words
                ]
        elif self.has_rival_words(words):
            graphs = [graph for word, graph in self.word_graphs.items() if word != words[0]]
        rivals = self._aligned(graphs, scorer)
        phone_loop_paths: list[ScoredPath] = []

        def score(level: str, segment: Segment) -> float:
            differing = [
                path
                for path in rivals
                if level == "utterance" or path.word_at(segment) != transcript_path.word_at(segment)
            ]
            if not differing and not phone_loop_paths:
                phone_loop_paths.append(self._free_phones(model, speech, scorer))
            return compare(
                transcript_path.over(segment), [path.over(segment) for path in differing or phone_loop_paths]
            )

        return score

    def scores(
        self,
        model: Model,
        speech: Speech,
        graph: TranscriptGraph,
        measure: str,
        levels: Sequence[str] = ("utterance",),
    ) -> list[Score]:
        needs_mixture = measure == "log-odds" and self.background != BEST
        scorer = model.scorer(speech.frames, self.background if needs_mixture else None)
        alignment = align(graph, self.units, scorer, _UNPRUNED if len(graph.words) == 1 else 300)
        transcript_path = ScoredPath.of(alignment, scorer)
        score: Callable[[str, Segment], float]
        if needs_mixture:
            background = ScoredPath(np.append(0, np.cumsum(scorer.background(), dtype=np.float64)), [])

            def score(level: str, segment: Segment) -> float:
                return (background.over(segment) - transcript_path.over(segment)) / (
                    segment.stop - segment.start
                )

        elif measure == "log-odds":
            shortfalls = Shortfalls.of(model, model.view(speech.frames), alignment)

            def score(level: str, segment: Segment) -> float:
                return shortfalls.mean(segment.start, segment.stop)

        elif measure == "posterior":
            assert self.decoder is not None
            recognition = recognise(self.decoder, model, speech, posteriors=True)
            posteriors = {word: recognition.posterior(*word) for word in transcript_path.words}

            def score(level: str, segment: Segment) -> float:
                overlapping = [
                    p
                    for word, p in posteriors.items()
                    if word.start < segment.stop and segment.start < word.stop
                ]
                return float(np.mean(overlapping)) if overlapping else float(not recognition.words)

        else:
            score = self._comparison(_COMPARISONS[measure], model, speech, transcript_path, scorer)
        segments = {
            "utterance": [Segment("-", 0, scorer.frame_count)],
            "word": transcript_path.words,
            "phone": alignment.phones(self.units),
        }
        return [
            Score(level, segment, score(level, segment)) for level in levels for segment in segments[level]
        ]
