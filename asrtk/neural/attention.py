"""Attention, in bfloat16 where training gains speed by it."""

import torch
from torch.nn import functional

_FEWEST_ROWS_IN_BFLOAT16 = 100  # for fewer, converting costs what it saves


def _multiplies_bfloat16(device: torch.device) -> bool:
    return device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


def attended(
    query: torch.Tensor, keys: torch.Tensor, values: torch.Tensor, bias: torch.Tensor | None = None
) -> torch.Tensor:
    """All are [heads, rows, width]. `bias` is added to the scores."""
    is_worth_rounding = values.requires_grad and query.shape[1] >= _FEWEST_ROWS_IN_BFLOAT16
    if not (is_worth_rounding and _multiplies_bfloat16(query.device)):
        return functional.scaled_dot_product_attention(query[None], keys[None], values[None], bias)[0]
    # PyTorch's fused attention gains nothing from bfloat16 on a CPU, so the products are written out.
    bias = query.new_zeros(1) if bias is None else bias
    scores = torch.baddbmm(
        bias.bfloat16(), query.bfloat16(), keys.bfloat16().mT, alpha=query.shape[2] ** -0.5
    )
    return (scores.softmax(-1) @ values.bfloat16()).float()
