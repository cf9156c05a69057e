"""A program for a single row of plain floats. It gives what arrays give, and at that size is many times faster."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from offce.formulas.nodes import Node, Program

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b if b else np.divide(a, b),
    "negative": operator.neg,
    "<": lambda a, b: 1.0 if a < b else 0.0,
    "<=": lambda a, b: 1.0 if a <= b else 0.0,
    ">": lambda a, b: 1.0 if a > b else 0.0,
    ">=": lambda a, b: 1.0 if a >= b else 0.0,
    "==": lambda a, b: 1.0 if a == b else 0.0,
    "!=": lambda a, b: 1.0 if a != b else 0.0,
    "and": lambda a, b: 1.0 if a and b else 0.0,
    "or": lambda a, b: 1.0 if a or b else 0.0,
    "not": lambda a: 0.0 if a else 1.0,
    "min": lambda a, b: a if a < b or math.isnan(a) else b,
    "max": lambda a, b: a if a > b or math.isnan(a) else b,
    "abs": abs,
    "where": lambda test, a, b: a if test else b,
    "missing": lambda a: 1.0 if math.isnan(a) else 0.0,
    "**": np.power,  # Python's own versions of these raise errors where NumPy gives NaN or infinity
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "floor": np.floor,
}


class ScalarProgram:
    """Each distinct number, input and operation has one slot in a list, which is filled in order.

    What reads no input is worked out once.
    """

    def __init__(self, program: Program) -> None:
        self._slots: list[float] = []
        self._places: dict[tuple[Any, ...], int] = {}
        self._fixed: set[int] = set()
        self._inputs: dict[str, int] = {}
        self._steps: list[tuple[int, str, Callable[[list[float]], Any]]] = []
        self._assigned: dict[str, int] = {}
        for key, node in program:
            self._assigned[key] = self._place_of(node)

    def __call__(self, values: Mapping[str, float]) -> dict[str, float]:
        """What the lines assign."""
        slots = self._slots.copy()
        for key, place in self._inputs.items():
            slots[place] = values[key]
        with np.errstate(all="ignore"):
            for place, kind, arguments in self._steps:
                slots[place] = FUNCTIONS[kind](*arguments(slots))
        return {key: slots[place] for key, place in self._assigned.items()}

    def _place_of(self, node: Node) -> int:
        is_column = node.kind in ("name", "next")
        if is_column and node.key in self._assigned:
            return self._assigned[node.key]
        parts = [*map(self._place_of, node.parts)]
        if node.kind == "where" and parts[0] in self._fixed:
            return parts[1] if self._slots[parts[0]] else parts[2]
        place = self._places.setdefault((node.kind, node.text, repr(node.value), *parts), len(self._slots))
        if place == len(self._slots):
            self._slots.append(node.value)
            if is_column:
                self._inputs[node.key] = place
            elif self._fixed.issuperset(parts):
                self._fixed.add(place)
                with np.errstate(all="ignore"):
                    self._slots[place] = (
                        FUNCTIONS[node.kind](*(self._slots[at] for at in parts)) if parts else node.value
                    )
            else:
                wanted: list[Any] = parts if parts[1:] else [slice(parts[0], parts[0] + 1)]  # always a sequence
                self._steps.append((place, node.kind, operator.itemgetter(*wanted)))
        return place
