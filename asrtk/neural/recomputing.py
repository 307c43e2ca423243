"""Gradient checkpointing, for the sentences that need it."""

from collections.abc import Callable
from typing import Any

import torch
from torch.utils.checkpoint import checkpoint

_BYTES_KEPT_A_VALUE = 80  # of a layer's input: training keeps some twenty arrays of its size
_MOST_BYTES_KEPT = 1.5e9


def recomputed_when_large(layer: Callable[..., Any], layers: int, states: torch.Tensor, *args: Any) -> Any:
    """Run one of so many layers. Past a bound on memory, it keeps only its input, and runs twice."""
    if states.requires_grad and layers * states.numel() * _BYTES_KEPT_A_VALUE > _MOST_BYTES_KEPT:
        # The newer, non-reentrant form builds its graph between the freed arrays, which then go unused.
        return checkpoint(layer, states, *args, use_reentrant=True)
    return layer(states, *args)
