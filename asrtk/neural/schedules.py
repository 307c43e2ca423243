"""How long a network trains: for a set number of epochs, or while held-out sentences gain."""

import functools
import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from asrtk.adaptation.steps import Chain, WeightChanges
from asrtk.adaptation.weight_changes import scaled
from asrtk.base.batch import log, progress_span, ticking
from asrtk.neural.training import TEMPERATURES, Recipe, Sentence, Trainable, Training
from asrtk.store.journal import remembered

FRAMES_A_SECOND = 50
# λ for almost no speech. Scanzio et al. go lower, but so few steps here change little anyway.
_LEAST_WEIGHT = 0.5
_HALF_SECONDS = 15.0  # of speech, at which λ is halfway from there to 1
# Sentences up to which a fixed schedule runs all its epochs. Beyond, the steps stay level until one is left.
_FEW_SENTENCES = 50
_SHORTEST_ROUND, _LONGEST_ROUND = 20, 200  # steps between two looks at the held-out loss
_MOST_EPOCHS = 12
_SURE_ROUNDS = 2  # a few held-out sentences are a worse guide to the first rounds than experience
_LEAST_FALL = 0.015  # of the held-out loss, for a round to have been worth its time
_REPLAYED_SHARE = 1.0  # of the new sentences: as many old ones join each epoch
_SECONDS_WORTH_A_LINE = 10
_PROGRESS_LEFT = 0.7  # of what was left, after each round; their number is not known ahead


def usual_weight(seconds: float) -> float:
    return _LEAST_WEIGHT + (1 - _LEAST_WEIGHT) * seconds / (seconds + _HALF_SECONDS)


def epochs_for(network: Trainable, count: int) -> int:
    return max(1, min(network.epochs, round(network.epochs * _FEW_SENTENCES / max(count, 1))))


def taught_by(changes: WeightChanges, sentences: Sequence[Sentence]) -> WeightChanges:
    frames = FRAMES_A_SECOND * sum(sentence.seconds * sentence.weight for sentence in sentences)
    return replace(
        changes, frames=frames, sentences=np.unique([sentence.digest for sentence in sentences]).astype("u4")
    )


def _steps(
    network: Trainable, training: Training, order: Sequence[Sentence], shares: Sequence[float]
) -> list[tuple[Callable[[], Any], float]]:
    loss = functools.partial(network.loss, random=training.random, temperature=training.temperature)
    return [
        (functools.partial(loss, sentence), share * min(sentence.weight, 1))
        for sentence, share in zip(order, shares, strict=True)
    ]


def trained(
    network: Trainable,
    sentences: Sequence[Sentence],
    start: Chain,
    epochs: int,
    rate: float = 1,
    seed: int = 0,
) -> tuple[WeightChanges, list[float]]:
    """On all the sentences, unchecked, at a rate that falls to zero. Also returns each step's loss."""
    training = Training(network.weights, network.recipes(len(sentences))[-1], start, rate, seed)
    order = [sentences[at] for _ in range(epochs) for at in training.random.permutation(len(sentences))]
    with ticking(len(order), "training") as tick:
        shares = np.linspace(1, 0, len(order), endpoint=False).tolist()
        losses = training.run(_steps(network, training, order, shares), tick)
    return taught_by(training.changes, sentences), losses


def held_out_losses(
    network: Trainable, heard_under: Sequence[tuple[Sentence, Chain]], self_labelled: bool
) -> list[float]:
    """At the temperature that suits them best, so that merely growing surer counts for nothing.

    A model can only grow surer of its own transcripts, so theirs is at the temperature of training.
    """
    table = np.array(
        remembered("held-out loss", lambda: [network.transcript_loss(*pair) for pair in heard_under])
    )
    if self_labelled:
        return table[:, np.abs(TEMPERATURES - network.recipes(1)[0].temperature).argmin()].tolist()
    return table[:, table.sum(axis=0).argmin()].tolist()


@dataclass
class Fold:
    held_out: list[Sentence]
    taught: list[Sentence]
    replayed: list[Sentence]  # the start has learnt these already
    learnt: list[WeightChanges] = field(default_factory=list)  # the best so far, by recipe, at its usual λ
    _waiting: list[Sentence] = field(default_factory=list)

    @property
    def epoch_steps(self) -> int:
        return len(self.taught) + min(len(self.replayed), math.ceil(_REPLAYED_SHARE * len(self.taught)))

    def next_sentences(self, count: int, random: np.random.Generator) -> list[Sentence]:
        while len(self._waiting) < count:
            again = random.permutation(len(self.replayed))[: self.epoch_steps - len(self.taught)]
            epoch = self.taught + [self.replayed[at] for at in again]
            self._waiting += [epoch[at] for at in random.permutation(len(epoch))]
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        return taken


class HeldOutSchedule:
    """Trains every fold in step, a round at a time, and keeps the round with the least held-out loss.

    The rate stays level and the weights are averaged over time, so that any round can be the last.
    """

    def __init__(
        self, network: Trainable, folds: Sequence[Fold], start: Chain, seed: int, self_labelled: bool
    ) -> None:
        self._network, self._folds, self._start, self._seed = network, folds, start, seed
        self._self_labelled = self_labelled
        self._epoch_steps = max(fold.epoch_steps for fold in folds)
        self._rounds, self._round_seconds = 0, 0.0
        self.epochs: list[float] = []  # that were kept, by recipe

    def losses(self, chains: Sequence[Chain]) -> list[float]:
        """Of each fold's held-out sentences in turn, under that fold's chain."""
        folds = zip(self._folds, chains, strict=True)
        return held_out_losses(
            self._network,
            [(sentence, chain) for fold, chain in folds for sentence in fold.held_out],
            self._self_labelled,
        )

    def _round(self, trainings: Sequence[Training], steps: int, label: str) -> None:
        span = (1 - _PROGRESS_LEFT**rounds for rounds in (self._rounds, self._rounds + 1))
        self._rounds += 1
        with progress_span(*span), ticking(steps * len(trainings), f"{label}, round {self._rounds}") as tick:
            for fold, training in zip(self._folds, trainings, strict=True):
                order = fold.next_sentences(steps, training.random)
                training.run(_steps(self._network, training, order, [1.0] * steps), tick)

    def _trainings(self, recipe: Recipe) -> list[Training]:
        """The folds share a seed, so their LoRA starts alike and averages well."""
        return [
            Training(
                self._network.weights,
                recipe,
                [*self._start, *fold.learnt],
                seed=self._seed + len(self.epochs),
                is_averaged=True,
            )
            for fold in self._folds
        ]

    def train_for(self, recipe: Recipe, epochs: int, label: str) -> None:
        trainings = self._trainings(recipe)
        self._round(trainings, epochs * self._epoch_steps, label)
        for fold, training in zip(self._folds, trainings, strict=True):
            fold.learnt.append(scaled(training.changes, recipe.weight))
        self.epochs.append(epochs)

    def drop_last_stage(self) -> None:
        self.epochs[-1] = 0
        for fold in self._folds:
            fold.learnt.pop()

    def train_while_it_helps(self, recipe: Recipe, least_loss: float, deadline: float, label: str) -> float:
        """Goes on from what is learnt, which has `least_loss`. Returns the loss for a next recipe to beat."""
        trainings, earlier = self._trainings(recipe), [fold.learnt for fold in self._folds]
        steps = min(max(self._epoch_steps, _SHORTEST_ROUND), _LONGEST_ROUND)
        if self.epochs:  # more weights to train must earn their risk
            least_loss *= 1 - _LEAST_FALL
        self.epochs.append(0)
        for taken in itertools.count(steps, steps):
            if not remembered(
                "time is left", lambda: time.monotonic() + self._round_seconds < deadline or not self._rounds
            ):
                break
            began = time.monotonic()
            self._round(trainings, steps, label)
            tried = [
                [*learnt, scaled(training.changes, recipe.weight)]
                for learnt, training in zip(earlier, trainings, strict=True)
            ]
            loss = sum(self.losses([[*self._start, *learnt] for learnt in tried]))
            self._round_seconds, is_worth_it = time.monotonic() - began, loss < (1 - _LEAST_FALL) * least_loss
            if self._round_seconds > _SECONDS_WORTH_A_LINE:
                log.info(
                    "%s, round %d: the held-out loss went from %.0f to %.0f",
                    label,
                    self._rounds,
                    least_loss,
                    loss,
                )
            is_sure = self._rounds <= _SURE_ROUNDS and taken <= _SURE_ROUNDS * _SHORTEST_ROUND
            if is_sure or loss < least_loss:
                least_loss, self.epochs[-1] = loss, taken / self._epoch_steps
                for fold, learnt in zip(self._folds, tried, strict=True):
                    fold.learnt = learnt
            if not (is_worth_it or self._rounds < _SURE_ROUNDS) or taken >= _MOST_EPOCHS * self._epoch_steps:
                break
        return least_loss
