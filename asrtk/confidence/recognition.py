"""Recognising one utterance, with the confidence scores that fall out of the same pass."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asrtk.acoustic._scoring import Scorer
from asrtk.acoustic.model import Model
from asrtk.base.batch import check_cancelled, log
from asrtk.base.errors import UtteranceError
from asrtk.base.utterances import Timeline
from asrtk.confidence.best_state import BEST, Shortfalls
from asrtk.confidence.calibration import OF_LATTICES, Calibration, Clues
from asrtk.frontend.speech import Speech
from asrtk.language.spelling import fold
from asrtk.language.terms import Candidate, in_place_of
from asrtk.language.words import Unit, join_units, split_units
from asrtk.search.align import align
from asrtk.search.decoder import Decoder
from asrtk.search.graph import transcript_graph
from asrtk.search.lattice import Lattice
from asrtk.search.pieces import pieces


class ScoredWord(NamedTuple):
    label: str
    start: int
    stop: int
    posterior: float = 1.0
    log_odds: float = 0.0  # summed over its frames; lower is better
    joined: bool = False  # no space stands before it, as within a sentence of Chinese or Thai


def text_of(words: Iterable[ScoredWord]) -> list[str]:
    return join_units((word.label, word.joined) for word in words)


@dataclass
class Recognition:
    words: list[ScoredWord] = field(default_factory=list)
    log_odds: float = 0.0  # of the whole path
    frames: int = 0
    lattices: list[tuple[int, Lattice]] = field(default_factory=list)  # per piece, with its first frame
    calibration: Calibration | None = OF_LATTICES
    language: str | None = None  # as a code, from a model that tells languages apart
    # From a search without lattices: each window's best sentences, with their scores.
    sentence_lists: list[list[tuple[list[str], float]]] = field(default_factory=list)

    @property
    def probabilities(self) -> list[float]:
        """That each word is right."""
        return self.calibration(self.clues) if self.calibration else [word.posterior for word in self.words]

    @property
    def clues(self) -> list[Clues]:
        pauses = [max(later.start - word.stop, 0) for word, later in pairwise(self.words)]
        return [
            Clues.of(word.label, word.posterior, list(self._rivals(word.start, word.stop).values()), pause)
            for word, pause in zip(self.words, [*pauses, 0], strict=False)
        ]

    @property
    def labels(self) -> list[str]:
        return [word.label for word in self.words]

    @property
    def text(self) -> list[str]:
        """What stands between spaces. Each may be several of `words`, in a script without spaces."""
        return text_of(self.words)

    def _rivals(self, start: int, stop: int) -> dict[str | None, float]:
        begun = [piece for piece in self.lattices if piece[0] <= (start + stop - 1) // 2]
        if not begun:
            return {}
        first, lattice = begun[-1]
        return lattice.rivals(start - first, stop - first)

    def posterior(self, word: str, start: int, stop: int) -> float:
        """The posterior of any word, recognised or not."""
        return min(1.0, self._rivals(start, stop).get(word, 0.0))

    def best_sentences(self, count: int) -> list[tuple[list[str], float]]:
        best: list[tuple[list[str], float]] = [([], 0.0)]
        for endings in self.sentence_lists or [lattice.best_sentences(count) for _, lattice in self.lattices]:
            joined = ((words + more, score + extra) for words, score in best for more, extra in endings)
            best = sorted(joined, key=lambda entry: -entry[1])[:count]
        # A lattice joins words by time alone, so its best path can differ a little from the search's.
        chosen = next((entry for entry in best if entry[0] == self.text), (self.text, best[0][1]))
        return [chosen, *(entry for entry in best if entry is not chosen)][:count]


def _sharing_time(word: ScoredWord, stop: int, count: int) -> list[ScoredWord]:
    edges = np.linspace(word.start, stop, count + 1).astype(int).tolist()
    return [word._replace(start=start, stop=max(end, start + 1)) for start, end in pairwise(edges)]


def _closed_by(word: ScoredWord, marks: str) -> list[ScoredWord]:
    """Marks take the place of a comma that was written for the pause before them."""
    return [word._replace(label=word.label.rstrip(",，、،") + marks if marks else word.label)]


def with_terms(words: Sequence[ScoredWord], terms: Sequence[Candidate]) -> list[ScoredWord]:
    """Put each term, in the order of the text, in place of its words."""
    result = list(words)
    for first, stop, term in reversed(terms):
        heard = result[first:stop]
        labels = in_place_of([word.label for word in heard], term)
        if not fold("".join(labels)):  # a replacement by punctuation or by nothing
            result[max(first - 1, 0) : stop] = (
                _closed_by(result[first - 1], term or "".join(labels)) if first else []
            )
            continue
        # A lexicon's words are timed whole, in any script.
        units = split_units(labels) if len(labels) != len(heard) else [Unit(label) for label in labels]
        if len(units) != len(heard):
            heard = _sharing_time(heard[0], heard[-1].stop, len(units))
        units[0] = units[0]._replace(joined=heard[0].joined)
        result[first:stop] = [
            word._replace(label=unit.text, joined=unit.joined)
            for word, unit in zip(heard, units, strict=True)
        ]
    return result


def recognise(
    decoder: Decoder, model: Model, speech: Speech, posteriors: bool = False, background: str | None = None
) -> Recognition:
    frames = model.view(speech.frames)
    parts = pieces(speech.frames[:, model.front_end.cepstra.energy_column])
    mixture = None if background == BEST else background
    heard = search_pieces(
        decoder,
        speech,
        parts,
        lambda part: model.emission.scorer(frames[part], mixture),
        posteriors,
        bool(mixture),
    )
    if background == BEST:
        _score_against_best_states(heard, decoder, model, frames, parts)
    return heard


def _score_against_best_states(
    heard: Recognition, decoder: Decoder, model: Model, frames: np.ndarray, parts: list[slice]
) -> None:
    """The search keeps no states, so its words are aligned again. Means are scaled to sums over frames."""
    scored = []
    for part in parts:
        words = [word for word in heard.words if part.start <= word.start < part.stop]
        graph = transcript_graph([word.label for word in words], decoder.pronouncer)
        alignment = align(graph, model.units, model.emission.scorer(frames[part]))
        shortfalls = Shortfalls.of(model, frames[part], alignment)
        heard.log_odds += shortfalls.mean(0, part.stop - part.start) * (part.stop - part.start)
        for word in words:
            mean = shortfalls.mean(word.start - part.start, word.stop - part.start)
            scored.append(word._replace(log_odds=mean * (word.stop - word.start)))
    heard.words = scored


def search_pieces(
    decoder: Decoder,
    speech: Timeline,
    parts: list[slice],
    scorer_of: Callable[[slice], Scorer],
    posteriors: bool,
    background: bool,
) -> Recognition:
    result, failures = Recognition(frames=speech.frame_count), 0
    for piece in parts:
        check_cancelled()
        scorer = scorer_of(piece)
        try:
            hypothesis = decoder.decode(scorer, posteriors)
        except UtteranceError as error:
            failures += 1
            if failures == len(parts):
                raise
            log.warning(
                "%s: nothing is recognised from %.0f to %.0f s: %s",
                speech.id,
                *speech.times(piece.start, piece.stop),
                error,
            )
            continue
        behind = np.zeros(scorer.frame_count + 1)
        if background:
            np.cumsum(scorer.background(), dtype=np.float64, out=behind[1:])
            result.log_odds += behind[-1] - hypothesis.acoustic
        lattice = hypothesis.lattice
        if lattice is not None:
            result.lattices.append((piece.start, lattice))
        for label, start, stop, acoustic in hypothesis.words:
            posterior = lattice.posterior(label, start, stop) if lattice else 1.0
            log_odds = behind[stop] - behind[start] - acoustic if background else 0.0
            result.words.append(
                ScoredWord(label, piece.start + start, piece.start + stop, posterior, log_odds)
            )
    return result
