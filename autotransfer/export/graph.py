"""An ONNX graph under construction. Equal nodes and equal constants are made once, so members share their work."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

OPSET, IR_VERSION = 18, 8
Shape = Sequence[int | str]


class Graph:
    """Its methods take and return the names of values. A graph inside another needs a `prefix` of its own."""

    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix
        self._nodes: dict[object, onnx.NodeProto] = {}
        self._constants: dict[object, onnx.TensorProto] = {}
        self._reshaped: dict[str, tuple[str, tuple[int, ...]]] = {}

    def node(self, operator: str, *inputs: str, **attributes: Any) -> str:
        """The output of a standard operator."""
        return self.outputs(1, operator, *inputs, **attributes)[0]

    def outputs(self, count: int, operator: str, *inputs: str, **attributes: Any) -> list[str]:
        """The outputs of an operator that has several."""
        settings = [id(value) if isinstance(value, onnx.GraphProto) else value for value in attributes.values()]
        key = operator, inputs, tuple(attributes), repr(settings)
        if key not in self._nodes:
            names = [f"{self._prefix}{operator}{len(self._nodes)}_{index}" for index in range(count)]
            self._nodes[key] = helper.make_node(operator, inputs, names, **attributes)
        return list(self._nodes[key].output)

    def constant(self, values: Any, dtype: Any = None) -> str:
        array = np.asarray(values, dtype)
        key = array.dtype.str, array.shape, hashlib.sha1(array.tobytes(), usedforsecurity=False).digest()
        if key not in self._constants:
            self._constants[key] = numpy_helper.from_array(array, f"{self._prefix}constant{len(self._constants)}")
        return self._constants[key].name

    def integers(self, values: Any) -> str:
        return self.constant(values, np.int64)

    def cast(self, value: str, dtype: Any) -> str:
        return self.node("Cast", value, to=element_type(dtype))

    def reshape(self, value: str, shape: Sequence[int], wanted: Sequence[int]) -> str:
        """A `value` of `shape` in the `wanted` one. Several reshapes in a row become one, or none."""
        source = self._reshaped.get(value, (value, tuple(shape)))
        if source[1] == tuple(wanted):
            return source[0]
        reshaped = self.node("Reshape", source[0], self.integers(wanted))
        self._reshaped[reshaped] = source
        return reshaped

    def finished(self, inputs: Sequence[onnx.ValueInfoProto], outputs: Sequence[tuple[str, Any]]) -> Any:
        """The graph that computes the values `outputs` under their declared names, and nothing else."""
        nodes = [helper.make_node("Identity", [value], [declared.name]) for value, declared in outputs]
        needed = {value for value, _ in outputs}
        for node in reversed(self._nodes.values()):
            if needed.intersection(node.output):
                nodes.append(node)
                needed.update(node.input)
        constants = [constant for constant in self._constants.values() if constant.name in needed]
        return helper.make_graph(nodes[::-1], f"{self._prefix}model", inputs, [one for _, one in outputs], constants)


def element_type(dtype: Any) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


def declared(name: str, shape: Shape, dtype: Any = np.float32) -> onnx.ValueInfoProto:
    """An input or output. A text in `shape` stands for any size."""
    return helper.make_tensor_value_info(name, element_type(dtype), shape)


def as_model(graph: onnx.GraphProto) -> onnx.ModelProto:
    opsets = [helper.make_opsetid("", OPSET)]
    return helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name="autotransfer")
