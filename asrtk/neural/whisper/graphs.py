"""Whisper's encoder and one step of its decoder, as ONNX graphs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from asrtk.neural.onnx_graph import Graph

ENCODER, DECODER = "model.encoder", "model.decoder"
_VOCABULARY_BITS = 4  # enough to find the likeliest tokens, which are then scored exactly


def is_in_encoder_graph(name: str) -> bool:
    """The cross-attention's keys and values depend on the audio alone, so they are computed with it."""
    return name.startswith(ENCODER) or ".encoder_attn.k_proj" in name or ".encoder_attn.v_proj" in name


def _convolved(graph: Graph, width: int, bands: int) -> str:
    taps = graph.reshape(graph.input("spectrogram_taps"), -1, 3 * bands)
    frames = graph.apply("Gelu", graph.linear(f"{ENCODER}.conv1", taps, graph.exact_product))
    padded = graph.apply("Pad", frames, np.array([1, 0, 1, 0]))
    taps = graph.reshape(graph.apply("Gather", padded, graph.input("frame_taps", np.int64)), -1, 3 * width)
    return graph.apply("Gelu", graph.linear(f"{ENCODER}.conv2", taps, graph.product_for_uneven))


def encoder_outputs(graph: Graph, config: Mapping[str, Any]) -> list[str]:
    """Each decoder layer's cross-attention keys [heads, width, states] and values [heads, states, width]."""
    width, product = config["d_model"], graph.product_for_many
    states = graph.apply("Add", _convolved(graph, width, config["num_mel_bins"]), graph.input("positions"))
    bias = graph.input("attention_bias")
    for number in range(config["encoder_layers"]):
        layer = f"{ENCODER}.layers.{number}"
        normed = graph.layer_norm(f"{layer}.self_attn_layer_norm", states)
        projected = [
            graph.reshape(
                graph.linear(f"{layer}.self_attn.{part}_proj", normed, product, part != "k"), 1, -1, width
            )
            for part in "qkv"
        ]
        heads = config["encoder_attention_heads"]
        attended = graph.apply("MultiHeadAttention", *projected, "", "", bias, num_heads=heads)
        change = graph.linear(f"{layer}.self_attn.out_proj", graph.reshape(attended, -1, width), product)
        states = graph.apply("Add", states, change)
        normed = graph.layer_norm(f"{layer}.final_layer_norm", states)
        inner = graph.apply("Gelu", graph.linear(f"{layer}.fc1", normed, product))
        states = graph.apply("Add", states, graph.linear(f"{layer}.fc2", inner, graph.product_for_uneven))
    states, heads = graph.layer_norm(f"{ENCODER}.layer_norm", states), config["decoder_attention_heads"]
    outputs = []
    for number in range(config["decoder_layers"]):
        for part, axes in (("k", [1, 2, 0]), ("v", [1, 0, 2])):
            layer = f"{DECODER}.layers.{number}.encoder_attn.{part}_proj"
            by_head = graph.reshape(
                graph.linear(layer, states, product, part != "k"), -1, heads, width // heads
            )
            outputs.append(graph.apply("Transpose", by_head, perm=axes))
    return outputs


def decoder_outputs(
    graph: Graph, config: Mapping[str, Any], alignment_heads: Sequence[Sequence[int]]
) -> list[str]:
    """For each row: its final state, and what the alignment heads attend to. Then the grown cache.

    A row is one token of one hypothesis. All hypotheses share a cache of [tokens, heads, width] keys and
    values, and `mask` tells each row which of those are its past. So a beam never copies its histories.
    """
    width, heads = config["d_model"], config["decoder_attention_heads"]
    scale, product = (width // heads) ** -0.5, graph.product_for_few
    states, mask, log_weights = map(graph.input, ("embeddings", "mask", "log_weights"))
    cache, alignment = [], []

    def by_head(layer: str, rows: str) -> str:
        projected = graph.linear(layer, rows, product, not layer.endswith("k_proj"))
        return graph.reshape(projected, -1, heads, width // heads)

    def with_attended(layer: str, states: str, attended: str) -> str:
        rows = graph.reshape(graph.apply("Transpose", attended, perm=[1, 0, 2]), -1, width)
        return graph.apply("Add", states, graph.linear(f"{layer}.out_proj", rows, product))

    for number in range(config["decoder_layers"]):
        layer = f"{DECODER}.layers.{number}"
        normed = graph.layer_norm(f"{layer}.self_attn_layer_norm", states)
        query, key, value = (by_head(f"{layer}.self_attn.{part}_proj", normed) for part in "qkv")
        keys = graph.apply("Concat", graph.input(f"cache{2 * number}"), key, axis=0)
        values = graph.apply("Concat", graph.input(f"cache{2 * number + 1}"), value, axis=0)
        cache += [keys, values]
        scores = graph.apply("FusedMatMul", query, keys, alpha=scale, transBatchA=1, transBatchB=1, transB=1)
        shares = graph.apply("Softmax", graph.apply("Add", scores, mask))
        states = with_attended(
            f"{layer}.self_attn", states, graph.apply("FusedMatMul", shares, values, transBatchB=1)
        )

        query = by_head(
            f"{layer}.encoder_attn.q_proj", graph.layer_norm(f"{layer}.encoder_attn_layer_norm", states)
        )
        scores = graph.apply(
            "FusedMatMul", query, graph.input(f"audio{2 * number}"), alpha=scale, transBatchA=1
        )
        shares = graph.apply("Softmax", graph.apply("Add", scores, log_weights))
        if aligning := [head for at, head in alignment_heads if at == number]:
            alignment.append(graph.apply("Gather", shares, np.array(aligning)))
        attended = graph.apply("MatMul", shares, graph.input(f"audio{2 * number + 1}"))
        states = with_attended(f"{layer}.encoder_attn", states, attended)

        inner = graph.linear(f"{layer}.fc1", graph.layer_norm(f"{layer}.final_layer_norm", states), product)
        states = graph.apply("Add", states, graph.linear(f"{layer}.fc2", graph.apply("Gelu", inner), product))
    return [
        graph.layer_norm(f"{DECODER}.layer_norm", states),
        graph.apply("Concat", *alignment, axis=0),
        *cache,
    ]


def vocabulary_outputs(graph: Graph, embeddings: np.ndarray) -> list[str]:
    """Rough logits. The embeddings share a large mean, which would waste the few bits, so it is set aside."""
    states, mean = graph.input("states"), embeddings.mean(axis=0)
    centred = graph.product_for_few(states, embeddings, "", _VOCABULARY_BITS, mean)
    return [graph.apply("Add", centred, graph.apply("MatMul", states, mean[:, None]))]
