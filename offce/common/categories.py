"""Matching the user's words: column names, and categories to the numbers that stand for them in a state."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.common.types import Floats

UNSEEN = -1.0
NONE = "(none)"  # the category of an empty cell, in a column where that means "none"
NO_STATE = "(no state)"  # the one column, always 0, of a log that has no state
FLAG_WORDS = dict.fromkeys(["1", "1.0", "1,0", "true", "t", "yes", "y", "wahr", "vrai", "verdadero"], 1.0)
FLAG_WORDS |= dict.fromkeys(["0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux", "falso"], 0.0)
FLAG_WORDS |= {"np.true_": 1.0, "np.false_": 0.0}
UNIT = re.compile(r"\s*[(\[](?!next|new|after|prev|t ?[+-] ?1)[^\d()\[\]][^()\[\]]*[)\]]$")
Categories = tuple[tuple[str, ...] | None, ...]  # for each state column: its categories, or None if it is numeric


def category_of(value: Any) -> str:
    """The text by which a value is matched, so that 3, 3.0 and " 3" are one category."""
    if isinstance(value, float) and math.isfinite(value) and value == round(value):
        return str(round(value))
    text = unicodedata.normalize("NFC", str(value).strip())
    if whole := re.fullmatch(r"(-?)0*(\d+)(\.0*)?", text):
        return whole[1] + whole[2]
    return text.lower() if text.lower() in ("true", "false") else text


def codes_of(values: Sequence[Any], categories: Sequence[str]) -> list[float]:
    places = {category: float(place) for place, category in enumerate(categories)}
    blank = places.get(NONE, UNSEEN)
    known = {value: blank if is_blank(value) else places.get(category_of(value), UNSEEN) for value in set(values)}
    return [known[value] for value in values]


def is_blank(value: Any) -> bool:
    return not value.strip() if isinstance(value, str) else value is None or str(value) in ("nan", "<NA>")


def decoded(states: Floats, categories: Categories) -> NDArray[Any]:
    """States with each category's name in place of its position."""
    rows = states.astype(object) if categories else states
    for place, names in enumerate(categories):
        if names is not None:
            rows[:, place] = np.array([*names, ""], object)[states[:, place].astype(np.int64)]
    return rows


def natural_order(text: str) -> str:
    """A sort key that puts s2 before s10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(24), text)


@lru_cache(maxsize=10_000)  # a controller asks for the same names at every step
def key_of(name: str) -> str:
    """The text by which a column's name is matched."""
    return "_".join(unicodedata.normalize("NFC", name).casefold().split())


def loose_key(name: str) -> str:
    """The same for NextState, next-state and "Next state (m)". Numbers stay apart: state_1_0 is not state_10."""
    text = UNIT.sub("", unicodedata.normalize("NFKC", name).casefold())
    return " ".join(
        re.findall(r"\d+|[^\d ]+", re.sub(r"(?<=\d)[\W_]+(?=\d)|([^\w']|_)", lambda m: "" if m[1] else " ", text))
    )


def look_alikes(names: Sequence[Any]) -> tuple[str, str] | None:
    """Two words that differ only in letter case, in the width of their letters, or by a full stop."""
    seen: dict[str, str] = {}
    for name in map(str, names):
        key = key_of(unicodedata.normalize("NFKC", name)).rstrip(".")
        if len(key) > 1 and seen.setdefault(key, name) != name:
            return seen[key], name
    return None
