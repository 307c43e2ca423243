"""Our attention in the CTC models: it trains faster, and lets WavLM be adapted."""

import functools
from typing import Any

import torch
from transformers import AttentionInterface

from asrtk.neural.attention import attended

_NAME = "asrtk"


def _attention(
    _: Any, query: torch.Tensor, keys: torch.Tensor, values: torch.Tensor, mask: Any, **__: Any
) -> tuple[torch.Tensor, None]:
    """There is one recording, and so never a `mask`."""
    return attended(query[0], keys[0], values[0]).transpose(0, 1)[None], None


def _wavlm_attention(
    layer: Any, states: torch.Tensor, mask: Any, position_bias: torch.Tensor
) -> tuple[torch.Tensor, None]:
    """transformers reads the projections' weights without calling them, and so passes their updates by."""
    query, keys, values = (
        projection(states[0]).unflatten(-1, (layer.num_heads, -1)).transpose(0, 1)
        for projection in (layer.q_proj, layer.k_proj, layer.v_proj)
    )
    return layer.out_proj(attended(query, keys, values, position_bias).transpose(0, 1).flatten(1))[None], None


def replace_attention(network: Any) -> None:
    if network.config._attn_implementation == "sdpa":
        AttentionInterface.register(_NAME, _attention)
        network.config._attn_implementation = _NAME
    for module in network.modules():
        if hasattr(module, "torch_multi_head_self_attention"):
            vars(module)["torch_multi_head_self_attention"] = functools.partial(_wavlm_attention, module)
