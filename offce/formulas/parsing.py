"""From a formula's text to its tree, by recursive descent. docs/jobs.md has the grammar in words.

Python's own parser would not do: it takes `yield` for a keyword, and it changes the spelling of names.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

from offce.common.errors import InputError, suggest
from offce.formulas.nodes import COMPARISONS, LOGIC, Node, call, number

LONGEST, DEEPEST, TALLEST, LARGEST = 4000, 30, 120, 3000  # in signs; brackets; operations in a row; and in all
HIGHEST_POWER = 1000
FUNCTIONS = {"min": 0, "max": 0, "abs": 1, "exp": 1, "log": 1, "sqrt": 1, "clip": 3, "where": 3, "next": 1}  # 0: any
SHOWN = 40  # signs on each side of a fault
TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|`(?P<quoted>[^`]+)`"
    r"""|(?P<word>'[^']*'|"[^"]*")|(?P<sign>\*\*|[<>=!]=|[-+*/<>(),=≤≥])"""
)
SIGNS = {"≤": "<=", "≥": ">="}
INSTEAD = {
    "^": "write a power with **",
    "&": "write and",
    "|": "write or",
    "~": "write not",
    "!": "write not",
    "%": "write a share as a number, such as 0.02",
    "=": "compare with ==",
    "'": "close the quotes",
    '"': "close the quotes",
    "`": "close the backticks round a name",
}


@dataclass(frozen=True)
class Source:
    """A formula's text, and the flag that it came with."""

    text: str
    flag: str

    def fault(self, place: int, what: str) -> InputError:
        """The error, with a mark in the text at the place."""
        before, after = self.text[max(place - SHOWN, 0) : place], self.text[place : place + SHOWN]
        before, after = "..." * (place > SHOWN) + before, after + "..." * (len(self.text) > place + SHOWN)
        return InputError(f"{self.flag}, at sign {place + 1} of «{before}▶{after}»: {what}")


class Limit(NamedTuple):
    """The mean of `quantity` is to be at most `bound` if `sign` is 1, and at least that if it is -1."""

    quantity: Node
    sign: int
    bound: float


class _Token(NamedTuple):
    kind: str  # a sign or a word of logic is its own kind
    text: str
    place: int


def parse(source: Source) -> Node:
    parser = _Parser(source)
    return parser.ended(parser.formula())


def parse_equation(source: Source) -> tuple[Node, Node]:
    """`name = formula` or `next(column) = formula`."""
    parser = _Parser(source)
    target = parser.atom()
    if target.kind not in ("name", "next") or not parser.takes("="):
        raise source.fault(parser.place, "an equation is written like name = formula, or next(column) = formula")
    return target, parser.ended(parser.formula())


def parse_limit(source: Source) -> Limit:
    """`mean(formula) <= number`, either way round and with any inequality."""
    parser = _Parser(source, means=True)
    whole = parser.ended(parser.formula())
    kinds = [part.kind for part in whole.parts]
    if whole.kind not in ("<", "<=", ">", ">=") or sorted(kinds) != ["mean", "number"]:
        fix = "for a rule that must hold at every step, use --allowed"
        raise source.fault(0, f"a limit is written like mean(too_warm) <= 0.02 or mean(output) >= 5; {fix}")
    mean, bound = whole.parts if kinds[0] == "mean" else whole.parts[::-1]
    return Limit(mean.parts[0], 1 if whole.kind.startswith("<") == (kinds[0] == "mean") else -1, bound.value)


def parse_mean(source: Source) -> Node:
    """A formula, which may be written inside mean()."""
    parser = _Parser(source, means=True)
    whole = parser.ended(parser.formula())
    return whole.parts[0] if whole.kind == "mean" else parse(source)


def _tokens(source: Source) -> Iterator[_Token]:
    text, place = source.text, 0
    while place < len(text):
        end = place + 1
        if match := TOKEN.match(text, place):
            kind, end = match.lastgroup or "", match.end()
            yield _Token(SIGNS.get(match[kind], match[kind]) if kind == "sign" else kind, match[kind], place)
        elif text[place].isalpha() or text[place] == "_":
            while end < len(text) and (text[end] in "_." or unicodedata.category(text[end])[0] in "LMN"):
                end += 1
            word = text[place:end]
            yield _Token(word.lower() if word.lower() in LOGIC else "name", word, place)
        elif not text[place].isspace():
            fix = INSTEAD.get(text[place], "put a name with odd signs in backticks, like `flow (m3/s)`")
            raise source.fault(place, f"a formula cannot hold {text[place]!r} here; {fix}")
        place = end
    yield _Token("end", "", len(text))


class _Parser:
    def __init__(self, source: Source, means: bool = False) -> None:
        if len(source.text) > LONGEST:
            raise source.fault(LONGEST, f"a formula may have {LONGEST:,} signs; name its parts with --known")
        self._source, self._tokens, self._at, self._depth = source, list(_tokens(source)), 0, 0
        self._functions = FUNCTIONS | ({"mean": 1} if means else {})
        self._shapes: dict[int, tuple[Node, int, int]] = {}  # by id: a node, its height and its size

    @property
    def place(self) -> int:
        return self._tokens[self._at].place

    def takes(self, *kinds: str) -> _Token | None:
        token = self._tokens[self._at]
        self._at += token.kind in kinds
        return token if token.kind in kinds else None

    def ended(self, node: Node) -> Node:
        if not self.takes("end"):
            raise self._unexpected("an operator, such as + or and")
        return node

    def formula(self) -> Node:
        return self._deeper(lambda: self._chain(("or",), lambda: self._chain(("and",), self._negation)))

    def atom(self) -> Node:
        token = self.takes("number", "word", "quoted", "name", "(")
        if token is None:
            raise self._unexpected("a number, a column or a bracket")
        if token.kind == "(":
            return self._closed(self.formula())
        if token.kind == "number":
            return self._finite(replace(number(float(token.text)), place=token.place))
        if token.kind == "word":
            return Node("word", text=token.text[1:-1], place=token.place)
        if token.kind == "name" and self.takes("("):
            return self._function(token)
        return Node("name", text=token.text, place=token.place)

    def _chain(self, kinds: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        node = operand()
        while token := self.takes(*kinds):
            node = self._made(token.kind, node.place, node, operand())
        return node

    def _negation(self) -> Node:
        if token := self.takes("not"):
            return self._made("not", token.place, self._deeper(self._negation))
        return self._comparison()

    def _comparison(self) -> Node:
        """a < b < c is a < b and b < c."""
        left, tests = self._sum(), []
        while token := self.takes(*COMPARISONS):
            right = self._sum()
            tests.append(self._made(token.kind, left.place, left, right))
            left = right
        return reduce(lambda a, b: self._made("and", a.place, a, b), tests) if tests else left

    def _sum(self) -> Node:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._signed))

    def _signed(self) -> Node:
        if token := self.takes("+", "-"):
            operand = self._deeper(self._signed)
            return self._made("negative", token.place, operand) if token.kind == "-" else operand
        base = self.atom()
        if not self.takes("**"):
            return base
        power = self._deeper(self._signed)
        if power.kind == "number" and abs(power.value) > HIGHEST_POWER:
            raise self._source.fault(power.place, f"a power may be at most {HIGHEST_POWER}; use a smaller one")
        return self._made("**", base.place, base, power)

    def _function(self, token: _Token) -> Node:
        kind, place = token.text.lower(), token.place
        if kind not in self._functions:
            elsewhere = "mean() belongs once in a limit, round all that it is about"
            fix = elsewhere if kind == "mean" else suggest(kind, self._functions)
            raise self._source.fault(place, f"there is no function {token.text[:40]} here; {fix}")
        count = self._functions.pop(kind) if kind == "mean" else self._functions[kind]
        parts = [self.formula()]
        while self.takes(","):
            parts.append(self.formula())
        self._closed(parts[0])
        if len(parts) != (count or max(len(parts), 2)):
            raise self._source.fault(place, f"{kind} takes {count or '2 or more'} in its brackets, not {len(parts)}")
        if kind == "next":
            if parts[0].kind != "name":
                raise self._source.fault(parts[0].place, "next takes one column's name, as in next(level)")
            return replace(parts[0], kind="next")
        if kind == "clip":
            return self._made("min", place, self._made("max", place, parts[0], parts[1]), parts[2])
        if not count:
            return reduce(lambda a, b: self._made(kind, place, a, b), parts)
        return self._made(kind, place, *parts)

    def _made(self, kind: str, place: int, *parts: Node) -> Node:
        shapes = [self._shapes.get(id(part), (part, 1, 1)) for part in parts]
        height, size = 1 + max(shape[1] for shape in shapes), 1 + sum(shape[2] for shape in shapes)
        if height > TALLEST or size > LARGEST:
            raise self._source.fault(place, "this has too many operations; name its parts with --known")
        if kind != "mean" and all(part.kind == "number" for part in parts):
            return self._finite(replace(call(kind, *parts), place=place))
        node = Node(kind, parts, place=place)
        self._shapes[id(node)] = node, height, size
        return node

    def _finite(self, node: Node) -> Node:
        if not math.isfinite(node.value):
            raise self._source.fault(node.place, "this is too large, or is no number; mend it")
        return node

    def _deeper(self, part: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > DEEPEST:
            raise self._source.fault(self.place, f"this is nested over {DEEPEST} deep; name its parts with --known")
        node = part()
        self._depth -= 1
        return node

    def _closed(self, node: Node) -> Node:
        if not self.takes(")"):
            raise self._unexpected("a closing bracket")
        return node

    def _unexpected(self, wanted: str) -> InputError:
        token = self._tokens[self._at]
        if token.kind == "end":
            return self._source.fault(token.place, f"the formula ends too soon; add {wanted}")
        fix = INSTEAD.get(token.kind, f"put {wanted} there")
        if token.kind == "name":
            fix += ", or backticks round a name that has spaces"
        return self._source.fault(token.place, f"{token.text[:40]} is out of place; {fix}")
