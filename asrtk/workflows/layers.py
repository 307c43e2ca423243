"""Scanzio's method in two steps: training a network's layers for each speaker, and blending them."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from asrtk.adapt.network import LayerOptions
from asrtk.adaptation.steps import Chain, Diagnostics, chain_digests, moving_steps
from asrtk.base.batch import counted, log, parallel_map, progress
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.shards import content_digest
from asrtk.engines.capabilities import require_layers
from asrtk.engines.interface import Engine
from asrtk.store.journal import remembered
from asrtk.store.previous import PreviousAdaptation
from asrtk.store.speaker_files import POOLED_SPEAKER, AdaptationFile, SpeakerChains
from asrtk.workflows.batch import Batch
from asrtk.workflows.resuming import checkpointed
from asrtk.workflows.run import Run
from asrtk.workflows.weighted import FrameWeights

Adapted = tuple[str, int, Any, Diagnostics]  # speaker, utterances used


def adapt_layers(
    batch: Batch, adapt: Path, options: LayerOptions, confidence: Path | None, folds: int | None, pool: bool
) -> None:
    """With `folds`, each speaker gets layers learnt from the other folds; with `pool`, one set serves all."""
    environment = folds is not None
    layers, weights = require_layers(batch.engine), FrameWeights(confidence, batch.corpus)
    if (environment or pool) and (batch.run.shard or (environment and pool)):
        raise UsageError("`environment=`, `pool=` and `shard=` exclude each other")

    def label(speaker: str, indices: Sequence[int]) -> list[Any]:
        one = layers.labeller(batch.chains[speaker])
        shown = progress(indices, len(indices), f"preparing {speaker}") if layers.is_slow else indices
        return [
            example
            for index in shown
            for example in batch.transcribed(
                [index], lambda _, speech, words: one(speech, words, weights.of(speech))
            )
        ]

    def alone(speaker: str, indices: Sequence[int]) -> list[Adapted]:
        def adapted() -> tuple[list[Adapted], dict[str, str]]:
            labelled = label(speaker, indices)
            ids = (batch.corpus.ids[index] for index in indices)
            skipped = {name: reasons[name] for name in ids if name in reasons}
            return [(speaker, len(labelled), *layers.train(labelled, options))] if labelled else [], skipped

        reasons = batch.corpus.skips.reasons
        results, skipped = remembered(speaker, adapted)
        reasons.update(skipped)  # those of a speaker who was done before the run was resumed
        return results

    def together() -> Iterator[Adapted]:
        found = batch.each_task(lambda speaker, indices: (speaker, label(speaker, indices)), "aligning", True)
        labelled = {speaker: examples for speaker, examples in found if examples}
        if environment and len(labelled) == 1:
            raise AsrtkError(
                f"{batch.corpus.name}: `environment=` learns from other speakers, and there is only one"
            )
        names = list(labelled)
        if folds is not None:
            groups = [names[fold::folds] for fold in range(min(folds, len(names)))]
        else:
            groups = [[]] if names else []  # one training, which leaves nobody out

        def without(group: list[str]) -> tuple[Any, Diagnostics]:
            examples = [example for name in names if name not in group for example in labelled[name]]
            return remembered("together", lambda: layers.train(examples, options))

        for group, result in zip(groups, parallel_map(without, groups, batch.workers), strict=True):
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
            weights.require_some(frames, batch.run.shard)
        batch.finish(used, "adapted on")

    checkpoint: AbstractContextManager[None] = nullcontext()
    if layers.is_slow:
        log.info("adapting %s on %s", batch.engine.name, counted(len(batch.transcripts or ()), "utterance"))
        chains = [chain_digests(batch.chains[speaker]) for speaker in batch.corpus.by_speaker]
        inputs = batch.transcripts, chains, content_digest(confidence), options, folds, pool
        checkpoint = checkpointed(adapt, batch.engine, batch.corpus, batch.run, inputs)
    with checkpoint:
        AdaptationFile.save(
            adapt,
            PreviousAdaptation(adapt, batch.engine.fingerprint).kept_after(records()),
            batch.engine.fingerprint,
            batch.engine.origin.added_to(batch.run.settings),
            batch.mark(),
            batch.corpus.names_speakers,
            pool,
        )


def interpolate_layers(
    engine: Engine, adapt: Path, out_adapt: Path, weight: float | None, prior: Path | None, run: Run
) -> int:
    """Returns the number of speakers."""
    network, file = require_layers(engine), AdaptationFile(adapt, engine)
    priors = SpeakerChains(prior, engine, file.speakers, adapt, file.names_speakers)

    def layers(chain: Chain, path: Path | None, speaker: str) -> Any:
        if (step := network.as_layers(moving_steps(chain))) is None:
            raise AsrtkError(f"{path}: the adaptation of {speaker} is not one set of layers from adapt-ann")
        return step

    def records() -> Iterator[tuple[str, Chain]]:
        if not file.speakers:
            raise AsrtkError(f"{adapt}: holds no speaker")
        for speaker in file.speakers:
            learnt = layers(file[speaker], adapt, speaker)
            share = network.usual_weight(learnt) if weight is None else weight
            if weight is None:
                log.info("%s: weight %.2f from %.0f frames of speech", speaker, share, learnt.frames)
            yield speaker, [network.interpolate(learnt, layers(priors[speaker], prior, speaker), share)]

    AdaptationFile.save(
        out_adapt,
        records(),
        engine.fingerprint,
        engine.origin.added_to(run.settings),
        file.shard,
        file.names_speakers,
        file.for_anyone,
    )
    return len(file.speakers)
