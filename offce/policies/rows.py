"""From the states that a user passes, in any usual container, to rows of numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.common.categories import Categories, codes_of, key_of
from offce.common.errors import InputError, finite_array
from offce.common.types import Floats


def encoded(states: Any, names: tuple[str, ...], width: int, categories: Categories) -> Floats:
    """(n, width), with each category as its position."""
    return coded(raw_rows(states, names, width, bool(categories)), categories)


def has_any(states: Any, names: tuple[str, ...]) -> bool:
    """Whether a DataFrame, a Series or a dict has one of these columns."""
    return not {key_of(str(key)) for key in states.keys()}.isdisjoint(map(key_of, names))  # noqa: SIM118


def raw_rows(states: Any, names: tuple[str, ...], width: int, words: bool) -> NDArray[Any]:
    """(n, width), with the columns `names` if the states have named ones. `words` keeps values that are not numbers."""
    if names and hasattr(states, "keys") and not hasattr(states, "columns"):
        named = {key_of(str(key)): value for key, value in states.items()}  # a dict or a Series: one state
        if all(key_of(name) in named for name in names):
            states = np.array([named[key_of(name)] for name in names], object).T
    if hasattr(states, "columns") and names:
        columns = {key_of(str(column)): column for column in states.columns}
        if missing := [name for name in names if key_of(name) not in columns]:
            raise InputError(f"the states lack the columns {', '.join(missing)}; add them, or pass an array")
        states = states[[columns[key_of(name)] for name in names]]
    rows = np.array(states, dtype=object) if words else finite_array("states", states)
    if rows.ndim < 2:
        rows = rows.reshape(-1, 1) if width == 1 else rows.reshape(1, -1)
    if rows.ndim != 2 or rows.shape[1] != width:
        raise InputError(f"each state must be a row of {width} values, but the states have shape {rows.shape}")
    return rows


def coded(rows: NDArray[Any], categories: Categories) -> Floats:
    """With each category as its position. Raw rows are changed."""
    for place, names in enumerate(categories):
        if names is not None:
            rows[:, place] = codes_of(rows[:, place].tolist(), names)
    return finite_array("states", rows) if rows.dtype == object else rows


def coded_with_gaps(rows: NDArray[Any], categories: Categories) -> Floats:
    """Like `coded`, but a missing value becomes NaN."""
    gaps = np.frompyfunc(_is_missing, 1, 1)(rows).astype(bool)
    blanks = np.array(["" if names else 0.0 for names in categories], object)
    return np.where(gaps, np.nan, coded(np.where(gaps, blanks, rows), categories))


def _is_missing(value: Any) -> bool:
    return value is None or (not isinstance(value, str) and str(value) in ("nan", "<NA>"))
