"""Frozen linear layers in 8 bits, forwards and backwards. Training bears the rounding, and gains speed."""

import functools
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

# Processors without VNNI add pairs of products in 16 bits, so one side must give up a bit.
_INPUT_LEVELS, _WEIGHT_LEVELS, _ZERO = 127, 63, 128
_TINY = 1e-30


class _Packed:
    """Multiplies rows by the transpose of a matrix. Each row of either has its own scale."""

    def __init__(self, matrix: torch.Tensor) -> None:
        self._scales = matrix.abs().amax(1).clamp(min=_TINY) / _WEIGHT_LEVELS
        self._zeros = torch.zeros(len(matrix), dtype=torch.long)
        levels = (matrix / self._scales[:, None]).round_().to(torch.int8).contiguous()
        self._levels = torch.ops.onednn.qlinear_prepack(levels, None)

    def __call__(self, rows: torch.Tensor, bias: torch.Tensor | None = None) -> torch.Tensor:
        scales = torch.maximum(rows.amax(-1, True), -rows.amin(-1, True)).clamp(min=_TINY) / _INPUT_LEVELS
        shifted = (rows * scales.reciprocal()).add_(_ZERO + 0.5)
        levels = torch.from_numpy(shifted.numpy().astype("u1", "C"))  # four times as fast as PyTorch's
        product = torch.ops.onednn.qlinear_pointwise(
            levels, 1.0, _ZERO, self._levels, self._scales, self._zeros,
            None, 1.0, 0, torch.float32, "none", [], "",
        )  # fmt: skip
        product.mul_(scales)
        return product if bias is None else product.add_(bias)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, given: torch.Tensor, bias: torch.Tensor | None, layer: "_Int8Layer"
    ) -> torch.Tensor:
        context.layer = layer
        return layer.forwards(given, bias)

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        of_input, of_bias, _ = context.needs_input_grad
        return (
            context.layer.backwards(gradient) if of_input else None,
            gradient.flatten(0, -2).sum(0) if of_bias else None,
            None,
        )


class _Int8Layer:
    def __init__(self, linear: torch.nn.Linear) -> None:
        self._linear = linear

    @functools.cached_property
    def forwards(self) -> _Packed:
        return _Packed(self._linear.weight)

    @functools.cached_property
    def backwards(self) -> _Packed:
        return _Packed(self._linear.weight.T)

    def __call__(self, given: torch.Tensor) -> torch.Tensor:
        return _Product.apply(given, self._linear.bias, self)


def _is_quick(device: torch.device) -> bool:
    """oneDNN's 8-bit kernels are known to pay only on x86."""
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    return device.type == "cpu" and is_x86 and hasattr(torch.ops.onednn, "qlinear_pointwise")


class Int8Linear:
    """Runs a network's linear layers in int8.

    A matrix is quantised when it is first used, and must not change after that. Its bias may.
    """

    def __init__(self, network: torch.nn.Module) -> None:
        linears = (module for module in network.modules() if isinstance(module, torch.nn.Linear))
        self._layers = {linear: _Int8Layer(linear) for linear in linears if _is_quick(linear.weight.device)}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        for linear, layer in self._layers.items():
            vars(linear)["forward"] = layer
        try:
            yield
        finally:
            for linear in self._layers:
                del vars(linear)["forward"]
