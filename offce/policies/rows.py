"""From the states that a user passes, in any usual container, to rows of numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.common.categories import FLAG_WORDS, NO_STATE, Categories, codes_of, is_blank, key_of
from offce.common.errors import InputError, finite_array
from offce.common.types import Floats
from offce.logs.labels import Label
from offce.logs.offers import offer_flags


def encoded(states: Any, names: tuple[str, ...], width: int, categories: Categories) -> Floats:
    """(n, width), with each category as its position."""
    return coded(raw_rows(states, names, width, bool(categories)), categories)


def named_columns(states: Any) -> dict[str, Any] | None:
    """By key: each column of a DataFrame or a list of dicts, or each entry of a dict or a Series. Otherwise None."""
    if isinstance(states, list | tuple) and states and all(isinstance(row, Mapping) for row in states):
        rows = [named_columns(row) or {} for row in states]
        return {key: _column([row.get(key) for row in rows]) for key in {key: None for row in rows for key in row}}
    if hasattr(states, "columns"):
        return {key_of(str(name)): np.asarray(states[name]) for name in states.columns}
    return {key_of(str(key)): value for key, value in states.items()} if hasattr(states, "keys") else None


def with_offers(states: Any, column: str, flags: Sequence[str], labels: Sequence[Label], names: Sequence[str]) -> Any:
    """With the columns `flags` worked out from the list of actions in `column`, if the states have that."""
    if (named := named_columns(states)) is None or (cells := named.get(key_of(column))) is None:
        return states
    others = [value for key, value in named.items() if key != key_of(column)]
    many = np.ndim(others[0]) > 0 if others else isinstance(cells, np.ndarray) and cells.dtype == object
    found = offer_flags(cells if many else [cells], labels, names).T
    return named | {key_of(flag): values if many else values[0] for flag, values in zip(flags, found, strict=True)}


def raw_rows(states: Any, names: tuple[str, ...], width: int, words: bool) -> NDArray[Any]:
    """(n, width), with the columns `names` if the states have named ones. `words` keeps values that are not numbers."""
    if names and (named := named_columns(states)) is not None:
        if NO_STATE in names:
            count = len(states) if hasattr(states, "columns") or isinstance(states, list | tuple) else None
            lengths = [len(value) for value in named.values() if isinstance(value, np.ndarray)]
            named[key_of(NO_STATE)] = np.zeros(count or max(lengths, default=None) or ())
        if not (missing := [name for name in names if key_of(name) not in named]):
            columns = [np.asarray(named[key_of(name)]) for name in names]
            if len({column.shape for column in columns}) > 1:
                raise InputError("the states' columns differ in length; give each a value for every state")
            plain = not words and all(column.dtype.kind in "biuf" for column in columns)
            states = np.array(
                columns if plain else [column.tolist() for column in columns], None if plain else object
            ).T
        elif not hasattr(states, "to_numpy") or hasattr(states, "columns"):  # a Series may be a column of states
            raise InputError(f"the states lack the columns {', '.join(missing)}; add them, or pass an array")
    rows = np.array(states, dtype=object) if words else _numbers(states)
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
    return _numbers(rows) if rows.dtype == object else rows


def coded_with_gaps(rows: NDArray[Any], categories: Categories) -> Floats:
    """Like `coded`, but a missing value becomes NaN."""
    gaps = np.frompyfunc(is_blank, 1, 1)(rows).astype(bool)
    if not gaps.any():
        return coded(rows.astype(object), categories)
    blanks = np.array(["" if names else 0.0 for names in categories], object)
    return np.where(gaps, np.nan, coded(np.where(gaps, blanks, rows), categories))


def _column(values: list[Any]) -> NDArray[Any]:
    return np.fromiter(values, object, len(values))


def _numbers(states: Any) -> Floats:
    """Text is read as it is in a log: yes and no, 21 °C, (5.00)."""
    try:
        return finite_array("states", states)
    except InputError:
        rows = np.array(states, object, ndmin=1)
        if not (worded := np.frompyfunc(lambda cell: isinstance(cell, str), 1, 1)(rows).astype(bool)).any():
            raise
    import pandas as pd  # most states are numbers, and need not wait for this

    from offce.tables.cells import parse_numbers

    for column, is_word in zip(np.atleast_2d(rows).T, np.atleast_2d(worded).T, strict=True):
        cells = pd.Series([FLAG_WORDS.get(cell.strip().lower(), cell) for cell in column[is_word]], dtype=object)
        values, unreadable, *_ = parse_numbers(cells, None)
        if unreadable.any():
            raise InputError(f"a state has {cells[unreadable].iloc[0][:40]!r} where the log had numbers; give a number")
        column[is_word] = values
    return finite_array("states", rows)
