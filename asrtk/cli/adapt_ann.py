"""asrtk adapt-ann"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from asrtk.adapt.gather import Example
from asrtk.adapt.network import LabelledFrames, LayerOptions, adapt_network, label_frames
from asrtk.adapt.steps import Chain, Diagnostics, NetworkLayers
from asrtk.base.batch import log, parallel_map
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.cli.common import PATH, command, options_from
from asrtk.cli.utterances import Batch, batch_options, stored_settings, unknown_words_option
from asrtk.frontend.speech import Speech
from asrtk.store.speaker_files import POOLED_SPEAKER, AdaptationFile
from asrtk.workflows.weighted import FrameWeights

Adapted = tuple[str, int, NetworkLayers, Diagnostics]  # speaker, utterances used


@command(
    "adapt-ann",
    "MODEL",
    "FEATS",
    "TEXT",
    "ADAPT",
    example="asrtk adapt-ann hybrid.h5 adapt.h5 data/adapt/text layers.h5 --layers lin",
)
@options_from(LayerOptions)
@click.option("--confidence", type=PATH, help="Weigh the frames by this table's `weight` column.")
@click.option(
    "--environment", is_flag=True, help="Give each speaker layers learnt from the other speakers only."
)
@click.option(
    "--folds", type=click.IntRange(2), default=3, help="With --environment: groups that are left out in turn."
)
@click.option("--pool", is_flag=True, help="Learn one set of layers from all speakers, to serve anyone.")
@unknown_words_option
@batch_options
def run(
    batch: Batch,
    adapt: Path,
    options: LayerOptions,
    confidence: Path | None,
    environment: bool,
    folds: int,
    pool: bool,
) -> None:
    """Adapt a hybrid model's layers to each speaker. Follow it with `asrtk interpolate`.

    TEXT may be the output of decode. --adaptation only improves the alignment: the layers always start
    from the unadapted network, so that they can be interpolated.
    """
    network, weights = batch.model.network, FrameWeights(confidence, batch.corpus)
    if (environment or pool) and (batch.shard or (environment and pool)):
        raise UsageError("--environment, --pool and --shard exclude each other")

    def label(speaker: str, indices: Sequence[int]) -> list[LabelledFrames]:
        model = batch.adapted(speaker)

        def one(index: int, speech: Speech) -> LabelledFrames:
            return label_frames(model, Example(speech, batch.graph(index), weights.of(speech)))

        return list(batch.attempt(indices, one))

    def alone(speaker: str, indices: Sequence[int]) -> list[Adapted]:
        labelled = label(speaker, indices)
        return [(speaker, len(labelled), *adapt_network(network, labelled, options))] if labelled else []

    def together() -> Iterator[Adapted]:
        found = batch.each_task(lambda speaker, indices: (speaker, label(speaker, indices)), "aligning", True)
        labelled = {speaker: own for speaker, own in found if own}
        if environment and len(labelled) == 1:
            raise AsrtkError(
                f"{batch.corpus.name}: --environment learns from other speakers, and there is only one"
            )
        names = list(labelled)
        groups = (
            [names[fold::folds] for fold in range(min(folds, len(names)))]
            if environment
            else [[]] * bool(names)
        )

        def without(group: list[str]) -> tuple[NetworkLayers, Diagnostics]:
            return adapt_network(
                network, [own for name in names if name not in group for own in labelled[name]], options
            )

        for group, result in zip(groups, parallel_map(without, groups, batch.jobs), strict=True):
            if pool:
                yield POOLED_SPEAKER, sum(map(len, labelled.values())), *result
            yield from ((name, len(labelled[name]), *result) for name in group)

    def records() -> Iterator[tuple[str, Chain]]:
        used, frames = 0, 0.0
        results = (
            together()
            if environment or pool
            else (one for done in batch.each_task(alone, "speakers", True) for one in done)
        )
        for speaker, count, step, diagnostics in results:
            log.info("%s: %s", speaker, diagnostics.summary)
            used, frames = used + count, frames + step.frames
            yield speaker, [step]
        if used:
            weights.require_some(frames, batch.shard)
        batch.finish(used, "adapted on")

    AdaptationFile.save(
        adapt,
        records(),
        batch.model.fingerprint,
        stored_settings(),
        batch.mark(),
        batch.corpus.names_speakers,
        pool,
    )
