"""An ONNX graph under construction, whose sizes may be JAX's symbolic dimensions."""

import ast
import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np
import onnx
from onnx import helper, numpy_helper

_ARITHMETIC = {ast.Add: "Add", ast.Sub: "Sub", ast.Mult: "Mul", ast.Pow: "Pow"}
_FUNCTIONS = {"floordiv": "Div", "mod": "Mod", "max": "Max", "min": "Min"}


def element_type(dtype: Any) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


def declare(name: str, array: Any) -> onnx.ValueInfoProto:
    """An input or output with the shape and type of `array`."""
    shape = [str(size) if jax.export.is_symbolic_dim(size) else int(size) for size in array.shape]
    return helper.make_tensor_value_info(name, element_type(array.dtype), shape)


@dataclasses.dataclass
class Graph:
    """Methods take and return the names of values."""

    # Each free dimension, and the input and axis to read it from.
    free: dict[str, tuple[str, int]]
    nodes: list[onnx.NodeProto] = dataclasses.field(default_factory=list)
    constants: list[onnx.TensorProto] = dataclasses.field(default_factory=list)
    serials: Iterator[int] = dataclasses.field(default_factory=itertools.count)

    def nested(self) -> "Graph":
        """A loop's body. It sees this graph's values, so their names must not clash."""
        return Graph(self.free, serials=self.serials)

    def name(self, stem: str) -> str:
        return f"{stem}_{next(self.serials)}"

    def emit(self, op: str, inputs: Iterable[str], outputs: list[str], **attributes: Any) -> None:
        self.nodes.append(helper.make_node(op, list(inputs), outputs, **attributes))

    def op(self, op: str, *inputs: str, **attributes: Any) -> str:
        output = self.name(op)
        self.emit(op, inputs, [output], **attributes)
        return output

    def constant(self, value: Any, dtype: Any) -> str:
        self.constants.append(numpy_helper.from_array(np.asarray(value, dtype), self.name("const")))
        return self.constants[-1].name

    def cast(self, x: str, dtype: Any) -> str:
        return self.op("Cast", x, to=element_type(dtype))

    def sizes(self, sizes: Iterable[Any]) -> str:
        """An int64 vector. Symbolic entries are worked out at run time from the inputs' shapes."""
        sizes = list(sizes)
        if not any(map(jax.export.is_symbolic_dim, sizes)):
            return self.constant(sizes, np.int64)
        # A symbolic size has no public structure but its text, such as "3*batch*beats + 2".
        trees = [ast.parse(str(size).replace("^", "**"), mode="eval").body for size in sizes]
        return self.op("Concat", *map(self._size, trees), axis=0)

    def _size(self, tree: ast.expr) -> str:
        match tree:
            case ast.Name(id=name):
                source, axis = self.free[name]
                return self.op("Shape", source, start=axis, end=axis + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self.op("Neg", self._size(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return self.op(_ARITHMETIC[type(op)], self._size(left), self._size(right))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self.op(_FUNCTIONS[name], *map(self._size, arguments))
        return self.constant([ast.literal_eval(tree)], np.int64)

    def reshape(self, x: str, shape: Iterable[Any]) -> str:
        return self.op("Reshape", x, self.sizes(shape), allowzero=1)

    def transpose(self, x: str, order: Iterable[int]) -> str:
        return self.op("Transpose", x, perm=[int(axis) for axis in order])

    def finish(
        self, inputs: list[onnx.ValueInfoProto], outputs: list[onnx.ValueInfoProto]
    ) -> onnx.GraphProto:
        return helper.make_graph(self.nodes, self.name("graph"), inputs, outputs, self.constants)
