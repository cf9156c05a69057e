"""The actions on offer in a row. They join its state, as a column of 0 or 1 for each action, called COLUMN=ACTION."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from offce.common.categories import category_of, is_blank
from offce.common.errors import InputError
from offce.common.types import Floats
from offce.logs.labels import Label, hot_place, label_text


def flag_names(column: str, labels: Sequence[Label], action_names: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{column}={label_text(label, action_names)}" for label in labels)


def offer_flags(cells: Iterable[Any], labels: Sequence[Label], action_names: Sequence[str]) -> Floats:
    """(rows, labels): 1 where an action is on offer, and NaN in a row that does not say. Others are passed over."""
    spellings = [_spellings(label, action_names) for label in labels]
    known: dict[str, list[float]] = {}

    def flags(cell: Any) -> list[float]:
        if is_blank(cell):
            return [np.nan] * len(labels)
        listed = _listed(cell, set().union(*spellings))
        return [float(not listed.isdisjoint(each)) for each in spellings]

    rows = [known[key] if (key := repr(cell)) in known else known.setdefault(key, flags(cell)) for cell in cells]
    return np.reshape(rows, (-1, len(labels)))


def _spellings(label: Label, names: Sequence[str]) -> set[str]:
    words = {_key(label), category_of(label_text(label, names))}
    if (place := hot_place(label)) is not None and names:
        words.add(category_of(names[place].rpartition("_")[2]))
    return words


def _listed(cell: Any, known: set[str]) -> set[str]:
    """A mask, such as [1, 0, 1], lists the numbers of its true places."""
    entries = _entries(cell.strip(), known) if isinstance(cell, str) else cell
    words = list(map(_key, entries if isinstance(entries, list | tuple | set | np.ndarray) else [entries]))
    bits = set(words) <= {"0", "1"} and len(set(words)) < len(words)
    if bits and len(words) == 2:
        raise InputError(f"{cell!r} may be a mask or a list of actions; list the actions, or write true and false")
    if bits or (set(words) <= {"true", "false"} and known.isdisjoint(["true", "false"])):
        return {str(place) for place, word in enumerate(words) if word in ("1", "true")}
    return set(words)


def _entries(text: str, known: set[str]) -> Any:
    if category_of(text) in known:
        return [text]
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        inner = text[1:-1] if text[0] + text[-1] in ("[]", "{}", "()") else text
        sign = next((sign for sign in "|;," if sign in inner), r"\s")
        return [word.strip().strip("'\"") for word in re.split(f"[{sign}]+", inner)]


def _key(entry: Any) -> str:
    parts = entry if isinstance(entry, list | tuple) else [entry]
    return "+".join(category_of(str(part)) for part in parts)
