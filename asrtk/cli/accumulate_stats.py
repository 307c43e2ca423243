"""asrtk accumulate-stats"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import click

from asrtk.acoustic.statistics import Accumulator, SpeakerStats, Weighting, total_of
from asrtk.adapt.gather import Example, add_example
from asrtk.adapt.steps import apply_chain, chain_digests
from asrtk.base.batch import log
from asrtk.cli.common import PATH, command
from asrtk.cli.utterances import Batch, batch_options, stored_settings, unknown_words_option
from asrtk.frontend.speech import Speech
from asrtk.store.speaker_files import POOLED_SPEAKER, StatsFile
from asrtk.workflows.weighted import FrameWeights


@command(
    "accumulate-stats",
    "MODEL",
    "FEATS",
    "TEXT",
    "STATS",
    example="asrtk accumulate-stats model.h5 adapt.h5 data/adapt/text stats.h5",
)
@click.option("--confidence", type=PATH, help="Weigh the frames by this table's `weight` column.")
@click.option(
    "--silence-weight", type=click.FloatRange(0, 1), default=1.0, help="Weight of silence and noise."
)
@click.option(
    "--constrained/--no-constrained", default=True, help="Also gather what `adapt-mllr --constrained` needs."
)
@click.option(
    "--pool",
    is_flag=True,
    help=f"Add all speakers up as `{POOLED_SPEAKER}`: small, and enough for update-hmm.",
)
@unknown_words_option
@batch_options
def run(
    batch: Batch, stats: Path, confidence: Path | None, silence_weight: float, constrained: bool, pool: bool
) -> None:
    """Align each utterance with its transcript, and sum each speaker's frames by Gaussian.

    TEXT may be the output of decode, which makes the adaptation unsupervised.
    """
    _ = batch.model.mixtures  # refuses a hybrid model
    weights, weighting = (
        FrameWeights(confidence, batch.corpus),
        Weighting(silence_weight, constrained and not pool),
    )

    def gather(speaker: str, indices: Sequence[int]) -> tuple[str, SpeakerStats]:
        chain = batch.chains[speaker]
        accumulator = Accumulator(apply_chain(batch.model, chain), weighting)

        def add(index: int, speech: Speech) -> None:
            add_example(accumulator, Example(speech, batch.graph(index), weights.of(speech)))

        list(batch.attempt(indices, add))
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
            weights.require_some(weighted, batch.shard)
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
        batch.model.fingerprint,
        stored_settings(),
        batch.mark(),
        batch.corpus.names_speakers,
        pool,
    )
