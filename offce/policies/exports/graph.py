"""An array that records what is done to it as ONNX's operators, so that the code that runs a policy also exports it."""

from collections.abc import Callable, Sequence
from functools import partialmethod
from typing import Any, NamedTuple

import numpy as np

from offce.common.types import Array


class Operation(NamedTuple):
    """An input is an earlier output's name, or a constant. Whole numbers are such only in an array of int64."""

    operator: str
    inputs: list[str | Array]
    attributes: dict[str, Any]
    output: str


class Graph:
    """Also the namespace of its arrays, with the few functions that policies use."""

    def __init__(self) -> None:
        self.operations: list[Operation] = []

    def add(self, operator: str, width: int, *inputs: Any, **attributes: Any) -> "Traced":
        given = [each.name if isinstance(each, Traced) else _constant(each) for each in inputs]
        self.operations.append(Operation(operator, given, attributes, name := f"node_{len(self.operations)}"))
        return Traced(self, name, width)

    def concatenate(self, parts: Sequence["Traced"], axis: int = -1) -> "Traced":
        parts = [part for part in parts if part.width]
        return self.add("Concat", sum(part.width for part in parts), *parts, axis=axis)

    def _each(self, operator: str, x: "Traced") -> "Traced":
        return self.add(operator, x.width, x) if x.width else x

    sqrt = partialmethod(_each, "Sqrt")
    exp = partialmethod(_each, "Exp")
    log = partialmethod(_each, "Log")
    cos = partialmethod(_each, "Cos")
    sin = partialmethod(_each, "Sin")
    asinh = partialmethod(_each, "Asinh")
    isnan = partialmethod(_each, "IsNaN")


def _constant(value: Any) -> Array:
    return value if getattr(value, "dtype", None) == np.int64 else np.asarray(value, np.float64)


def _binary(operator: str, swapped: bool = False) -> Callable[["Traced", Any], "Traced"]:
    def apply(x: "Traced", other: Any) -> "Traced":
        if not x.width:
            return x
        pair = (other, x) if swapped else (x, other)
        return x.graph.add(operator, max(x.width, *getattr(other, "shape", ())[-1:], 1), *pair)

    return apply


class Traced:
    """Has any number of rows, and `width` columns. One with no columns is never computed."""

    __array_ufunc__ = None  # so that NumPy leaves `array + traced` to this class
    dtype = float

    def __init__(self, graph: Graph, name: str, width: int) -> None:
        self.graph, self.name, self.width, self.shape = graph, name, width, (None, width)

    def __array_namespace__(self) -> Graph:
        return self.graph

    __add__, __radd__, __mul__, __rmul__ = (_binary(name) for name in ("Add", "Add", "Mul", "Mul"))
    __sub__, __rsub__ = _binary("Sub"), _binary("Sub", swapped=True)
    __truediv__, __rtruediv__ = _binary("Div"), _binary("Div", swapped=True)
    __pow__, __gt__, __le__, __and__ = (_binary(name) for name in ("Pow", "Greater", "LessOrEqual", "And"))
    equals = _binary("Equal")

    def __neg__(self) -> "Traced":
        return self * -1.0

    def __matmul__(self, matrix: Array) -> "Traced":
        return self.graph.add("MatMul", matrix.shape[1], self, np.asarray(matrix, np.float64))

    def __getitem__(self, where: tuple[Any, Any]) -> "Traced":
        columns = np.arange(self.width, dtype=np.int64)[where[1]]
        return (
            self.graph.add("Gather", len(columns), self, columns, axis=1) if len(columns) else Traced(self.graph, "", 0)
        )

    def astype(self, dtype: type) -> "Traced":
        return self.graph.add("Cast", self.width, self) if self.width else self

    def clip(self, low: Any, high: Any) -> "Traced":
        return _binary("Min")(_binary("Max")(self, low), high)

    def max(self, axis: int = -1, keepdims: bool = True) -> "Traced":
        return self.graph.add("ReduceMax", 1, self, axes=[axis], keepdims=keepdims)

    def sum(self, axis: int = -1, keepdims: bool = True) -> "Traced":
        return self.graph.add("ReduceSum", 1, self, np.array([axis], np.int64), keepdims=keepdims)
