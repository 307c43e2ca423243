"""One part of the training speech, with its frames and its cached alignment."""

import functools
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from asrtk.acoustic.model import Lazy, Model
from asrtk.acoustic.statistics import Accumulator, Posteriors, SpeakerStats, Weighting
from asrtk.acoustic.units import Units
from asrtk.base.errors import UtteranceError
from asrtk.base.spill import Spill
from asrtk.frontend.corpus import Corpus
from asrtk.frontend.dynamics import affine
from asrtk.language.lexicon import Lexicon
from asrtk.language.pronounce import Pronouncer
from asrtk.search.align import QUICK_BEAM, QUICK_POSTERIOR, align, state_posteriors
from asrtk.search.graph import TranscriptGraph, transcript_graph
from asrtk.train.progress import ANYONE, Part, Progress, Sums, TransformedModel
from asrtk.train.tying import frame_contexts

_NARROW_BEAM = 110.0  # a model fits its training speech well; what fails is tried again with a wider one
_GOLDEN = (5**0.5 - 1) / 2


class CachedAlignment(NamedTuple):
    """The alignment that stands until the next one is made: each state's posterior at each frame.

    Sorted by state, so that each block of frames that the kernels score is full.
    """

    rows: np.ndarray
    states: np.ndarray
    shares: np.ndarray
    alignment_sums: Sums  # what aligning showed

    @classmethod
    def of(
        cls, rows: np.ndarray, states: np.ndarray, shares: np.ndarray, alignment_sums: Sums
    ) -> "CachedAlignment":
        order = np.argsort(
            states.astype(np.uint16) if states.max(initial=0) < 2**16 else states, kind="stable"
        )
        return cls(
            rows[order].astype(np.int32), states[order].astype(np.int32), shares[order], alignment_sums
        )

    def within(self, span: slice) -> "CachedAlignment":
        keep = np.flatnonzero((self.rows >= span.start) & (self.rows < span.stop))
        return CachedAlignment(
            self.rows[keep] - int(span.start), self.states[keep], self.shares[keep], self.alignment_sums
        )


def _beam(progress: Progress) -> float:
    return _NARROW_BEAM if progress.notes.get("narrow_beam") else QUICK_BEAM


class TrainingBatch:
    def __init__(self, corpus: Corpus, part: Part, cache: Spill) -> None:
        self.corpus, self.part, self._cache = corpus, part, cache
        self.offsets = np.cumsum([0, *part.lengths])

    def _slot(self, name: str) -> str:
        return f"{name}.{self.part.utterances_before}"

    def spans(self) -> Iterator[tuple[int, slice]]:
        return zip(self.part.indices, map(slice, self.offsets, self.offsets[1:]), strict=True)

    def aligned_spans(self, progress: Progress) -> Iterator[tuple[int, int, slice]]:
        """The position, index and frames of each utterance that the standing alignment covers.

        Each alignment takes another sample. An irrational step spreads it evenly over any list.
        """
        share = progress.notes.get("speech_share", 1)
        for position, (index, span) in enumerate(self.spans()):
            if (
                (self.part.utterances_before + position) * _GOLDEN + progress.aligned_at * 2**0.5
            ) % 1 < share:
                yield position, index, span

    def graphs(self, transformed: TransformedModel) -> list[TranscriptGraph]:
        def make() -> list[TranscriptGraph]:
            pronouncer = pronouncer_of(transformed.model)
            return [transcript_graph(words, pronouncer) for words in self.part.words]

        return self._cache.get(self._slot("graphs"), transformed.units_since, make)

    def projected(self, transformed: TransformedModel) -> np.ndarray:
        """The frames without the speakers' transforms."""
        projection = transformed.model.projection

        def make() -> np.ndarray:
            frames = (self.corpus.speech(index).frames for index in self.part.indices)
            return np.concatenate(list(frames if projection is None else map(projection, frames)))

        # A training finds one projection at most.
        return self._cache.get(self._slot("projected"), projection is None, make)

    def frames(self, transformed: TransformedModel) -> np.ndarray:
        if not (transforms := transformed.transforms):
            return self.projected(transformed)

        def make() -> np.ndarray:
            frames = self.projected(transformed).copy()
            for index, span in self.spans():
                if (
                    transform := transforms.get(self.corpus.speakers[index], transforms.get(ANYONE))
                ) is not None:
                    frames[span] = affine(frames[span], transform)
            return frames

        return self._cache.get(self._slot("frames"), transformed.frames_since, make)

    def contexts(self, progress: Progress) -> np.ndarray:
        """Each frame's context on the best path, or -1."""

        def make() -> np.ndarray:
            model, frames = progress.aligner.model, self.frames(progress.aligner)
            keys, graphs = np.full(len(frames), -1), self.graphs(progress.aligner)
            for position, _, span in self.aligned_spans(progress):
                scorer = model.mixtures.scorer(frames[span])
                with suppress(UtteranceError):  # the last pass names those that still fail
                    alignment = align(graphs[position], model.units, scorer, _beam(progress))
                    keys[span] = frame_contexts(alignment, model.units)
            return keys

        return self._cache.get(self._slot("contexts"), progress.aligned_at, make)

    def _forward_backward(self, progress: Progress) -> CachedAlignment:
        model, frames, graphs = (
            progress.aligner.model,
            self.frames(progress.aligner),
            self.graphs(progress.aligner),
        )
        totals, failures = np.zeros(2 + model.units.transitions.size), {}
        parts = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.float32))]
        for position, index, span in self.aligned_spans(progress):
            try:
                scorer = model.mixtures.scorer(frames[span])
                posteriors = state_posteriors(
                    graphs[position], model.units, scorer, _beam(progress), totals[2:], QUICK_POSTERIOR
                )
            except UtteranceError as error:
                failures[self.corpus.ids[index]] = [error.reason, error.detail]
                continue
            totals[:2] += posteriors.log_likelihood, span.stop - span.start
            parts.append((posteriors.frames + span.start, posteriors.states, posteriors.values))
        rows, states, shares = map(np.concatenate, zip(*parts, strict=True))
        return CachedAlignment.of(rows, states, shares, {"totals": totals, "unaligned": failures})

    def alignment(self, progress: Progress) -> CachedAlignment:
        def make() -> CachedAlignment:
            if progress.tied is None:
                return self._forward_backward(progress)
            (seen, states), keys = progress.tied, self.contexts(progress)
            places = np.searchsorted(seen, keys).clip(max=len(seen) - 1)
            rows = np.flatnonzero(seen[places] == keys)
            return CachedAlignment.of(rows, states[places[rows]], np.ones(len(rows), np.float32), {})

        return self._cache.get(self._slot("standing"), progress.aligned_at, make)

    def speaker_statistics(
        self, progress: Progress, weighting: Weighting = Weighting()
    ) -> Iterator[tuple[str, SpeakerStats]]:
        """Of the speakers who begin here. One who goes on in the next part has minutes of speech in this."""
        alignment, frames = self.alignment(progress), self.frames(progress.now)
        runs = groupby(self.spans(), lambda indexed_span: self.corpus.speakers[indexed_span[0]])
        for name, run in islice(runs, int(self.part.continues), None):
            spans = [span for _, span in run]
            span = slice(spans[0].start, spans[-1].stop)
            stats = statistics(progress.now.model, frames[span], alignment.within(span), weighting)
            if stats.frames > 0:
                yield name, stats


def pronouncer_of(model: Model) -> Pronouncer:
    return _pronouncer(model.units, model.lexicon)


@functools.lru_cache(1)
def _pronouncer(units: Units, lexicon: Lazy[Lexicon]) -> Pronouncer:
    return Pronouncer(units, lexicon.value)


def statistics(
    model: Model,
    frames: np.ndarray,
    alignment: CachedAlignment,
    weighting: Weighting = Weighting(),
    observed: np.ndarray | None = None,
) -> SpeakerStats:
    accumulator, rows = Accumulator(model, weighting), alignment.rows
    if len(rows):
        posteriors = Posteriors(0.0, np.arange(len(rows), dtype=np.int32), alignment.states, alignment.shares)
        accumulator.add_frames(frames, posteriors, None, model.mixtures.scorer(frames, rows=rows), observed)
    return accumulator.result()
