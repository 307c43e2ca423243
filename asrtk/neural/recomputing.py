"""Gradient checkpointing, for the sentences that need it."""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch.utils.checkpoint import checkpoint

_BYTES_KEPT_A_VALUE = 80  # of a layer's input: training keeps some twenty arrays of its size
_MOST_BYTES_KEPT = 1.5e9


def _forward(plain: Callable[..., Any], layers: int, states: torch.Tensor, *args: Any, **options: Any) -> Any:
    if states.requires_grad and layers * states.numel() * _BYTES_KEPT_A_VALUE > _MOST_BYTES_KEPT:
        # The newer, non-reentrant form builds its graph between the freed arrays, which then go unused.
        return checkpoint(functools.partial(plain, **options), states, *args, use_reentrant=True)
    return plain(states, *args, **options)


def recompute_when_large(layers: torch.nn.ModuleList) -> None:
    """Past a bound on memory, each layer keeps only its input, and runs again for its gradient."""
    for layer in layers:
        vars(layer)["forward"] = functools.partial(_forward, layer.forward, len(layers))
