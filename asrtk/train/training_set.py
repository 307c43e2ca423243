"""The training utterances in batches, with the alignment that the latest pass gave them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, groupby
from typing import TypeVar

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import Accumulator, Posteriors, SpeakerStats, Weighting, total_of
from asrtk.base.batch import parallel_map
from asrtk.base.errors import UtteranceError
from asrtk.frontend.corpus import Corpus
from asrtk.frontend.dynamics import Projection, affine
from asrtk.frontend.speech import Speech
from asrtk.search.align import QUICK_BEAM, QUICK_POSTERIOR, state_posteriors
from asrtk.search.graph import TranscriptGraph

Result = TypeVar("Result")

_BATCH_FRAMES = 50_000
_CACHED_VALUES = 50_000_000  # 200 MB; later batches are read again on every pass


@dataclass(eq=False)
class Batch:
    indices: list[int] = field(default_factory=list)
    offsets: list[int] = field(default_factory=lambda: [0])
    graphs: list[TranscriptGraph] = field(default_factory=list)
    keeps_frames: bool = True
    frames: np.ndarray | None = None
    # Sorted by state, so that each block of frames that the kernels score is full.
    rows: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))
    states: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))
    shares: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))

    def spans(self) -> Iterator[tuple[int, slice]]:
        return zip(self.indices, map(slice, self.offsets, self.offsets[1:]), strict=True)

    def assign(self, rows: np.ndarray, states: np.ndarray, shares: np.ndarray) -> None:
        order = np.argsort(
            states.astype(np.uint16) if states.max(initial=0) < 2**16 else states, kind="stable"
        )
        self.rows, self.states, self.shares = (
            rows[order].astype(np.int32),
            states[order].astype(np.int32),
            shares[order],
        )


class TrainingSet:
    def __init__(self, corpus: Corpus, lengths: dict[int, int], jobs: int) -> None:
        self.corpus, self.jobs = corpus, jobs
        self.projection: Projection | None = None
        self.transforms: dict[str, np.ndarray] = {}
        self.batches = [Batch()]
        values = 0
        for index, length in lengths.items():
            if self.batches[-1].offsets[-1] > _BATCH_FRAMES:
                self.batches.append(Batch(keeps_frames=values < _CACHED_VALUES))
            self.batches[-1].indices.append(index)
            self.batches[-1].offsets.append(self.batches[-1].offsets[-1] + length)
            values += length * corpus.front_end.dimension
        self.unaligned: dict[int, UtteranceError] = {}

    def map(self, work: Callable[[Batch], Result]) -> Iterator[Result]:
        return parallel_map(work, self.batches, self.jobs)

    def set_graphs(self, graph_of: Callable[[int], TranscriptGraph]) -> None:
        for batch in self.batches:
            batch.graphs = [graph_of(index) for index in batch.indices]

    def sample(self, count: int) -> list[tuple[Speech, TranscriptGraph]]:
        """About `count` utterances, evenly spread."""
        pairs = [pair for batch in self.batches for pair in zip(batch.indices, batch.graphs, strict=True)]
        return [(self.corpus.speech(index), graph) for index, graph in pairs[:: max(1, len(pairs) // count)]]

    def set_view(self, projection: Projection | None, transforms: dict[str, np.ndarray]) -> None:
        self.projection, self.transforms = projection, transforms
        for batch in self.batches:
            batch.frames = None

    def untransformed(self, index: int) -> np.ndarray:
        frames = self.corpus.speech(index).frames
        return frames if self.projection is None else self.projection(frames)

    def frames(self, batch: Batch) -> np.ndarray:
        if batch.frames is not None:
            return batch.frames
        parts = []
        for index in batch.indices:
            frames, transform = self.untransformed(index), self.transforms.get(self.corpus.speakers[index])
            parts.append(frames if transform is None else affine(frames, transform))
        frames = np.concatenate(parts)
        batch.frames = frames if batch.keeps_frames else None
        return frames

    def realign(self, model: Model) -> tuple[float, np.ndarray]:
        """Run forward-backward. Returns the log-likelihood per frame and the counts of transitions."""

        def work(batch: Batch) -> np.ndarray:
            frames, totals = self.frames(batch), np.zeros(2 + model.units.transitions.size)
            parts = [(batch.rows[:0], batch.states[:0], batch.shares[:0])]
            for (index, span), graph in zip(batch.spans(), batch.graphs, strict=True):
                try:
                    found = state_posteriors(
                        graph,
                        model.units,
                        model.mixtures.scorer(frames[span]),
                        QUICK_BEAM,
                        totals[2:],
                        QUICK_POSTERIOR,
                    )
                except UtteranceError as error:
                    self.unaligned[index] = error
                    continue
                totals[:2] += found.log_likelihood, span.stop - span.start
                parts.append((found.frames + span.start, found.states, found.values))
            batch.assign(*map(np.concatenate, zip(*parts, strict=True)))
            return totals

        self.unaligned = {}
        totals = np.sum(list(self.map(work)), axis=0)
        if not totals[1]:
            self.report_unaligned()
            self.corpus.skips.require_some(0, self.corpus.name)
        return totals[0] / totals[1], totals[2:]

    def report_unaligned(self) -> None:
        for index, error in sorted(self.unaligned.items()):
            self.corpus.skips.add(self.corpus.ids[index], error)

    def batch_statistics(
        self,
        model: Model,
        batch: Batch,
        keep: np.ndarray | slice = slice(None),
        weighting: Weighting = Weighting(),
        observed: np.ndarray | None = None,
        frames: np.ndarray | None = None,
    ) -> SpeakerStats:
        accumulator, rows = Accumulator(model, weighting), batch.rows[keep]
        if len(rows):
            posteriors = Posteriors(
                0.0, np.arange(len(rows), dtype=np.int32), batch.states[keep], batch.shares[keep]
            )
            frames = self.frames(batch) if frames is None else frames
            accumulator.add(
                "",
                frames.take(rows, axis=0),
                posteriors,
                observed=None if observed is None else observed[rows],
            )
        return accumulator.result()

    def speaker_statistics(
        self, model: Model, weighting: Weighting = Weighting()
    ) -> Iterator[tuple[str, SpeakerStats]]:
        """Each speaker's statistics under the standing alignment. A speaker's utterances are adjacent."""

        def work(batch: Batch) -> list[tuple[str, SpeakerStats]]:
            speakers = [self.corpus.speakers[index] for index in batch.indices]
            numbers = {name: number for number, name in enumerate(dict.fromkeys(speakers))}
            speaker_of = np.repeat([numbers[name] for name in speakers], np.diff(batch.offsets))[batch.rows]
            frames = self.frames(batch)
            return [
                (name, self.batch_statistics(model, batch, speaker_of == number, weighting, frames=frames))
                for name, number in numbers.items()
            ]

        for name, group in groupby(chain.from_iterable(self.map(work)), key=lambda part: part[0]):
            parts = (stats for _, stats in group if stats.frames > 0)
            if (first := next(parts, None)) is not None:
                yield name, sum(parts, first)

    def statistics(self, model: Model, untransformed: bool = False) -> SpeakerStats:
        """The Gaussians' statistics under the standing alignment of states."""

        def work(batch: Batch) -> SpeakerStats:
            observed = (
                np.concatenate([self.untransformed(index) for index in batch.indices])
                if untransformed
                else None
            )
            return self.batch_statistics(model, batch, observed=observed)

        return total_of(self.map(work))
