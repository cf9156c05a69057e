"""States and actions: numeric or categorical, labelled or continuous."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from offce.common.categories import Categories, category_of, codes_of, natural_order
from offce.common.errors import InputError
from offce.common.types import Floats
from offce.logs.log import Label
from offce.tables.cells import FLAG_WORDS, flags, flattened, numbers, parse_numbers, refuse_rows
from offce.tables.table import Table

MAX_STATE_COLUMNS, MAX_CATEGORIES = 200, 2000
MAX_ACTION_LABELS, MAX_ACTION_COLUMNS = 100, 20
OR_CATEGORICAL = "make it a finite number, leave it empty, or declare the column with --categorical"


@dataclass(frozen=True)
class Variable:
    """`values` (rows, columns) has NaN where a cell is missing, and a position where there are labels or categories."""

    values: Floats
    names: tuple[str, ...]
    categories: Categories = ()
    labels: tuple[Label, ...] | None = None
    flags: tuple[str, ...] = ()  # the columns that held true or false


def columns_of(table: Table, names: list[str], what: str, limit: int) -> list[pd.Series]:
    columns = [leaf for name in names[: limit + 1] for leaf in flattened(table.frame[name])]
    if not 0 < len(columns) <= limit:
        count = max(len(columns), len(names)) if columns else 0
        raise InputError(f"the {what} has {count:,} columns; it must have at least 1 and at most the limit of {limit}")
    return columns


def read_states(table: Table, names: list[str], next_names: list[str], declared: list[str]) -> list[Variable]:
    """The states, and the next states if there are such columns. The two share their categories."""
    sides = [columns_of(table, side, "state", MAX_STATE_COLUMNS) for side in (names, next_names) if side]
    if len(sides[0]) != len(sides[-1]):
        raise InputError(f"the state has {len(sides[0])} columns but the next state {len(sides[-1])}; make them match")
    if strays := set(declared) - set(names):
        raise InputError(f"--categorical names {strays.pop()}, which is not in the state; add it to --state")
    declared = [str(leaf.name) for name in declared for leaf in flattened(table.frame[name])]
    values = np.empty((len(sides), len(sides[0]), len(table.frame)))  # by column, in which order checks are quicker
    categories: list[tuple[str, ...] | None] = []
    for place, pair in enumerate(zip(*sides, strict=True)):
        if pair[0].name in declared or is_text(pair[0], table.decimal):
            known = {category_of(word) for column in pair for word in column.dropna().unique()} - {""}
            if len(known) > MAX_CATEGORIES:
                fix = "group them, or leave the column out of the state"
                raise InputError(
                    f"{pair[0].name} has {len(known):,} categories, over the limit of {MAX_CATEGORIES:,}; {fix}"
                )
            categories.append(tuple(sorted(known, key=lambda name: (natural_order(name), name))))
        else:
            categories.append(None)
        for side, column in enumerate(pair):
            values[side, place] = state_values(column, categories[-1], table.decimal)
    flagged = tuple(
        str(column.name) for column, words in zip(sides[0], categories, strict=True) if not words and _is_flag(column)
    )
    columns = tuple(str(column.name) for column in sides[0])
    return [Variable(side.T, columns, tuple(categories), flags=flagged) for side in values]


def state_values(column: pd.Series, categories: tuple[str, ...] | None, decimal: str | None) -> Floats:
    if categories is not None:
        codes, words = pd.factorize(column)
        blank = [not str(word).strip() for word in words]
        return np.append(np.where(blank, np.nan, codes_of(list(words), categories)), np.nan)[codes]
    if _is_flag(column):
        return np.where(column.isna(), np.nan, flags(column))
    values, unreadable = parse_numbers(column, decimal)
    refuse_rows(column, unreadable | (np.abs(values) > 1e100), OR_CATEGORICAL)
    return values


def is_text(column: pd.Series, decimal: str | None) -> bool:
    """Mostly words. A few words among numbers are a fault, and so are numbers that all carry a unit."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "Mm":
        raise InputError(
            f"{column.name} holds dates; give it as --time, and make a number such as the month for the state"
        )
    if column.dtype.kind in "biuf" or _is_flag(column):
        return False
    values, unreadable = parse_numbers(column, decimal)
    measured = (
        column[unreadable].head(1000).astype("string").str.fullmatch(r"\s*(\W*[\d,]*\d[.,]\d+\D{0,8}|-?[$€£]\s?[\d,]+)")
    )
    return bool(unreadable.sum() > np.isfinite(values).sum() and measured.mean() < 0.5)


def read_actions(table: Table, names: list[str], kind: str | None) -> Variable:
    """One column of text or of a few whole numbers holds labels. Anything else is continuous."""
    columns = columns_of(table, names, "action", MAX_ACTION_COLUMNS)
    column, names = columns[0], [str(column.name) for column in columns]
    if len(columns) > 1 and kind == "labels":
        raise InputError(f"labelled actions need one column, not {len(columns)}; join them into one")
    if len(columns) > 1 or kind == "continuous":
        return Variable(np.column_stack([numbers(column, table.decimal) for column in columns]), tuple(names))
    values, unreadable = parse_numbers(column, table.decimal)
    distinct = np.unique(values[~np.isnan(values)])
    if not distinct.size:  # with no numbers about, words such as "None" are labels
        unreadable = column.notna().to_numpy()
    elif column.dtype.kind not in "biuf" and len(distinct) <= MAX_ACTION_LABELS:  # "none" is to do nothing
        text = column.astype("string").str.strip()
        wordy = text.str.lower().eq("none") | text.str.endswith("%") & (kind == "labels")
        unreadable |= wordy.to_numpy(bool, na_value=False)
    whole = bool((distinct == distinct.round()).all())
    quantities = len(distinct) > MAX_ACTION_LABELS or not (whole or unreadable.any())
    if kind is None and unreadable.mean() < 0.5 and quantities:
        if whole or len(distinct) <= MAX_ACTION_LABELS:
            table.notes.append(
                f"{names[0]} was read as a quantity; if its values are labels, add --action-kind labels."
            )
        return Variable(numbers(column, table.decimal)[:, None], tuple(names))

    words = column.dropna().drop_duplicates().astype("string").str.strip()
    if words.str.lower().isin(["true", "false"]).all():
        cells = pd.Series(flags(column), column.index, object).where(column.notna())
    elif unreadable.any() or words.str.fullmatch(r"0\d+").any():
        refuse_rows(
            column, unreadable & (kind is None and unreadable.mean() < 0.01), "mend it, or add --action-kind labels"
        )
        cells = column.astype("string").str.strip().replace("", None)
    else:
        exact = whole and np.all(abs(distinct) < 2**53)
        cells = pd.Series(numbers(column, table.decimal)).astype("Int64" if exact else float)
    codes, labels = pd.factorize(cells, sort=True)
    if len(labels) > MAX_ACTION_LABELS:
        raise InputError(
            f"{names[0]} has {len(labels):,} different actions, over the limit of {MAX_ACTION_LABELS}; group them"
        )
    return Variable(np.where(codes < 0, np.nan, codes)[:, None], tuple(names), labels=tuple(labels.tolist()))


def _is_flag(column: pd.Series) -> bool:
    if column.dtype.kind in "iuf":
        return False
    words = {str(word).strip().lower() for word in column.dropna().unique()[:10]}
    return words <= FLAG_WORDS.keys() and bool(words & {"true", "false", "yes", "no"})
