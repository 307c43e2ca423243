"""The description of a graph, in ONNX's protocol buffers."""

import functools
from collections.abc import Mapping, Sequence
from importlib import import_module, machinery, util
from typing import Any

import numpy as np

_IR_VERSION = 9
_TYPE_NAMES = {"float32": "FLOAT", "int64": "INT64", "int8": "INT8", "uint8": "UINT8"}


@functools.cache
def _messages() -> Any:
    """The onnx package's generated classes alone. Importing all of it takes a third of our start-up."""
    package = util.find_spec("onnx")
    spec = package and machinery.PathFinder.find_spec("onnx_ml_pb2", package.submodule_search_locations)
    if not (spec and spec.loader):
        return import_module("onnx")
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _element_type(dtype: Any) -> int:
    return getattr(_messages().TensorProto, _TYPE_NAMES[np.dtype(dtype).name])


class Description:
    def __init__(self, operator_sets: Mapping[str, int]) -> None:
        self._model = _messages().ModelProto(ir_version=_IR_VERSION)
        self._graph = self._model.graph
        self._graph.name = "network"
        for domain, version in operator_sets.items():
            self._model.opset_import.add(domain=domain, version=version)

    def add_input(self, name: str, dtype: type, shape: Sequence[int] | None) -> None:
        tensor = self._graph.input.add(name=name).type.tensor_type
        tensor.elem_type = _element_type(dtype)
        for size in shape or ():
            tensor.shape.dim.add(dim_value=size)

    def add_constant(self, name: str, values: np.ndarray, is_external: bool) -> None:
        entry = self._graph.initializer.add(
            name=name, dims=values.shape, data_type=_element_type(values.dtype)
        )
        if is_external:
            entry.data_location = entry.EXTERNAL
            entry.external_data.add(key="location", value="memory")
        else:
            entry.raw_data = values.tobytes()

    def add_node(
        self,
        domain: str,
        operator: str,
        inputs: Sequence[str],
        output: str,
        attributes: Mapping[str, float | list[int]],
    ) -> None:
        node = self._graph.node.add(domain=domain, op_type=operator, input=inputs, output=[output])
        for name, value in attributes.items():
            field, kind = {int: ("i", "INT"), float: ("f", "FLOAT"), list: ("ints", "INTS")}[type(value)]
            node.attribute.add(name=name, type=kind, **{field: value})

    def serialised(self, outputs: Sequence[str]) -> bytes:
        for name in outputs:
            self._graph.output.add(name=name).type.tensor_type.elem_type = _element_type(np.float32)
        return self._model.SerializeToString()
