"""Vowpal Wabbit's text for contextual bandits: a line for each decision, or a block with a line for each action."""

import re
from collections import Counter
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

from offce.common.categories import NONE
from offce.common.errors import InputError
from offce.tables.formats import CELL_BYTES, refuse_size
from offce.tables.nested import MAX_ENTRIES
from offce.tables.table import Table

START = re.compile(rb"\s*(shared +\||(\d+ +){0,100}\d+:[-+.\deE]+:[.\deE-]+( [^|\n,]{0,200})?\||\|[^\n]*\n(\||\d+:))")
LABEL = re.compile(r"(\d+):([-+.\deE]+):([-+.\deE]+)")
NUMBER = re.compile(r"(?i)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)")
MOST_NAMED = 100  # with more distinct lines of actions than this, an action is its place in the block

Line = tuple[int, str]  # with its number


class Feature(NamedTuple):
    """`category` is None for a number. `value` is then that number, and otherwise the category's weight."""

    namespace: str
    name: str
    category: str | None
    value: float


def read_vowpal(content: bytes, limit: int, notes: list[str]) -> Table:
    lines = list(enumerate(content.decode().splitlines(), start=1))
    by_blocks = any(line.startswith(("shared", "|")) for _, line in lines[:2])
    rows = _of_blocks(lines, notes) if by_blocks else [_of_line(*line) for line in lines if line[1].strip()]
    states = _states([row["state"] for row in rows])
    kinds = {name: type(value) for state in states for name, value in state.items()}
    if len(kinds) > MAX_ENTRIES:
        raise InputError(f"it has {len(kinds):,} features, over the limit of {MAX_ENTRIES:,}; use fewer")
    refuse_size(CELL_BYTES * len(kinds) * len(rows), limit)
    absent = {name: NONE if kind is str else 0.0 for name, kind in kinds.items()}
    frame = pd.DataFrame(rows).assign(state=[absent | state for state in states], terminated=True)
    implied = {"available": ["available"]} if frame.available.map(tuple).nunique() > 1 else {}
    notes.append("Read as Vowpal Wabbit's text: each decision is an episode of its own.")
    return Table(frame.drop(columns=["available"] * (not implied) + ["state"] * (not kinds)), notes, implied=implied)


def _of_line(number: int, line: str) -> dict[str, Any]:
    """Bare numbers beside the label list the actions on offer."""
    action, outcome = _label(number, line)
    others = [int(word) for word in _head(line) if word.isdecimal()]
    offered = sorted([action, *others]) if others else []
    return {"state": _features(number, line), "action": action, "available": offered} | outcome


def _of_blocks(lines: list[Line], notes: list[str]) -> list[dict[str, Any]]:
    blocks = [list(block) for filled, block in groupby(lines, lambda line: bool(line[1].strip())) if filled]
    named = _action_names({_body(line) for _, line in lines if line.strip() and not line.startswith("shared")})
    by_name, rows = 1 < len(set(named.values())) <= MOST_NAMED, []
    if not by_name:
        notes.append("An action is known by its place in its block; its own features are not used.")
    for block in blocks:
        shared, options = (block[0], block[1:]) if block[0][1].startswith("shared") else ((0, ""), block)
        taken = [place for place, (_, line) in enumerate(options) if any(map(LABEL.fullmatch, _head(line)))]
        if len(taken) != 1:
            raise InputError(f"the block at line {block[0][0]} has {len(taken)} labels; give it one, or remove it")
        names = [named[_body(line)] if by_name else place for place, (_, line) in enumerate(options)]
        chosen = {"state": _features(*shared), "action": names[taken[0]], "available": sorted(names)}
        rows.append(chosen | _label(*options[taken[0]])[1])
    return rows


def _head(line: str) -> list[str]:
    """The words before the first bar, without a tag: one that touches the bar, or that begins with a quote."""
    head = line.partition("|")[0]
    words = head.split()
    if words and not head[-1].isspace() and not LABEL.fullmatch(words[-1]):
        words.pop()
    return [word for word in words if not word.startswith("'")]


def _body(line: str) -> tuple[tuple[str, ...], ...]:
    """For each bar, its namespace and then its features. The namespace is empty if a space follows the bar."""
    return tuple(tuple(re.split(r"\s+", part.rstrip())) for part in line.split("|")[1:])


def _action_names(bodies: set[tuple[tuple[str, ...], ...]]) -> dict[tuple[tuple[str, ...], ...], str]:
    """By their features, and by their namespaces too where those alone tell two apart."""
    names = {body: " ".join(word for _, *words in body for word in words) for body in bodies}
    uses = Counter(names.values())
    return {
        body: name if name and uses[name] == 1 else " ".join(word for part in body for word in part if word)
        for body, name in names.items()
    }


def _label(number: int, line: str) -> tuple[int, dict[str, float]]:
    if "|" not in line or not (label := next(filter(None, map(LABEL.fullmatch, _head(line))), None)):
        raise InputError(f"line {number} has no label like action:cost:probability before a |; mend or remove it")
    return int(label[1]), {"cost": _number(number, label[2]), "propensity": _number(number, label[3])}


def _features(number: int, line: str) -> list[Feature]:
    """A word is a feature of value 1, name:number, name:category or name=category. One with no name has its place."""
    features = []
    for first, *words in _body(line):
        (namespace, _, scale), unnamed = first.partition(":"), 0
        for word in words:
            name, _, value = word.partition(":")
            if not name:
                name, unnamed = f"#{unnamed}", unnamed + 1
            if value and not NUMBER.fullmatch(value):
                name, value = f"{name}={value}", ""
            name, is_category, category = name.partition("=")
            weight = _number(number, value or "1") * _number(number, scale or "1")
            features.append(Feature(namespace, name, category if is_category else None, weight))
    return features


def _states(rows: list[list[Feature]]) -> list[dict[str, Any]]:
    """Repeats of a feature add up. A name is a column of categories only if no row has several, or weighs one."""
    spread = set()
    for row in rows:
        uses = Counter(feature[:2] for feature in row)
        spread |= {each[:2] for each in row if each.category is None or each.value != 1 or uses[each[:2]] > 1}
    names = {each[:2]: f"{each.namespace}_{each.name}".lstrip("_") for row in rows for each in row}
    shared = Counter(names.values())
    names = {key: name if shared[name] == 1 else "^".join(key) for key, name in names.items()}

    states: list[dict[str, Any]] = [{} for _ in rows]
    for state, row in zip(states, rows, strict=True):
        for each in row:
            name = names[each[:2]]
            if each[:2] in spread:
                name += "" if each.category is None else f"={each.category}"
                state[name] = state.get(name, 0.0) + each.value
            else:
                state[name] = each.category
    return states


def _number(line: int, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"line {line} has {text[:30]!r} where a number should be; mend it") from None
