"""Summing each speaker's frames by Gaussian."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from asrtk.acoustic.statistics import Accumulator, SpeakerStats, Weighting, total_of
from asrtk.adapt.gather import Example, add_example
from asrtk.adaptation.steps import apply_chain, chain_digests
from asrtk.base.batch import log
from asrtk.base.utterances import Timeline
from asrtk.engines.capabilities import require_hmm
from asrtk.engines.interface import Words, expect
from asrtk.frontend.speech import Speech
from asrtk.store.speaker_files import POOLED_SPEAKER, StatsFile
from asrtk.workflows.batch import Batch
from asrtk.workflows.weighted import FrameWeights


def accumulate(batch: Batch, stats: Path, confidence: Path | None, weighting: Weighting, pool: bool) -> None:
    engine = require_hmm(batch.engine)
    model = engine.model
    _ = model.mixtures  # refuses a hybrid model
    weights = FrameWeights(confidence, batch.corpus)

    def gather(speaker: str, indices: Sequence[int]) -> tuple[str, SpeakerStats]:
        chain = batch.chains[speaker]
        accumulator = Accumulator(apply_chain(model, chain), weighting, in_runs=False)

        def add(index: int, speech: Timeline, words: Words) -> None:
            graph = engine.graph(speech.id, words)
            add_example(accumulator, Example(expect(speech, Speech), graph, weights.of(speech)))

        batch.transcribed(indices, add)
        return POOLED_SPEAKER if pool else speaker, replace(accumulator.result(), **chain_digests(chain))  # type: ignore[arg-type]

    def speakers() -> Iterator[tuple[str, SpeakerStats]]:
        used, frames, weighted, likelihood = 0, 0, 0.0, 0.0
        for speaker, parts in groupby(batch.each_task(gather, "statistics"), key=lambda part: part[0]):
            total = total_of(part for _, part in parts)
            if total.utterances:
                used, frames = used + len(total.utterances), frames + total.utterance_frames
                weighted, likelihood = weighted + total.frames, likelihood + total.log_likelihood
                yield speaker, total
        if used:
            weights.require_some(weighted, batch.run.shard)
            log.info(
                "%d frames, %.0f after weighting; log-likelihood %.3f a frame",
                frames,
                weighted,
                likelihood / frames,
            )
        batch.finish(used, "statistics of")

    StatsFile.save(
        stats,
        speakers(),
        model.fingerprint,
        batch.run.settings,
        batch.mark(),
        batch.corpus.names_speakers,
        pool,
    )
