"""Tying a formula's names to columns, and its words to the numbers that stand for them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Literal

from offce.common.categories import FLAG_WORDS, category_of, key_of
from offce.common.errors import suggest
from offce.formulas.nodes import COMPARISONS, Node, call, number
from offce.formulas.parsing import Source

# What a column's numbers stand for: positions among these words; seconds since 1970; or, with None, themselves.
Meaning = Sequence[str] | Literal["dates"] | None
Scope = Mapping[str, Meaning]
TRUTHS = {"true": 1.0, "false": 0.0}
MOST_SHARED = 50  # words of two columns that are compared


def resolved(node: Node, names: Collection[str], source: Source, hint: str = "") -> Node:
    """With each name spelt as among `names`. A `hint` says which columns may be read."""
    by_key = {key_of(name): name for name in names}

    def resolve(node: Node) -> Node:
        if node.kind not in ("name", "next"):
            return replace(node, parts=tuple(map(resolve, node.parts)))
        key = key_of(node.text)
        if key in by_key:
            return replace(node, text=by_key[key])
        if key in TRUTHS and node.kind == "name":
            return number(TRUTHS[key])
        fix = suggest(node.text, names if len(names) <= MOST_SHARED else _nearest(node.text, names))
        raise source.fault(node.place, f"there is no column {node.text[:60]!r}{hint}; {fix}")

    return resolve(node)


def bound(node: Node, scope: Scope, source: Source, hint: str = "") -> Node:
    """Ready for `evaluate`: only numbers, and columns of the scope."""

    def bind(node: Node) -> Node:
        if node.kind in COMPARISONS and any(meaning(part) or part.kind == "word" for part in node.parts):
            return _compared(node, meaning, bind, source)
        if node.kind == "word":
            raise source.fault(node.place, "a word can only be compared with a column; put a name in backticks")
        if words := meaning(node):
            like = ">= '2024-01-31'" if words == "dates" else f"== {words[0][:30]!r}"
            raise source.fault(node.place, f"{node.text} holds no quantity; compare it, as in {node.text} {like}")
        return replace(node, parts=tuple(map(bind, node.parts)))

    def meaning(node: Node) -> Meaning:
        return scope[node.text] if node.kind in ("name", "next") else None

    return bind(resolved(node, scope, source, hint))


def _compared(node: Node, meaning: Callable[[Node], Meaning], bind: Callable[[Node], Node], source: Source) -> Node:
    swapped = not meaning(node.parts[0]) and (bool(meaning(node.parts[1])) or node.parts[0].kind == "word")
    column, other = node.parts[::-1] if swapped else node.parts
    words, theirs = meaning(column), meaning(other)
    if words == "dates":
        other = other if theirs == "dates" else number(_seconds(other, source))
    elif words is None:  # a word beside numbers, as in running == 'yes'
        word = other.text.strip().lower()
        if word not in FLAG_WORDS:
            raise source.fault(other.place, "this is a word, but it is compared with numbers; leave out the quotes")
        column, other = bind(column), number(FLAG_WORDS[word])
    elif node.kind not in ("==", "!="):
        raise source.fault(column.place, f"{column.text} holds words, which have no order; use == or !=")
    elif theirs and theirs != "dates":
        same = _same_word(column, words, other, theirs, source)
        return same if node.kind == "==" else call("not", same)
    else:
        other = number(_position(other, column.text, words, source))
    return replace(node, parts=(other, column) if swapped else (column, other))


def _position(node: Node, column: str, words: Sequence[str], source: Source) -> int:
    if node.kind not in ("word", "number"):
        raise source.fault(node.place, f"{column} holds words; compare it with one in quotes, like {words[0][:30]!r}")
    word = category_of(node.text if node.kind == "word" else node.value)
    if word not in words:
        raise source.fault(node.place, f"{column} is never {word[:40]!r}; {suggest(word, _nearest(word, words))}")
    return list(words).index(word)


def _same_word(first: Node, ours: Sequence[str], second: Node, theirs: Sequence[str], source: Source) -> Node:
    if list(ours) == list(theirs):
        return call("==", first, second)
    shared = [word for word in ours if word in theirs]
    if not 0 < len(shared) <= MOST_SHARED:
        raise source.fault(first.place, f"these columns must share from 1 to {MOST_SHARED} words; compare others")
    same = number(0)
    for word in shared:
        both = call("and", call("==", first, list(ours).index(word)), call("==", second, list(theirs).index(word)))
        same = call("+", same, both)
    return same


def _seconds(node: Node, source: Source) -> float:
    try:
        return datetime.fromisoformat(node.text if node.kind == "word" else "").replace(tzinfo=UTC).timestamp()
    except ValueError:
        raise source.fault(node.place, "this is no date; write one in quotes, like '2024-01-31 08:00'") from None


def _nearest(word: str, choices: Collection[str]) -> list[str]:
    """A few, so that a message stays short: those that share most letters with the word."""
    return sorted(choices, key=lambda choice: len(set(choice) ^ set(word)))[:20]
