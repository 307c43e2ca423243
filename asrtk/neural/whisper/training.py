"""Whisper as something to train: which weights change, and a sentence's loss under noise."""

import re
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import soxr
import torch
from scipy.special import log_softmax
from torch.nn import functional

from asrtk.adaptation.steps import Chain
from asrtk.language.codes import language_code
from asrtk.language.styling import has_style
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.int8 import Int8Linear
from asrtk.neural.training import TEMPERATURES, Recipe, Sentence
from asrtk.neural.weights import Weights
from asrtk.neural.whisper.listening import speech_in
from asrtk.neural.whisper.loading import alignment_heads, load_network
from asrtk.neural.whisper.runtime import Network
from asrtk.neural.whisper.search import causal_mask
from asrtk.neural.whisper.targets import Target, Teacher, final_states, likeliest
from asrtk.neural.whisper.torch_network import TorchNetwork
from asrtk.neural.whisper.transcriber import Transcriber
from asrtk.neural.whisper.window import FRAME_SAMPLES, POSITIONS, RATE, Window

# These were chosen on development voices.
_ENCODER_MATRICES = r"\.encoder\..*(q_proj|v_proj|fc\d)$"
_ALL_MATRICES = r"(q_proj|v_proj|fc\d|\.encoder\..*out_proj)$"
_SENTENCES_FOR_NEW_LANGUAGE, _SENTENCES_FOR_DECODER = 80, 150
_NEW_LANGUAGE_NATS = 3.5  # a word, under the model; accents in a language that it knows stay below 2.5
_SPEEDS = (0.9, 0.95, 1.0, 1.05, 1.1)
_MASKED_SHARE = 0.15  # of the bands, at most, in each of two masks
_THINNING = 48  # coarser than in decoding, which a random phase makes up for
_SILENCE_SHARE = 0.1  # of the steps, which also hold the model's answer to silence in place
_RIVALS = 48  # of each token, against which it is trained; the rest of the vocabulary has no say
_MOST_WEIGHTS_IN_INT8 = 4e8  # int8 training and the runtime would keep three more copies


class _Prepared(NamedTuple):
    samples: np.ndarray
    speech: list[int]  # the first sample and the stop of what is trained on: not the silence around it
    language: str  # the model's code
    heard: list[str] | None  # by the stock model, if that was needed to prepare it
    plain: Target
    timed: Target


class WhisperNetwork:
    """It trains in PyTorch, and hears as `decode` does: unless it is large, on the same runtime too."""

    epochs = 3

    def __init__(
        self,
        checkpoint: Checkpoint,
        device: str,
        transcriber: Transcriber,
        running: Callable[[Chain], Network],
        hear: Callable[[Network, np.ndarray, str], list[str]],
    ) -> None:
        self._model = model = load_network(checkpoint, device)
        self._transcriber, self._on_runtime, self._hear = transcriber, running, hear
        self.weights = Weights(model)
        self._torch = TorchNetwork(self.weights, alignment_heads(checkpoint))
        is_small = model.num_parameters() < _MOST_WEIGHTS_IN_INT8
        self._in_int8 = Int8Linear(model.model).in_use if is_small else nullcontext
        self._uses_runtime = is_small and device == "cpu"
        self._silences: dict[str, tuple[np.ndarray, Target]] = {}

    def in_torch(self, chain: Chain) -> Network:
        self.weights.load(chain)
        return self._torch

    def _running(self, chain: Chain) -> Network:
        return self._on_runtime(chain) if self._uses_runtime else self.in_torch(chain)

    def recipes(self, sentences: int, nats_a_word: float = 0) -> list[Recipe]:
        """The encoder learns a voice. The decoder learns a language, but a few sentences only by heart."""
        parameters = self._model.model.encoder.named_parameters("model.encoder")
        vectors = [name for name, parameter in parameters if parameter.ndim == 1 and ".conv" not in name]

        def matrices(pattern: str) -> list[str]:
            return [name for name, _ in self._model.named_modules() if re.search(pattern, name)]

        voice = Recipe(vectors, matrices(_ENCODER_MATRICES), 1e-3, 1e-3, rank=8, temperature=2.0)
        language = Recipe(vectors, matrices(_ALL_MATRICES), 1e-3, 1e-3, rank=16, temperature=1.3, weight=0.85)
        if sentences >= _SENTENCES_FOR_NEW_LANGUAGE and nats_a_word > _NEW_LANGUAGE_NATS:
            return [language]
        return (
            [voice, replace(language, matrix_rate=7e-4)] if sentences >= _SENTENCES_FOR_DECODER else [voice]
        )

    def _silence(self, language: str) -> tuple[np.ndarray, Target]:
        """Faint noise, and the stock model's answer to it."""
        if language not in self._silences:
            samples = np.random.default_rng(0).normal(0, 10, RATE).astype("f4")
            teacher = Teacher(self._transcriber, self._running([]), samples)
            self._silences[language] = samples, teacher.targets([], [], language)[1]
        return self._silences[language]

    def sentence(
        self, name: str, samples: np.ndarray, words: Sequence[str], language: str | None = None
    ) -> Sentence:
        first, stop = speech_in(samples)
        teacher = Teacher(self._transcriber, self._running([]), samples[first:stop])
        language = language or teacher.language_of(words)
        heard = None if has_style(words) else self._hear(self._running([]), samples, language)
        prepared = _Prepared(
            samples, [first, stop], language, heard, *teacher.targets(words, heard or [], language)
        )
        self._silence(language)
        return Sentence(name, list(words), len(samples) / RATE, prepared, language=language_code(language))

    def _logits(self, window: Window, target: Target) -> tuple[torch.Tensor, np.ndarray]:
        """For each place, of the tokens that matter anywhere in the sentence. Also returns those, sorted."""
        network, given = self._torch, target.tokens[:-1]
        with self._in_int8():
            audio = network.keys_and_values(network.audio_states(window))
            states, _, _ = network.text_states(
                audio, window.log_weights, given, range(len(given)), causal_mask(len(given))
            )
        rough = (self._running([]) if self._uses_runtime else network).rough_logits(
            states.detach().cpu().numpy()
        )
        tokens = np.union1d(likeliest(rough, _RIVALS), target.kept_tokens)
        return states @ self._model.proj_out.weight[tokens].T, tokens

    def _losses(
        self, window: Window, target: Target, temperature: float
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Of the words; and, by place, the drift from the stock model in language, times and punctuation."""
        (logits, tokens), is_word = self._logits(window, target), target.is_word

        def columns(wanted: np.ndarray) -> torch.Tensor:
            return torch.as_tensor(np.searchsorted(tokens, wanted), device=logits.device)

        said = columns(np.array(target.tokens[1:])[is_word])
        words = functional.cross_entropy(logits[is_word] / temperature, said, reduction="sum")
        logs = logits[~is_word].log_softmax(-1).gather(1, columns(target.kept_tokens[~is_word]))
        return words, -(self.weights.tensor(target.kept_chances[~is_word]) * logs).sum(1)

    def _noisy(self, samples: np.ndarray, speed: float, random: np.random.Generator) -> Window:
        samples = samples if speed == 1 else soxr.resample(samples, speed * 100, 100, "LQ")
        window = self._transcriber.window(samples, _THINNING, random.random())
        speech, bands = window.spectrogram[: 2 * window.speech_frames], window.spectrogram.shape[1]
        for _ in range(2):
            width = random.integers(1, round(_MASKED_SHARE * bands) + 1)
            masked = speech[:, random.integers(bands - width + 1) :][:, :width]
            masked.fill(masked.mean())
        return window

    def loss(self, sentence: Sentence, random: np.random.Generator, temperature: float) -> torch.Tensor:
        """With and without timestamps by turns, since the programs that it is exported to ask for them."""
        prepared: _Prepared = sentence.data
        samples, is_timed = prepared.samples[slice(*prepared.speech)], random.random() < 0.5
        speed = max(random.choice(_SPEEDS), len(samples) / (POSITIONS * FRAME_SAMPLES))
        target = prepared.timed if is_timed else prepared.plain
        words, drift = self._losses(self._noisy(samples, speed, random), target, temperature)
        loss = words + drift.sum()
        if is_timed and speed != 1:  # the closing time has moved
            loss = loss - drift[-2]
        if random.random() < _SILENCE_SHARE:
            silence, answer = self._silence(prepared.language)
            loss = (
                loss
                + self._losses(self._transcriber.window(silence, _THINNING), answer, temperature)[1].sum()
            )
        return loss

    def transcript_loss(self, sentence: Sentence, chain: Chain) -> list[float]:
        prepared: _Prepared = sentence.data
        network, target = self._running(chain), prepared.plain
        decode = network.encode(self._transcriber.window(prepared.samples[slice(*prepared.speech)]))
        states, said = (
            final_states(decode, target.tokens[:-1])[target.is_word],
            np.array(target.tokens[1:])[target.is_word],
        )
        nats = np.zeros(len(TEMPERATURES))
        for state, token, rivals in zip(
            states, said, likeliest(network.rough_logits(states), _RIVALS), strict=True
        ):
            logits = network.logits(state, np.append(token, rivals[rivals != token]))
            nats -= log_softmax(logits[:, None] / TEMPERATURES, axis=0)[0]
        return nats.tolist()

    def hear(self, sentence: Sentence, chain: Chain) -> list[str]:
        prepared: _Prepared = sentence.data
        if prepared.heard is not None and not chain:
            return prepared.heard
        return self._hear(self._running(chain), prepared.samples, prepared.language)
