"""WavLM's attention, so that it can be adapted."""

import functools
from typing import Any

import torch
from torch.nn import functional


def _attention(layer: Any, states: torch.Tensor, mask: Any, position_bias: torch.Tensor) -> tuple[Any, None]:
    """There is never a `mask`, since recordings are not batched."""
    query, keys, values = (
        projection(states).unflatten(-1, (layer.num_heads, -1)).transpose(1, 2)
        for projection in (layer.q_proj, layer.k_proj, layer.v_proj)
    )
    bias = position_bias.unflatten(0, (len(states), layer.num_heads))
    attended = functional.scaled_dot_product_attention(query, keys, values, bias)
    return layer.out_proj(attended.transpose(1, 2).flatten(2)), None


def call_attention_layers(network: torch.nn.Module) -> None:
    """transformers reads the projections' weights without calling them, and so passes their updates by."""
    for module in network.modules():
        if hasattr(module, "torch_multi_head_self_attention"):
            vars(module)["torch_multi_head_self_attention"] = functools.partial(_attention, module)
