"""A formula as a tree, and its value on arrays of NumPy or JAX. True is 1, and false is 0."""

import operator
from collections.abc import Callable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from offce.common.types import Array

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
LOGIC = "and", "or", "not"

# Each takes the arrays' namespace first. Users cannot write the last three.
OPERATIONS: dict[str, Callable[..., Array]] = {
    "+": lambda xp, a, b: a + b,
    "-": lambda xp, a, b: a - b,
    "*": lambda xp, a, b: a * b,
    "/": lambda xp, a, b: xp.divide(a, b),
    "**": lambda xp, a, b: xp.power(a, b),
    "negative": lambda xp, a: -a,
    "and": lambda xp, a, b: 1.0 * xp.logical_and(a, b),
    "or": lambda xp, a, b: 1.0 * xp.logical_or(a, b),
    "not": lambda xp, a: 1.0 * xp.logical_not(a),
    "min": lambda xp, a, b: xp.minimum(a, b),
    "max": lambda xp, a, b: xp.maximum(a, b),
    "abs": lambda xp, a: xp.abs(a),
    "exp": lambda xp, a: xp.exp(a),
    "log": lambda xp, a: xp.log(a),
    "sqrt": lambda xp, a: xp.sqrt(a),
    "where": lambda xp, test, a, b: xp.where(test, a, b),
    "floor": lambda xp, a: xp.floor(a),
    "missing": lambda xp, a: 1.0 * xp.isnan(a),
    "sloped": lambda xp, a, smooth: a + (smooth - _constant(smooth)),  # the value of one, and the gradient of the other
}


@dataclass(frozen=True)
class Node:
    """An operation on its `parts`; or a "number"; or a "word", "name" or "next" with its `text`.

    `place` is where it begins in the formula, for errors.
    """

    kind: str
    parts: tuple["Node", ...] = ()
    value: float = 0.0
    text: str = ""
    place: int = field(default=0, compare=False)

    def leaves(self) -> Iterator["Node"]:
        """Those that stand for a column, now or at the next step."""
        if self.kind in ("name", "next"):
            yield self
        for part in self.parts:
            yield from part.leaves()

    @property
    def key(self) -> str:
        """Of a leaf, among the values that `evaluate` is given."""
        return next_key(self.text) if self.kind == "next" else self.text

    def reads(self) -> set[str]:
        return {leaf.key for leaf in self.leaves()}

    def replaced(self, by_key: Mapping[str, "Node"]) -> "Node":
        if self.kind in ("name", "next"):
            return by_key.get(self.key, self)
        return call(self.kind, *(part.replaced(by_key) for part in self.parts)) if self.parts else self


Program = tuple[tuple[str, Node], ...]  # assignments, each of which may use those before it


def _constant(values: Array) -> Array:
    from jax.lax import stop_gradient  # only code that is being differentiated gets here

    return stop_gradient(values)


def next_key(column: str) -> str:
    return f"next({column})"


def number(value: float) -> Node:
    return Node("number", value=float(value))


def name(text: str) -> Node:
    return Node("name", text=text)


def call(kind: str, *parts: Node | float) -> Node:
    """With whatever is plain from its numbers worked out."""
    nodes = tuple(part if isinstance(part, Node) else number(part) for part in parts)
    values = [node.value if node.kind == "number" else None for node in nodes]
    if None not in values:
        with np.errstate(all="ignore"):
            return number(evaluate(Node(kind, nodes), {}))
    if kind == "where" and values[0] is not None:
        return nodes[1] if values[0] else nodes[2]
    neutral = {"+": 0.0, "-": 0.0, "*": 1.0, "/": 1.0}.get(kind, np.nan)
    if values[-1] == neutral:
        return nodes[0]
    if kind in ("+", "*") and values[0] == neutral:
        return nodes[1]
    if kind == "-" and values[0] == 0:
        return call("negative", nodes[1])
    if kind == "negative" and nodes[0].kind == "negative":
        return nodes[0].parts[0]
    if kind == "/" and values[1] == -1:
        return call("negative", nodes[0])
    return Node(kind, nodes)


def joined(kind: str, parts: Sequence[Node]) -> Node:
    """One operation over all the parts, as a tree that is as shallow as can be."""
    half = len(parts) // 2
    return call(kind, joined(kind, parts[:half]), joined(kind, parts[half:])) if half else parts[0]


def evaluate(node: Node, values: Mapping[str, Array], xp: Any = np) -> Array:
    """A formula that reads no column gives a single number."""
    kind, parts = node.kind, node.parts
    if not parts:
        return node.value if kind == "number" else values[node.key]
    if len(parts) == 2:  # the usual case, and a replay's inner loop
        first, second = evaluate(parts[0], values, xp), evaluate(parts[1], values, xp)
        return 1.0 * COMPARISONS[kind](first, second) if kind in COMPARISONS else OPERATIONS[kind](xp, first, second)
    return OPERATIONS[kind](xp, *[evaluate(part, values, xp) for part in parts])


def run(program: Program, values: MutableMapping[str, Array], xp: Any = np) -> None:
    """Add what each line assigns to the `values`."""
    with np.errstate(all="ignore"):
        for key, node in program:
            values[key] = evaluate(node, values, xp)
