"""Vowpal Wabbit's text for contextual bandits: a line for each decision, or a block with a line for each action."""

import re
from typing import Any

import pandas as pd

from offce.common.categories import NONE
from offce.common.errors import InputError
from offce.tables.formats import CELL_BYTES, refuse_size
from offce.tables.nested import MAX_ENTRIES
from offce.tables.table import Table

START = re.compile(rb"\s*(shared +\||(\d+ +){0,100}\d+:[-+.\deE]+:[.\deE-]+ [^|\n,]{0,200}\||\|[^\n]*\n(\||\d+:))")
LABEL = re.compile(r"(?<!\S)(\d+):([-+.\deE]+):([-+.\deE]+)(?!\S)")
MOST_NAMED = 100  # with more distinct lines of actions than this, an action is its place in the block


def read_vowpal(content: bytes, limit: int, notes: list[str]) -> Table:
    lines = list(enumerate(content.decode().splitlines(), start=1))
    by_blocks = any(line.startswith(("shared", "|")) for _, line in lines[:2])
    rows = _of_blocks(lines, notes) if by_blocks else [_of_line(*line) for line in lines if line[1].strip()]
    kinds = {name: type(value) for row in rows for name, value in row["state"].items()}
    if len(kinds) > MAX_ENTRIES:
        raise InputError(f"it has {len(kinds):,} features, over the limit of {MAX_ENTRIES:,}; use fewer")
    refuse_size(CELL_BYTES * len(kinds) * len(rows), limit)
    absent = {name: NONE if kind is str else 0.0 for name, kind in kinds.items()}
    frame = pd.DataFrame([row | {"state": absent | row["state"]} for row in rows]).assign(terminated=True)
    implied = {"available": ["available"]} if frame.available.map(tuple).nunique() > 1 else {}
    notes.append("Read as Vowpal Wabbit's text: each decision is an episode of its own.")
    return Table(frame.drop(columns=["available"] * (not implied) + ["state"] * (not kinds)), notes, implied=implied)


def _of_line(number: int, line: str) -> dict[str, Any]:
    """Bare numbers beside the label list the actions on offer."""
    head = line.partition("|")[0]
    action, outcome = _label(number, line)
    others = [int(word) for word in head.split() if word.isdecimal()]
    return {
        "state": _features(number, line),
        "action": action,
        "available": sorted([action, *others] if others else []),
    } | outcome


def _of_blocks(lines: list[tuple[int, str]], notes: list[str]) -> list[dict[str, Any]]:
    blocks: list[list[tuple[int, str]]] = [[]]
    for line in lines:
        blocks[-1] += [line] * bool(line[1].strip())
        blocks += [[]] * (not line[1].strip())
    named = {_described(line) for _, line in lines if line.strip() and not line.startswith("shared")}
    by_name, rows = 1 < len(named) <= MOST_NAMED, []
    notes += ["An action is known by its place in its block; its own features are not used."] * (not by_name)
    for block in filter(None, blocks):
        shared, options = (block[0], block[1:]) if block[0][1].startswith("shared") else ((0, ""), block)
        taken = [place for place, (_, line) in enumerate(options) if LABEL.search(line.partition("|")[0])]
        if len(taken) != 1:
            raise InputError(f"the block at line {block[0][0]} has {len(taken)} labels; give it one, or remove it")
        names = [_described(line) if by_name else place for place, (_, line) in enumerate(options)]
        chosen = {"state": _features(*shared), "action": names[taken[0]], "available": sorted(names)}
        rows.append(chosen | _label(*options[taken[0]])[1])
    return rows


def _described(line: str) -> str:
    return " ".join(word for space in line.split("|")[1:] for word in f"_{space}".split()[1:])


def _label(number: int, line: str) -> tuple[int, dict[str, float]]:
    if "|" not in line or not (label := LABEL.search(line.partition("|")[0])):
        raise InputError(f"line {number} has no label like action:cost:probability before a |; mend or remove it")
    return int(label[1]), {"cost": _number(number, label[2]), "propensity": _number(number, label[3])}


def _features(number: int, line: str) -> dict[str, float | str]:
    """A word is a feature of value 1, unless it is name:number, or name=category."""
    features: dict[str, float | str] = {}
    for space in line.split("|")[1:]:
        namespace, *words = f"_{space}".split()
        prefix, _, scale = namespace[1:].partition(":")
        for word in words:
            name, _, value = word.partition(":")
            name, is_category, category = f"{prefix}_{name}".lstrip("_").partition("=")
            if is_category and not value and name not in features:
                features[name] = category
            else:
                features[name + is_category + category] = _number(number, value or "1") * _number(number, scale or "1")
    return features


def _number(line: int, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"line {line} has {text[:30]!r} where a number should be; mend it") from None
