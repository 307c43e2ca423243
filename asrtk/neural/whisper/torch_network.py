"""Whisper's network in float32 on PyTorch: for training, for a GPU, and as the int8 graphs' reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from asrtk.neural.attention import attended
from asrtk.neural.recomputing import recomputed_when_large
from asrtk.neural.weights import Weights
from asrtk.neural.whisper.runtime import Decode, Decoded
from asrtk.neural.whisper.window import Window


def _by_head(rows: torch.Tensor, attention: Any) -> torch.Tensor:
    """[rows, heads, width]"""
    return rows.unflatten(-1, (attention.num_heads, -1))


def _attended(
    query: torch.Tensor, keys: torch.Tensor, values: torch.Tensor, bias: torch.Tensor
) -> torch.Tensor:
    query, keys, values = (rows.transpose(0, 1) for rows in (query, keys, values))
    return attended(query, keys, values, bias).transpose(0, 1).flatten(1)


def _feed_forward(layer: Any, states: torch.Tensor) -> torch.Tensor:
    return states + layer.fc2(functional.gelu(layer.fc1(layer.final_layer_norm(states))))


def _encoder_layer(states: torch.Tensor, layer: Any, bias: torch.Tensor) -> torch.Tensor:
    attention, normed = layer.self_attn, layer.self_attn_layer_norm(states)
    projections = attention.q_proj, attention.k_proj, attention.v_proj
    query, keys, values = (_by_head(project(normed), attention) for project in projections)
    return _feed_forward(layer, states + attention.out_proj(_attended(query, keys, values, bias)))


class TorchNetwork:
    """It runs with whatever changes `weights` has loaded."""

    def __init__(self, weights: Weights, alignment_heads: Sequence[Sequence[int]] = ()) -> None:
        self._alignment_heads = sorted(map(tuple, alignment_heads))
        self._weights, self._model = weights, weights.network
        self._encoder, self._decoder = self._model.model.encoder, self._model.model.decoder

    def audio_states(self, window: Window) -> torch.Tensor:
        encoder, bias = self._encoder, self._weights.tensor(window.log_weights)[None]
        spectrogram = self._weights.tensor(window.spectrogram).T
        frames = functional.gelu(encoder.conv2(functional.gelu(encoder.conv1(spectrogram)))).T
        states = frames[window.sources] + encoder.embed_positions.weight[window.positions]
        for layer in encoder.layers:
            states = recomputed_when_large(_encoder_layer, len(encoder.layers), states, layer, bias)
        return encoder.layer_norm(states)

    def keys_and_values(self, audio_states: torch.Tensor) -> list[tuple[torch.Tensor, torch.Tensor]]:
        return [
            (
                _by_head(attention.k_proj(audio_states), attention),
                _by_head(attention.v_proj(audio_states), attention),
            )
            for attention in (layer.encoder_attn for layer in self._decoder.layers)
        ]

    def text_states(
        self,
        audio: Sequence[tuple[torch.Tensor, torch.Tensor]],
        log_weights: np.ndarray,
        tokens: Sequence[int],
        positions: Sequence[int],
        mask: np.ndarray,
        cache: Sequence[torch.Tensor] | None = None,
    ) -> tuple[torch.Tensor, list[torch.Tensor], list[torch.Tensor]]:
        """The rows' final states, each layer's queries of the audio, and the grown cache."""
        decoder, queries, grown = self._decoder, [], list[torch.Tensor]()
        audio_bias, text_bias = self._weights.tensor(log_weights)[None], self._weights.tensor(mask)
        states = decoder.embed_tokens.weight[list(tokens)] + decoder.embed_positions.weight[list(positions)]
        for layer, keys_and_values in zip(decoder.layers, audio, strict=True):
            attention, normed = layer.self_attn, layer.self_attn_layer_norm(states)
            for project in attention.k_proj, attention.v_proj:
                added = _by_head(project(normed), attention)
                grown.append(torch.cat([cache[len(grown)], added]) if cache else added)
            query = _by_head(attention.q_proj(normed), attention)
            states = states + attention.out_proj(_attended(query, grown[-2], grown[-1], text_bias))
            attention = layer.encoder_attn
            queries.append(_by_head(attention.q_proj(layer.encoder_attn_layer_norm(states)), attention))
            states = states + attention.out_proj(_attended(queries[-1], *keys_and_values, audio_bias))
            states = _feed_forward(layer, states)
        return decoder.layer_norm(states), queries, grown

    @torch.no_grad()
    def encode(self, window: Window) -> Decode:
        audio, bias = (
            self.keys_and_values(self.audio_states(window)),
            self._weights.tensor(window.log_weights),
        )

        @torch.no_grad()
        def decode(
            tokens: Sequence[int], positions: Sequence[int], mask: np.ndarray, cache: Sequence[Any] | None
        ) -> Decoded:
            states, queries, grown = self.text_states(
                audio, window.log_weights, tokens, positions, mask, cache
            )
            scores = torch.stack(
                [
                    queries[layer][:, head] @ audio[layer][0][:, head].T
                    for layer, head in self._alignment_heads
                ]
            )
            alignment = (scores * queries[0].shape[-1] ** -0.5 + bias).softmax(-1)
            return Decoded(states.cpu().numpy(), alignment.cpu().numpy(), grown)

        return decode

    @torch.no_grad()
    def rough_logits(self, states: np.ndarray) -> np.ndarray:
        return self._model.proj_out(self._weights.tensor(states)).cpu().numpy()

    @torch.no_grad()
    def logits(self, state: np.ndarray, tokens: np.ndarray) -> np.ndarray:
        return (self._model.proj_out.weight[tokens] @ self._weights.tensor(state)).cpu().numpy()
