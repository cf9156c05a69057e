"""What all text exports share: a formula in a language that has numbers, tests and text."""

from abc import ABC, abstractmethod
from typing import ClassVar

from offce.formulas.nodes import COMPARISONS, LOGIC, Node
from offce.policies.exports.inputs import Input


class Language(ABC):
    """`FORMS` has a template for each operation, and for "number" and "test", which turn one into the other."""

    FORMS: ClassVar[dict[str, str]]

    def __init__(self, inputs: list[Input]) -> None:
        self.inputs = {each.key: each for each in inputs}
        self.assigned: dict[str, str] = {}  # how each line that has been written is referred to

    @abstractmethod
    def column(self, given: Input) -> str:
        """Its value; for words, the position among them."""

    @abstractmethod
    def is_word(self, given: Input, word: str) -> str: ...

    @abstractmethod
    def is_missing(self, given: Input) -> str: ...

    def extreme(self, kind: str, parts: list[str]) -> str:
        """The min or the max."""
        return self.FORMS[kind].format(", ".join(parts))

    def literal(self, value: float) -> str:
        return f"({value!r})" if value < 0 else repr(value)

    def number(self, node: Node) -> str:
        if node.kind == "number":
            return self.literal(node.value)
        if node.kind == "name":
            return self.assigned.get(node.text) or self.column(self.inputs[node.text])
        if node.kind in (*COMPARISONS, *LOGIC, "missing"):
            return self.FORMS["number"].format(self.test(node))
        if node.kind == "where":
            return self.FORMS["where"].format(self.test(node.parts[0]), *map(self.number, node.parts[1:]))
        if node.kind in ("min", "max"):
            return self.extreme(node.kind, [*map(self.number, _operands(node, node.kind))])
        return self.FORMS.get(node.kind, f"({{}} {node.kind} {{}})").format(*map(self.number, node.parts))

    def test(self, node: Node) -> str:
        if node.kind == "missing":
            return self.is_missing(self.inputs[node.parts[0].text])
        if node.kind in LOGIC:
            return self.FORMS[node.kind].format(*map(self.test, node.parts))
        if node.kind not in COMPARISONS:
            return self.FORMS["test"].format(self.number(node))
        for column, code in (node.parts, node.parts[::-1]):
            given = None if column.text in self.assigned else self.inputs.get(column.text)
            if given and given.words and code.kind == "number" and code.value in range(len(given.words)):
                same = self.is_word(given, given.words[int(code.value)])
                return same if node.kind == "==" else self.FORMS["not"].format(same)
        return self.FORMS.get(node.kind, f"({{}} {node.kind} {{}})").format(*map(self.number, node.parts))


def _operands(node: Node, kind: str) -> list[Node]:
    return [each for part in node.parts for each in _operands(part, kind)] if node.kind == kind else [node]


def plain(key: str) -> str:
    """A line's key, as a reader sees it."""
    return key.replace("\0", "")
