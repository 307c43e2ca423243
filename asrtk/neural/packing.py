"""Prepared sentences as the plain values that a checkpoint holds."""

import sys
from collections.abc import Sequence
from typing import Any

import torch

from asrtk.neural.training import Sentence, Trainable


def _packed(value: Any) -> Any:
    if isinstance(value, torch.Tensor):
        return {"tensor": value.cpu().numpy()}
    if isinstance(value, tuple):
        return {"tuple": type(value).__name__, "items": list(map(_packed, value))}
    return value


def _unpacked(value: Any, network: Trainable) -> Any:
    if not isinstance(value, dict):
        return value
    if "tensor" in value:
        return torch.tensor(value["tensor"], device=network.weights.network.device)
    named_tuple = getattr(sys.modules[type(network).__module__], value["tuple"])
    return named_tuple._make(_unpacked(item, network) for item in value["items"])


def packed(sentences: Sequence[Sentence]) -> list[dict[str, Any]]:
    """Their data are arrays, tensors and lists, in named tuples of the network's own module."""
    return [vars(sentence) | {"data": _packed(sentence.data)} for sentence in sentences]


def unpacked(stored: Sequence[dict[str, Any]], network: Trainable) -> list[Sentence]:
    return [Sentence(**fields | {"data": _unpacked(fields["data"], network)}) for fields in stored]
