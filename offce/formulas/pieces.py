"""Where a condition on one quantity may turn from true to false, if it is linear in pieces."""

from collections.abc import Iterator
from itertools import product

from offce.formulas.nodes import COMPARISONS, LOGIC, Node, call, number

MOST_PIECES = 16
Line = tuple[Node, Node]  # its intercept and its slope


class NotLinearError(ValueError):
    """At this place of the formula."""

    def __init__(self, place: int) -> None:
        self.place = place


def edges(condition: Node, unknown: str) -> list[Node]:
    """Values of the `unknown`, as formulas of the other names. All its edges are among them."""
    found = []
    for left, right in _comparisons(condition, unknown):
        for intercept, slope in _lines(Node("-", (left, right), place=left.place), unknown):
            if slope != number(0):
                root = call("/", intercept, call("negative", slope))
                found.append(call("where", call("==", slope, 0), 0, root))
    return list(dict.fromkeys(found))


def _comparisons(node: Node, unknown: str) -> Iterator[tuple[Node, ...]]:
    if node.kind in COMPARISONS and unknown in node.reads():
        yield node.parts
    for part in node.parts:
        yield from _comparisons(part, unknown)


def _lines(node: Node, unknown: str) -> list[Line]:
    """The node equals one of these at every value of the unknown."""
    zero, one = number(0), number(1)
    if unknown not in node.reads():
        return [(node, zero)]
    if not node.parts:
        return [(zero, one)]
    if node.kind in COMPARISONS or node.kind in LOGIC:
        return [(zero, zero), (one, zero)]
    parts = [_lines(part, unknown) for part in node.parts[-2:]]
    if node.kind in ("min", "max", "where"):
        lines = parts[0] + parts[1]
    elif node.kind in ("negative", "abs"):
        lines = [(call("negative", intercept), call("negative", slope)) for intercept, slope in parts[0]]
        lines += parts[0] if node.kind == "abs" else []
    elif node.kind in ("+", "-", "*", "/"):
        lines = [_combined(node, first, second) for first, second in product(*parts)]
    else:
        raise NotLinearError(node.place)
    if len(lines) > MOST_PIECES:
        raise NotLinearError(node.place)
    return lines


def _combined(node: Node, first: Line, second: Line) -> Line:
    flat = number(0)
    if node.kind in ("+", "-"):
        return call(node.kind, first[0], second[0]), call(node.kind, first[1], second[1])
    if node.kind == "*" and first[1] == flat:
        first, second = second, first
    if second[1] != flat:
        raise NotLinearError(node.place)
    intercept, slope = (part if part == flat else call(node.kind, part, second[0]) for part in first)
    return intercept, slope
