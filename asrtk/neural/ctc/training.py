"""A CTC network of the wav2vec2 family: its loss, and adaptation without a transcript."""

import functools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn import functional

from asrtk.adaptation.steps import Chain, WeightChanges
from asrtk.language.alphabet import Alphabet
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.ctc.runtime import CtcRuntime
from asrtk.neural.int8 import Int8Linear
from asrtk.neural.training import TEMPERATURES, Recipe, Sentence, Training
from asrtk.search.letters import gap_frames, greedy_words

# These were chosen on the learners' training speakers.
_VECTOR_RATE, _MATRIX_RATE, _RANK = 1e-3, 1e-3, 16
_WEIGHT = 0.8  # the usual λ; held-out sentences mostly asked for more than Whisper's
_LOSS_TEMPERATURE = 2.0
_STRETCHES = (0.85, 0.92, 1.0, 1.08, 1.17)  # of the features, in time
_CHANNEL_NOISE = 0.3  # the deviation of the logarithm of each feature's gain
_DROPOUT = 0.1  # of the units, of the layers, and of the frames
_SPAN_FRAMES = 10  # that are dropped together
_MATRICES = ("v_proj", "out_proj", "linear_v", "linear_out", "intermediate_dense", "output_dense")
_SELF_RATE = 1e-3
# Lin, Li and Lee's.
_TEMPERATURE, _ENTROPY_SHARE = 2.5, 0.3
_MASK_POOL = 1 << 22


class Spelt(NamedTuple):
    features: torch.Tensor  # of the frozen convolutions
    letters: list[int]


def spelling_loss(logs: torch.Tensor, letters: list[int], alphabet: Alphabet) -> torch.Tensor:
    """CTC's loss. Some models end the last word with a separator and others do not, so either is right."""
    if alphabet.separator is not None:
        free = logs.new_tensor(gap_frames(1, alphabet))
        logs, letters = torch.cat([logs, free]), [*letters, alphabet.separator]
    targets = torch.tensor(letters, dtype=torch.long)
    return functional.ctc_loss(logs, targets, (len(logs),), (len(letters),), alphabet.blank, "sum", True)


def uncertainty(logits: torch.Tensor, blank: int) -> torch.Tensor:
    """SUTA's loss: the entropy of the frames that are not blank, and the confusion between classes."""
    logs = (logits / _TEMPERATURE).log_softmax(-1)
    chances = logs.exp()
    entropy, spoken = -(chances * logs).sum(-1), logits.argmax(-1) != blank
    sureness = 1 + torch.exp(-entropy.detach())
    together = (chances * sureness[:, None]).T @ chances
    together = together / together.sum(1, keepdim=True).clamp(min=1e-12)
    confusion = (together.sum() - together.trace()) / len(together)
    return (
        _ENTROPY_SHARE * (entropy * spoken).sum() / spoken.sum().clamp(min=1)
        + (1 - _ENTROPY_SHARE) * confusion
    )


class CtcNetwork(CtcRuntime):
    epochs = 4

    def __init__(self, checkpoint: Checkpoint, alphabet: Alphabet, device: str) -> None:
        super().__init__(checkpoint, device)
        network, self._alphabet = self._network, alphabet
        self._in_int8 = Int8Linear(network).in_use
        self._random: np.random.Generator | None = None
        for module in network.modules():
            if isinstance(module, torch.nn.Dropout):
                module.register_forward_hook(self._dropped)
        self._encoder, network.config.layerdrop = network.base_model.encoder, _DROPOUT
        self._encoder.register_forward_pre_hook(self._with_gaps)
        vectors = [name for name, parameter in network.named_parameters() if parameter.ndim == 1]
        matrices = [name for name, _ in network.named_modules() if name.endswith(_MATRICES)]
        adapted = [name for name in vectors if not re.search("masked|pos_conv", name)]
        self._recipe = Recipe(
            adapted, matrices, _VECTOR_RATE, _MATRIX_RATE, _RANK, _LOSS_TEMPERATURE, _WEIGHT
        )
        self._norms = Recipe([name for name in vectors if "layer_norm" in name], [], _SELF_RATE)

    def recipes(self, sentences: int, nats_a_word: float = 0) -> list[Recipe]:
        return [self._recipe]

    def joined(self, features: Sequence[torch.Tensor]) -> torch.Tensor:
        """To keep for training, in half the memory."""
        return torch.cat(list(features), dim=1).half()

    @functools.cached_property
    def _masks(self) -> torch.Tensor:
        return self.weights.tensor((np.random.default_rng(0).random(_MASK_POOL) > _DROPOUT) / (1 - _DROPOUT))

    def _dropped(self, _: Any, __: Any, output: torch.Tensor) -> torch.Tensor:
        """Training mode draws each mask anew, which is slow."""
        if self._random is None or (size := output.numel()) >= _MASK_POOL:
            return output
        return output * self._masks[self._random.integers(_MASK_POOL - size) :][:size].view(output.shape)

    def _with_gaps(self, _: Any, given: tuple) -> tuple:
        """Training mode would fill the gaps with a weight that many checkpoints lack."""
        if self._random is None or (frames := given[0].shape[1]) < 3 * _SPAN_FRAMES:
            return given
        kept = np.ones((frames, 1))
        for start in self._random.integers(
            frames - _SPAN_FRAMES, size=round(_DROPOUT * frames / _SPAN_FRAMES)
        ):
            kept[start : start + _SPAN_FRAMES] = 0
        return given[0] * self.weights.tensor(kept), *given[1:]

    def _noisy(self, spelt: Spelt, random: np.random.Generator) -> torch.Tensor:
        """The features at another pace, and each at another gain."""
        channels, frames = spelt.features.shape
        # CTC needs a frame for each letter, and may need one more before it.
        count = max(round(frames * random.choice(_STRETCHES)), min(frames, 2 * len(spelt.letters)))
        gains = self.weights.tensor(np.exp(random.normal(0, _CHANNEL_NOISE, (channels, 1))))
        return spelt.features[:, np.arange(count) * frames // count] * gains

    def loss(self, sentence: Sentence, random: np.random.Generator, temperature: float) -> torch.Tensor:
        self._random, self._encoder.training = random, True  # the encoder alone, so that it skips layers
        try:
            with self._in_int8(), torch.random.fork_rng([]):
                torch.default_generator.manual_seed(int(random.integers(1 << 31)))
                logs = (self._logits(self._noisy(sentence.data, random)) / temperature).log_softmax(-1)
            return spelling_loss(logs, sentence.data.letters, self._alphabet)
        finally:
            self._random, self._encoder.training = None, False

    def _emissions_under(self, chain: Chain, sentence: Sentence) -> np.ndarray:
        self.weights.load(chain)
        with self._in_int8():
            return self.emissions(sentence.data.features)

    def transcript_loss(self, sentence: Sentence, chain: Chain) -> list[float]:
        logs = torch.from_numpy(self._emissions_under(chain, sentence))
        softened = ((logs / temperature).log_softmax(-1) for temperature in TEMPERATURES)
        return [spelling_loss(logs, sentence.data.letters, self._alphabet).item() for logs in softened]

    def hear(self, sentence: Sentence, chain: Chain) -> list[str]:
        return [word.label for word in greedy_words(self._emissions_under(chain, sentence), self._alphabet)]

    def minimise_entropy(self, pieces: Sequence[torch.Tensor], start: Chain, steps: int) -> WeightChanges:
        """SUTA, on the norms. The steps go round the pieces' features."""
        training = Training(self.weights, self._norms, start)

        def loss(step: int) -> torch.Tensor:
            with self._in_int8():
                return uncertainty(self._logits(pieces[step % len(pieces)]), self._alphabet.blank)

        training.run([(functools.partial(loss, step), 1.0) for step in range(steps)], lambda: None)
        return training.changes
