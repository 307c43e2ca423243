"""Scanzio's method in two steps: training a network's layers for each speaker, and blending them."""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from asrtk.adapt.network import LayerOptions
from asrtk.adaptation.steps import Chain, Diagnostics, chain_digests, moving_steps
from asrtk.adaptation.weight_changes import averaged, compact
from asrtk.base.batch import Shard, counted, log, parallel_map, progress
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.shards import content_digest
from asrtk.engines.capabilities import Layers, Share, TrainsInShares, require_layers
from asrtk.engines.interface import Engine
from asrtk.store.journal import remembered
from asrtk.store.previous import PreviousAdaptation
from asrtk.store.speaker_files import POOLED_SPEAKER, AdaptationFile, SpeakerChains, prior_in
from asrtk.workflows.batch import Batch
from asrtk.workflows.resuming import checkpointed
from asrtk.workflows.run import Run
from asrtk.workflows.weighted import FrameWeights

Adapted = tuple[str, int, Any, Diagnostics]  # speaker, utterances used
# Averaging lessens the noise of the tasks' steps, but takes them no further, and nor does a higher rate.
# Two tasks that took twice their share would save no time.
_TASKS_FOR_MORE_EPOCHS = 3


def _labelled(
    batch: Batch, layers: Layers[Any, Any], weights: FrameWeights, speaker: str, indices: Sequence[int]
) -> list[Any]:
    one = layers.labeller(batch.chains[speaker])
    shown = (
        progress(indices, len(indices), f"preparing {speaker}")
        if layers.is_slow and len(indices) > 1
        else indices
    )
    return [
        example
        for index in shown
        for example in batch.transcribed(
            [index], lambda _, speech, words: one(speech, words, weights.of(speech))
        )
    ]


def _checkpoint(batch: Batch, adapt: Path, *other_inputs: object) -> AbstractContextManager[None]:
    log.info("adapting %s on %s", batch.engine.name, counted(len(batch.transcripts or ()), "utterance"))
    chains = [chain_digests(batch.chains[speaker]) for speaker in batch.corpus.by_speaker]
    return checkpointed(
        adapt, batch.engine, batch.corpus, batch.run, (batch.transcripts, chains, *other_inputs)
    )


def adapt_layers(
    batch: Batch, adapt: Path, options: LayerOptions, confidence: Path | None, folds: int | None, pool: bool
) -> None:
    """With `folds`, each speaker gets layers learnt from the other folds; with `pool`, one set serves all."""
    environment = folds is not None
    layers, weights = require_layers(batch.engine), FrameWeights(confidence, batch.corpus)
    if environment and (pool or batch.run.shard):
        raise UsageError("`environment=` excludes `pool=` and `shard=`")
    label = functools.partial(_labelled, batch, layers, weights)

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

    inputs = content_digest(confidence), options, folds, pool
    with _checkpoint(batch, adapt, *inputs) if layers.is_slow else nullcontext():
        AdaptationFile.save(
            adapt,
            PreviousAdaptation(adapt, batch.engine.fingerprint).kept_after(records()),
            batch.engine.fingerprint,
            batch.engine.origin.added_to(batch.run.settings),
            batch.mark(),
            batch.corpus.names_speakers,
            pool,
        )


def adapt_in_round(
    batch: Batch,
    adapt: Path,
    options: LayerOptions,
    confidence: Path | None,
    round_: Shard,
    prior: Path | None,
) -> None:
    """One task's share of one round of a group's training. `merge` averages the tasks' results."""
    engine, corpus, shard = batch.engine, batch.corpus, batch.run.shard or Shard()
    if not isinstance(layers := require_layers(engine), TrainsInShares):
        raise UsageError("a hybrid model's layers train quickly; leave `shard=` and `round=` out of `pool=`")
    if round_.index > 1 and prior is None:
        raise UsageError(
            f"round {round_.index} goes on from the round before; give its merged file as `prior=`"
        )
    start = _merged_prior(prior, engine) if prior else []
    everything, random = list(batch.transcripts or ()), np.random.default_rng(options.seed)
    epochs, weights = layers.epochs(len(everything), options), FrameWeights(confidence, corpus)
    if not options.epochs and shard.count >= _TASKS_FOR_MORE_EPOCHS:
        epochs *= 2
    order = [index for _ in range(epochs) for index in random.permutation(everything).tolist()]
    times = Counter(shard.of(round_.of(order)))
    with _checkpoint(batch, adapt, content_digest(confidence), options, chain_digests(start)):
        labelled = {
            index: _labelled(batch, layers, weights, corpus.speakers[index], [index])
            for index in progress(sorted(times), len(times), "preparing")
        }
        examples = [example for index in times.elements() for example in labelled[index]]
        batch.finish(sum(map(len, labelled.values())), "adapting on")
        step, diagnostics = layers.train_share(examples, options, Share(start, len(everything), shard.count))
        log.info("round %d of %d: %s", round_.index, round_.count, diagnostics.summary)
        weights.require_some(step.frames, batch.run.shard)
        step = replace(step, frames=step.frames / epochs)  # speech that is heard again is no more speech
        records = [
            (POOLED_SPEAKER, [*start, step] if batch.run.shard else [compact(averaged(start, [step]))])
        ]
        AdaptationFile.save(
            adapt,
            PreviousAdaptation(adapt, engine.fingerprint).kept_after(records if step.frames else []),
            engine.fingerprint,
            engine.origin.added_to(batch.run.settings),
            batch.mark(chain_digests(start)),
            corpus.names_speakers,
            for_anyone=True,
            common=start if batch.run.shard else None,
        )


def _merged_prior(path: Path, engine: Engine) -> Chain:
    file = AdaptationFile(path, engine)
    if file.shard and file.shard["count"] > 1:
        raise AsrtkError(f"{path}: is one shard of {file.shard['count']}; join them with `asrtk merge`")
    return moving_steps(prior_in(file))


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
