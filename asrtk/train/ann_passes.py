"""Training a hybrid's network in passes over shards: each task takes steps, and the weights are averaged.

A pass gives sums, as a Gaussian model's does. Those of a round are each task's weights and Adam's moments,
times its frames.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from asrtk.acoustic.backprop import require_convergence
from asrtk.acoustic.model import Model
from asrtk.base.batch import Shard, Skips, log
from asrtk.frontend.corpus import Corpus
from asrtk.search.graph import TranscriptGraph
from asrtk.train.ann import (
    NOT_TAUGHT,
    AnnOptions,
    AnnTrainer,
    Checkpoint,
    Labels,
    Stretch,
    first_checkpoint,
    held_out_of,
    realignment_epochs,
    sample_of_frames,
    with_network,
)
from asrtk.train.progress import Sums
from asrtk.train.voices import voice_transforms

_ALIGN, _REALIGN, _FINISH = "align", "realign", "finish"
# In longer rounds the tasks drift apart. The hybrid recipe compares this with one round.
_ROUNDS_AN_EPOCH = 8
# A shorter round would be mostly start-up. The longest gives each of four tasks as much as Kaldi does.
_ROUND_FRAMES = 25_000, 1_600_000
# Frames this far apart share little, and a longer stride would only read more speech.
_LONGEST_STRIDE = 8


@dataclass(frozen=True)
class NetworkPlan:
    options: AnnOptions
    rounds: int  # in an epoch
    mean: np.ndarray  # of the inputs
    deviation: np.ndarray

    @classmethod
    def of(
        cls,
        model: Model,
        corpus: Corpus,
        indices: Sequence[int],
        options: AnnOptions,
        round_frames: int | None,
    ) -> "NetworkPlan":
        lengths = dict(corpus.attempt(indices, lambda index: (index, corpus.speech(index).frame_count)))
        indices, frames = list(lengths), sum(lengths.values())
        corpus.skips.require_some(len(indices), corpus.name)
        held_out = held_out_of(corpus, indices)
        round_frames = round_frames or int(np.clip(math.ceil(frames / _ROUNDS_AN_EPOCH), *_ROUND_FRAMES))
        rounds = min(math.ceil(frames / round_frames), len(indices) - len(held_out))
        sample = sample_of_frames(model, corpus, indices, frames)
        return cls(options, rounds, sample.mean(axis=0), sample.std(axis=0))

    @property
    def passes(self) -> list[str | int]:
        """A round of training is given as its number in the whole run."""
        passes: list[str | int] = [_ALIGN]
        for epoch in range(self.options.epochs):
            if epoch in realignment_epochs(self.options):
                passes.append(_REALIGN)
            passes += range(epoch * self.rounds, (epoch + 1) * self.rounds)
        return [*passes, _FINISH]


@dataclass(frozen=True)
class NetworkProgress:
    """Ready for pass `done`."""

    plan: NetworkPlan
    done: int = 0
    state: Checkpoint | None = None  # once the speech is aligned

    @property
    def left(self) -> int:
        return len(self.plan.passes) - self.done

    @property
    def needs_graphs(self) -> bool:
        return isinstance(self.plan.passes[self.done], str)


def _label_sums(labels: Labels) -> Sums:
    """Lists, which are joined when sums are added."""
    return {
        "utterances": list(labels),
        "lengths": [len(states) for states in labels.values()],
        "states": [np.concatenate(list(labels.values()))] if labels else [],
    }


def _labels_in(sums: Sums) -> Labels:
    states = np.split(np.concatenate(sums["states"]), np.cumsum(sums["lengths"])[:-1])
    return dict(sorted(zip(sums["utterances"], states, strict=True), key=lambda pair: pair[0]))


def share_of_epoch(taught: Labels, order: Sequence[int], round_part: Shard, shard: Shard) -> Labels:
    """What one task learns in one round. The tasks and rounds of an epoch take each frame once.

    A task takes a few frames of many utterances. Neighbours are so alike that it would learn a few whole
    utterances by heart.
    """
    stride = min(round_part.count, _LONGEST_STRIDE)
    pieces = [(index, offset) for offset in range(stride) for index in order]
    return {
        index: np.where(np.arange(len(taught[index])) % stride == offset, taught[index], NOT_TAUGHT)
        for index, offset in shard.of(round_part.of(pieces))
        if offset < len(taught[index])
    }


def _round_sums(trainer: AnnTrainer, plan: NetworkPlan, state: Checkpoint, number: int, shard: Shard) -> Sums:
    labels, seed, (epoch, place) = state.labels, plan.options.seed, divmod(number, plan.rounds)
    held_out = held_out_of(trainer.corpus, list(labels))
    taught = {index: states for index, states in labels.items() if index not in held_out}
    # Every task must hear all kinds of speaker, or the networks would drift too far apart to be averaged.
    order = np.random.default_rng([seed, epoch]).permutation(list(taught)).tolist()
    if not (share := share_of_epoch(taught, order, Shard(place + 1, plan.rounds), shard)):
        return {}
    epochs = number / plan.rounds, (number + 1) / plan.rounds
    random = np.random.default_rng([seed, number, shard.index])
    stretch = Stretch(share, epochs, random, shard.count)
    loss, frames = trainer.train_on(state, taught, stretch), stretch.frames
    arrays = {f"array{at}": array * np.float32(frames) for at, array in enumerate(state.arrays)}
    return {"frames": frames, "loss": loss, "steps": state.steps * frames, "arrays": arrays}


def pass_sums(
    model: Model,
    progress: NetworkProgress,
    corpus: Corpus,
    graphs: Mapping[int, TranscriptGraph],
    shard: Shard,
    jobs: int,
) -> Sums:
    """This shard's sums for the next pass."""
    plan, state = progress.plan, progress.state
    trainer, work = AnnTrainer(model, corpus, graphs, plan.options, jobs), plan.passes[progress.done]
    if state is None:
        speakers = shard.of(list(corpus.grouped(list(graphs)).values()))
        labels = trainer.align(model, [index for indices in speakers for index in indices])
        voices = voice_transforms(model, corpus, labels, jobs)
        return _label_sums(labels) | {"voices": voices, "skipped": corpus.skips.reasons}
    if isinstance(work, int):
        return _round_sums(trainer, plan, state, work, shard)
    labels = state.labels
    if work == _REALIGN:
        return _label_sums(
            trainer.align(replace(model, emission=state.network), shard.of(list(labels)), labels)
        )
    if shard.index > 1:
        return {}
    held_out = held_out_of(corpus, list(labels))
    return {
        "held_out": trainer.evaluate(state.network, {index: labels[index] for index in sorted(held_out)}),
        "thresholds": trainer.thresholds(with_network(model, state.network), held_out),
    }


def advanced(model: Model, progress: NetworkProgress, sums: Sums, skips: Skips) -> NetworkProgress | Model:
    """From all shards' sums. The last pass gives the hybrid. `progress` is used up."""
    plan, state = progress.plan, progress.state
    work = plan.passes[progress.done]
    if state is None:
        skips.reasons.update(sums["skipped"])
        skips.require_some(len(sums["utterances"]), "the training's features")
        log.info("aligned %d utterances; %s", len(sums["utterances"]), skips)
        labels = _labels_in(sums)
        state = first_checkpoint(model, plan.options, labels, sums["voices"], plan.mean, plan.deviation)
    elif work == _REALIGN:
        state.relabel(_labels_in(sums))
    elif work == _FINISH:
        loss, accuracy = sums["held_out"]
        require_convergence(loss, state.network.state_count)
        log.info("held-out loss %.3f, with %.1f%% of frames right", loss, 100 * accuracy)
        return replace(with_network(model, state.network), rejection_thresholds=sums["thresholds"])
    elif frames := sums.get("frames"):
        for at, array in enumerate(state.arrays):
            array[:] = sums["arrays"][f"array{at}"] / frames
        state.steps = round(sums["steps"] / frames)
        log.info("loss %.3f on %d frames", sums["loss"] / frames, frames)
    return NetworkProgress(plan, progress.done + 1, state)
