"""Building an ONNX Runtime session from a checkpoint's tensors, in memory.

The large matrices are rounded to few bits once. What an adaptation changes becomes an input, so that a
speaker is a set of small arrays given with each call, and one session serves them all.
"""

import functools
import itertools
from collections.abc import Callable, Collection, Sequence

import numpy as np
import onnxruntime

from asrtk.neural.onnx_messages import Description

_CONTRIB = "com.microsoft"  # the domain of ONNX Runtime's fused operators
_CONTRIB_OPERATORS = ("DynamicQuantizeMatMul", "FusedMatMul", "Gelu", "MatMulNBits", "MultiHeadAttention")
_BLOCK = 128  # weights that share a scale
_LARGE_BYTES = 1 << 16
_ROWS_AT_ONCE = 512  # whose temporary arrays stay in the processor's cache
_INT8_ARITHMETIC = 4  # MatMulNBits' accuracy level
_ERRORS_ONLY = 3


def lora_inputs(layer: str) -> tuple[str, str]:
    """The names under which a layer's two factors are given."""
    return f"{layer}.up", f"{layer}.down"


def _rounded(weights: np.ndarray, largest_level: float) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers, and the scale of each run along the last axis."""
    scales = np.abs(weights).max(-1).clip(1e-12) / largest_level
    levels = weights / scales[..., None]
    return np.rint(levels, out=levels), scales


def _in_blocks(weights: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Codes and scales, as MatMulNBits reads them."""
    lacking, zero = -weights.shape[1] % _BLOCK, 2 ** (bits - 1)
    padded = np.pad(weights, ((0, 0), (0, lacking))) if lacking else weights
    levels, scales = _rounded(padded.reshape(len(weights), -1, _BLOCK), zero - 1)
    codes = np.add(levels, zero, out=levels).astype(np.uint8)
    return (codes[..., ::2] | codes[..., 1::2] << 4 if bits == 4 else codes), scales


class Graph:
    """Each method adds nodes and returns the name of their result. Activations are [rows, width]."""

    def __init__(self, tensor: Callable[[str], np.ndarray], adapted: Collection[str]) -> None:
        """`adapted` names the vectors that a call may replace, and the layers that it may give LoRA."""
        self._tensor, self._adapted = tensor, adapted
        self._description, self._large = Description({"": 18, _CONTRIB: 1}), dict[str, np.ndarray]()
        self._numbers = itertools.count()

    def input(self, name: str, dtype: type = np.float32, shape: Sequence[int] | None = None) -> str:
        self._description.add_input(name, dtype, shape)
        return name

    def constant(self, values: np.ndarray, name: str | None = None) -> str:
        name = name or f"constant{next(self._numbers)}"
        # A large one is handed over as it is, since the description is copied several times.
        if values.nbytes >= _LARGE_BYTES:
            self._large[name] = np.ascontiguousarray(values)
        self._description.add_constant(name, values, is_external=name in self._large)
        return name

    def apply(self, operator: str, *inputs: str | np.ndarray, **attributes: float | list[int]) -> str:
        names = [given if isinstance(given, str) else self.constant(given) for given in inputs]
        result, domain = (
            f"{operator}{next(self._numbers)}",
            _CONTRIB if operator in _CONTRIB_OPERATORS else "",
        )
        self._description.add_node(domain, operator, names, result, attributes)
        return result

    def reshape(self, values: str, *shape: int) -> str:
        return self.apply("Reshape", values, np.array(shape))

    def vector(self, name: str) -> str:
        values = self._tensor(name)
        return self.constant(values, self.input(name, shape=values.shape) if name in self._adapted else name)

    def layer_norm(self, layer: str, rows: str) -> str:
        gain, bias = self.vector(f"{layer}.weight"), self.vector(f"{layer}.bias")
        return self.apply("LayerNormalization", rows, gain, bias)

    def product_for_many(self, rows: str, weights: np.ndarray, bias: str) -> str:
        """In int8, with one scale for all the rows. It is the fastest where arithmetic sets the pace."""
        levels, scales = _rounded(weights, _largest_safe_level())
        return self.apply("DynamicQuantizeMatMul", rows, levels.astype(np.int8).T, scales, "", bias)

    def product_for_uneven(self, rows: str, weights: np.ndarray, bias: str) -> str:
        """For GELU's outputs, where a few rows are far larger than the rest and would set the scale."""
        peaks = self.apply("Max", self.apply("ReduceMax", rows, np.array([1])), np.array(0.2, np.float32))
        product = self.product_for_many(self.apply("Div", rows, peaks), weights, "")
        return self.apply("Add", self.apply("Mul", product, peaks), bias)

    def product_for_few(
        self, rows: str, weights: np.ndarray, bias: str, bits: int = 8, offset: np.ndarray | float = 0
    ) -> str:
        """With a scale for each block. It is the fastest where reading the weights sets the pace.

        `offset` is first taken from each row of the weights.
        """
        starts = range(0, len(weights), _ROWS_AT_ONCE)
        parts = (_in_blocks(weights[start : start + _ROWS_AT_ONCE] - offset, bits) for start in starts)
        codes, scales = map(np.concatenate, zip(*parts, strict=True))
        sizes = {"K": weights.shape[1], "N": len(weights), "bits": bits, "block_size": _BLOCK}
        return self.apply(
            "MatMulNBits", rows, codes, scales, "", "", bias, **sizes, accuracy_level=_INT8_ARITHMETIC
        )

    def exact_product(self, rows: str, weights: np.ndarray, bias: str) -> str:
        return self.apply("Gemm", rows, weights, bias, transB=1)

    def linear(
        self, layer: str, rows: str, product: Callable[[str, np.ndarray, str], str], has_bias: bool = True
    ) -> str:
        weights = self._tensor(f"{layer}.weight")
        if weights.ndim == 3:  # a convolution, whose rows are its neighbouring frames side by side
            weights = weights.transpose(0, 2, 1).reshape(len(weights), -1)
        result = product(rows, weights, self.vector(f"{layer}.bias") if has_bias else "")
        if layer not in self._adapted:
            return result
        up, down = (
            self.constant(np.zeros((1, size), np.float32), self.input(name))
            for name, size in zip(lora_inputs(layer), weights.shape, strict=True)
        )
        return self.apply("Gemm", self.apply("Gemm", rows, down, transB=1), up, result)

    def session(self, outputs: Sequence[str], threads: int) -> onnxruntime.InferenceSession:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
        options.log_severity_level = _ERRORS_ONLY
        options.enable_mem_pattern = False  # it would keep a plan for each length of input
        options.add_session_config_entry("session.force_spinning_stop", "1")
        large = [onnxruntime.OrtValue.ortvalue_from_numpy(values) for values in self._large.values()]
        options.add_external_initializers(list(self._large), large)
        return onnxruntime.InferenceSession(
            self._description.serialised(outputs), options, ["CPUExecutionProvider"]
        )


@functools.cache
def _largest_safe_level() -> int:
    """Processors without VNNI add pairs of products in 16 bits, so there the weights must give up a bit."""
    graph, ones, full = Graph(dict[str, np.ndarray]().__getitem__, ()), np.ones((8, 64), np.float32), 127
    levels = np.full(ones.T.shape, full, np.int8)
    product = graph.apply("DynamicQuantizeMatMul", graph.input("rows"), levels, np.array([1 / full], "f4"))
    (sums,) = graph.session([product], 1).run(None, {"rows": ones})
    return full if np.allclose(sums, ones.shape[1], rtol=0.01) else full // 2
