"""The one training loop: a few numbers, a sentence a step."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch

from asrtk.adaptation.steps import Chain, WeightChanges
from asrtk.base.errors import AsrtkError
from asrtk.neural.weights import Weights
from asrtk.store.journal import current_journal

TEMPERATURES = np.geomspace(0.8, 3.0, 12)  # of the softmax, at which held-out loss is measured
_RECENCY = 4  # a step's weight in the mean grows as its number to one less than this power
_WARM_UP_STEPS = 2  # Adam's first steps are full-sized whatever the gradient


@dataclass(frozen=True)
class Recipe:
    """What is trained, and how fast."""

    vectors: list[str]  # parameters: norms and biases
    matrices: list[str]  # linear layers, which get a low-rank update
    vector_rate: float
    matrix_rate: float = 0.0
    rank: int = 0
    temperature: float = 1.0  # above 1, words that are already right still give a gradient
    weight: float = 0.55  # the usual λ after a checked run, which trains on well past what is best unshrunk


@dataclass(eq=False)
class Sentence:
    id: str
    words: list[str]
    seconds: float
    data: Any  # what the network keeps of it
    weight: float = 1.0
    language: str | None = None
    is_held_out: bool = False  # for good, by the caller

    @property
    def digest(self) -> int:
        """Tells it from other sentences, whatever its file is called."""
        return zlib.crc32(f"{self.seconds:.2f} {' '.join(self.words)}".encode())


class Trainable(Protocol):
    weights: Weights
    epochs: int  # for a few sentences

    def recipes(self, sentences: int, nats_a_word: float = 0) -> list[Recipe]:
        """To be trained in turn, given how many sentences there are and how poorly it expects their words."""

    def loss(self, sentence: Sentence, random: np.random.Generator, temperature: float) -> torch.Tensor:
        """Under the noise that keeps a few sentences from being learnt by heart."""

    def transcript_loss(self, sentence: Sentence, chain: Chain) -> list[float]:
        """In nats, without noise, at each of `TEMPERATURES`."""

    def hear(self, sentence: Sentence, chain: Chain) -> list[str]:
        """As `decode` would."""


class Training:
    """Changes on top of `start`. The network may serve others between two calls of `run`."""

    def __init__(
        self,
        weights: Weights,
        recipe: Recipe,
        start: Chain,
        rate: float = 1.0,
        seed: int = 0,
        is_averaged: bool = False,
    ) -> None:
        """If averaged, `changes` is a mean over all steps so far, in which later ones weigh more."""
        self._weights, self._start, self.random = weights, start, np.random.default_rng(seed)
        self.temperature = recipe.temperature
        weights.load(start)
        self._vectors = {name: weights.changeable(name) for name in recipe.vectors}
        self._origin = {name: vector.detach().clone() for name, vector in self._vectors.items()}
        self._factors = {}
        for name in recipe.matrices:
            outputs, inputs = weights.network.get_submodule(name).weight.shape
            down = self.random.normal(0, inputs**-0.5, (recipe.rank, inputs))
            self._factors[name] = [weights.tensor(np.zeros((outputs, recipe.rank))), weights.tensor(down)]
        factors = [factor for pair in self._factors.values() for factor in pair]
        self._trained = [*self._vectors.values(), *factors]
        self._rates = [rate * recipe.vector_rate, rate * recipe.matrix_rate]
        self._optimiser = torch.optim.Adam(
            [{"params": list(self._vectors.values())}, {"params": factors}], fused=True
        )
        self._steps, self._is_averaged, self.changes = 0, is_averaged, WeightChanges({}, {})
        # Between two runs the vectors may serve others, so their values are kept here.
        self._latest = [tensor.detach().clone() for tensor in self._trained]
        self._means = [tensor.clone() for tensor in self._latest] if is_averaged else self._latest

    def run(
        self, losses: Sequence[tuple[Callable[[], torch.Tensor], float]], each: Callable[[], Any]
    ) -> list[float]:
        """Take a step on each loss, at its share of the full rate. Returns their values."""
        self._weights.load(self._start)
        _copy(self._latest, self._trained)
        for name, pair in self._factors.items():
            self._weights.low_rank.setdefault(name, []).append(pair)
        values: list[float] = []
        if journal := current_journal.get():
            key = journal.next_key(f"training for {len(losses)} steps")
            if stored := journal.get(key):
                values = self._restore(stored)
        for _ in values:
            each()
        try:
            self._learning(True)
            for loss, share in losses[len(values) :]:
                values.append(self._step(loss(), share))
                if journal and (journal.is_due or len(values) == len(losses)):
                    journal.put(key, self._state(values))
                each()
        finally:
            self._learning(False)
        _copy(self._trained, self._latest)
        means = iter(self._means)
        dense = {name: _array(next(means) - origin) for name, origin in self._origin.items()}
        low_rank = {name: [_array(next(means)), _array(next(means))] for name in self._factors}
        self.changes = WeightChanges(dense, {name: pair for name, pair in low_rank.items() if pair[0].any()})
        return values

    def _kept_tensors(self) -> list[torch.Tensor]:
        return [*self._trained, *self._means] if self._is_averaged else self._trained

    def _state(self, losses: Sequence[float]) -> dict[str, Any]:
        """All that the next step depends on."""
        moments = self._optimiser.state_dict()["state"]
        return {
            "losses": np.array(losses),
            "steps": self._steps,
            "random": self.random.bit_generator.state,
            "trained": list(map(_array, self._kept_tensors())),
            "optimiser": {
                str(at): {name: _array(tensor) for name, tensor in state.items()}
                for at, state in moments.items()
            },
        }

    @torch.no_grad()
    def _restore(self, stored: dict[str, Any]) -> list[float]:
        """Returns the losses of the steps that were taken."""
        self._steps, self.random.bit_generator.state = stored["steps"], stored["random"]
        for tensor, array in zip(self._kept_tensors(), stored["trained"], strict=True):
            tensor.copy_(torch.from_numpy(array))
        moments = {
            int(at): {name: torch.tensor(array) for name, array in state.items()}
            for at, state in stored["optimiser"].items()
        }
        self._optimiser.load_state_dict(self._optimiser.state_dict() | {"state": moments})
        return stored["losses"].tolist()

    def _learning(self, on: bool) -> None:
        # Tiny gradients are slow. The setting changes the caller's arithmetic too, so it ends with training.
        torch.set_flush_denormal(on)
        for tensor in self._trained:
            tensor.requires_grad_(on)

    def _step(self, loss: torch.Tensor, share: float) -> float:
        loss.backward()
        if not torch.nn.utils.clip_grad_norm_(self._trained, 1.0).isfinite():
            self._optimiser.zero_grad()
            raise AsrtkError("training diverged; lower `learning_rate=`")
        self._steps += 1
        for group, rate in zip(self._optimiser.param_groups, self._rates, strict=True):
            group["lr"] = rate * share * min(1, self._steps / _WARM_UP_STEPS)
        self._optimiser.step()
        self._optimiser.zero_grad()
        if self._is_averaged:
            for mean, tensor in zip(self._means, self._trained, strict=True):
                mean.lerp_(tensor.detach(), min(_RECENCY / self._steps, 1))
        return loss.item()


@torch.no_grad()
def _copy(sources: Sequence[torch.Tensor], targets: Sequence[torch.Tensor]) -> None:
    for source, target in zip(sources, targets, strict=True):
        target.copy_(source)


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy().copy()
