"""Whisper's network for decoding: in int8 on ONNX Runtime, with any speaker's changes given at run time."""

import threading
import weakref
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from asrtk.adaptation.steps import Chain, moving_steps
from asrtk.adaptation.weight_changes import fitted
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.onnx_graph import Graph, lora_inputs
from asrtk.neural.tensors import OUTPUT_MATRIX, TOKEN_MATRIX, Tensors
from asrtk.neural.whisper import graphs
from asrtk.neural.whisper.loading import alignment_heads
from asrtk.neural.whisper.window import Window

_SPEAKERS_KEPT = 32  # ready to be heard; each takes a few megabytes

Inputs = dict[str, np.ndarray]


class Decoded(NamedTuple):
    """What the decoder makes of some rows. `graphs.decoder_outputs` says what a row and the cache are."""

    states: np.ndarray  # [rows, width]
    alignment: np.ndarray  # [alignment heads, rows, the encoder's states]
    cache: Sequence[Any]  # arrays or tensors, each by token first


class Decode(Protocol):
    def __call__(
        self, tokens: Sequence[int], positions: Sequence[int], mask: np.ndarray, cache: Sequence[Any] | None
    ) -> Decoded:
        """`mask` is [rows, cached tokens + rows]: 0 where a row may look, and minus infinity elsewhere."""


class Network(Protocol):
    """Whisper with one speaker's changes."""

    def encode(self, window: Window) -> Decode:
        """The decoder, attending to this window."""

    def rough_logits(self, states: np.ndarray) -> np.ndarray:
        """[rows, tokens], close enough to tell which tokens deserve `logits`."""

    def logits(self, state: np.ndarray, tokens: np.ndarray) -> np.ndarray: ...


class _Session:
    """It is built again only when a speaker changes something that none did before."""

    def __init__(self, tensors: Tensors, outputs: Callable[[Graph], list[str]]) -> None:
        self._tensors, self._outputs = tensors, outputs
        self._adapted, self._threads = frozenset[str](), 0
        self.session: Any = None

    def prepare(self, adapted: Collection[str], threads: int) -> None:
        if threads != self._threads or not self._adapted.issuperset(adapted):
            graph = Graph(self._tensors.read, self._adapted.union(adapted))
            self.session = graph.session(self._outputs(graph), threads)
            self._adapted, self._threads = self._adapted.union(adapted), threads


class Runtime:
    """One copy of the weights, for any number of speakers and threads."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.config, self._tensors = checkpoint.config, Tensors(checkpoint)
        self._lock = threading.Lock()
        self._speakers: list[_SpeakerNetwork] = []  # the latest first
        heads = alignment_heads(checkpoint)
        self.encoder = _Session(self._tensors, lambda graph: graphs.encoder_outputs(graph, self.config))
        self.decoder = _Session(
            self._tensors, lambda graph: graphs.decoder_outputs(graph, self.config, heads)
        )
        self.vocabulary = _Session(
            self._tensors, lambda graph: graphs.vocabulary_outputs(graph, self.output_matrix)
        )

    @cached_property
    def token_matrix(self) -> np.ndarray:
        return self._tensors.read(TOKEN_MATRIX)

    @cached_property
    def output_matrix(self) -> np.ndarray:
        return (
            self._tensors.read(OUTPUT_MATRIX) if OUTPUT_MATRIX in self._tensors.shapes else self.token_matrix
        )

    @cached_property
    def audio_positions(self) -> np.ndarray:
        return self._tensors.read(f"{graphs.ENCODER}.embed_positions.weight")

    @cached_property
    def text_positions(self) -> np.ndarray:
        return self._tensors.read(f"{graphs.DECODER}.embed_positions.weight")

    def _speaker(self, steps: Chain) -> "_SpeakerNetwork":
        changes = fitted(steps, self._tensors.shapes)
        inputs = {name: self._tensors.read(name) + change for name, change in changes.dense.items()}
        for layer, (up, down) in changes.low_rank.items():
            inputs |= zip(lora_inputs(layer), (np.ascontiguousarray(up.T), down), strict=True)
        return _SpeakerNetwork(self, steps, [*changes.dense, *changes.low_rank], inputs)

    def network(self, chain: Chain, threads: int) -> Network:
        steps = moving_steps(chain)
        with self._lock:
            kept = [speaker for speaker in self._speakers if speaker.is_in_use]
            speaker = next((speaker for speaker in kept if speaker.is_of(steps)), None) or self._speaker(
                steps
            )
            self._speakers = [speaker, *(other for other in kept if other is not speaker)][:_SPEAKERS_KEPT]
            in_encoder = set(filter(graphs.is_in_encoder_graph, speaker.adapted))
            self.encoder.prepare(in_encoder, threads)
            self.decoder.prepare(set(speaker.adapted) - in_encoder, threads)
            self.vocabulary.prepare((), threads)
        return speaker


class _SpeakerNetwork:
    def __init__(self, runtime: Runtime, steps: Chain, adapted: Sequence[str], inputs: Inputs) -> None:
        self._runtime, self._steps, self.adapted = runtime, list(map(weakref.ref, steps)), adapted
        self._encoder_inputs = {
            name: array for name, array in inputs.items() if graphs.is_in_encoder_graph(name)
        }
        self._decoder_inputs = {
            name: array for name, array in inputs.items() if name not in self._encoder_inputs
        }

    @property
    def is_in_use(self) -> bool:
        """Whether anyone still holds its steps, and so could ask for it again."""
        return all(step() is not None for step in self._steps)

    def is_of(self, steps: Chain) -> bool:
        return [id(step()) for step in self._steps] == list(map(id, steps))

    def _keys_and_values(self, window: Window) -> list[np.ndarray]:
        states = len(window.positions)
        padded = np.pad(window.spectrogram, ((1, 1), (0, 0)))
        inputs = {
            "spectrogram_taps": sliding_window_view(padded, 3, axis=0).transpose(0, 2, 1).copy(),
            "frame_taps": 2 * window.sources[:, None] + np.arange(3),
            "positions": self._runtime.audio_positions[window.positions],
            "attention_bias": np.tile(window.log_weights, (1, 1, states, 1)),
        }
        return self._runtime.encoder.session.run(None, inputs | self._encoder_inputs)

    def encode(self, window: Window) -> Decode:
        runtime, audio = self._runtime, self._keys_and_values(window)
        fixed = {f"audio{at}": array for at, array in enumerate(audio)} | self._decoder_inputs
        fixed["log_weights"] = window.log_weights
        names = [f"cache{at}" for at in range(len(audio))]
        empty = [np.zeros((0, *audio[0].shape[:2]), np.float32)] * len(audio)

        def decode(
            tokens: Sequence[int], positions: Sequence[int], mask: np.ndarray, cache: Sequence[Any] | None
        ) -> Decoded:
            embeddings = runtime.token_matrix[list(tokens)] + runtime.text_positions[list(positions)]
            inputs = dict(zip(names, cache or empty, strict=True), **fixed, embeddings=embeddings, mask=mask)
            states, alignment, *grown = runtime.decoder.session.run(None, inputs)
            return Decoded(states, alignment, grown)

        return decode

    def rough_logits(self, states: np.ndarray) -> np.ndarray:
        return self._runtime.vocabulary.session.run(None, {"states": states})[0]

    def logits(self, state: np.ndarray, tokens: np.ndarray) -> np.ndarray:
        return self._runtime.output_matrix[tokens] @ state
