"""States: numeric, categorical or true or false."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from offce.common.categories import FLAG_WORDS, NONE, Categories, category_of, codes_of, natural_order
from offce.common.errors import InputError
from offce.common.types import Floats
from offce.tables.cells import SHEET_ERROR, flags, measures, parse_numbers
from offce.tables.nested import flattened
from offce.tables.table import Table

MAX_STATE_COLUMNS, MAX_CATEGORIES = 200, 2000
FEW_MEASURES = 8  # whole numbers with a unit, such as 4G and 5G, are names if there are no more than this
OR_CATEGORICAL = "leave it empty, name it with --missing, or declare the column with --categorical"
MEASURE = r"\s*(\W*[\d,]*\d[.,]\d+\D{0,8}|-?[$€£]\s?[\d,]+)"


@dataclass
class States:
    """`values` (rows, columns) has NaN where a cell is missing, and a position where there are categories.

    `following` are the next states, if the log has columns for them. `flags` name the columns of true or false.
    """

    values: Floats
    following: Floats | None
    names: tuple[str, ...]
    categories: Categories
    flags: tuple[str, ...]


def columns_of(table: Table, names: list[str], what: str, limit: int) -> list[pd.Series]:
    columns = [leaf for name in names[: limit + 1] for leaf in flattened(table.frame[name])]
    if not 0 < len(columns) <= limit:
        count = max(len(columns), len(names)) if columns else 0
        raise InputError(f"the {what} has {count:,} columns; it must have at least 1 and at most the limit of {limit}")
    if len({column.name for column in columns}) < len(columns):
        raise InputError(f"the {what} has two columns of one name, once its lists are spread out; rename one")
    return columns


def read_states(table: Table, names: list[str], next_names: list[str], declared: list[str]) -> States:
    """The states and the next states share their categories."""
    sides = [columns_of(table, side, "state", MAX_STATE_COLUMNS) for side in (names, next_names) if side]
    if len(sides[0]) != len(sides[-1]):
        raise InputError(f"the state has {len(sides[0])} columns but the next state {len(sides[-1])}; make them match")
    declared = [str(leaf.name) for name in declared for leaf in flattened(table.frame[name])]
    values = np.empty((len(sides), len(sides[0]), len(table.frame)))  # by column, in which order checks are quicker
    categories: list[tuple[str, ...] | None] = []
    for place, pair in enumerate(zip(*sides, strict=True)):
        categories.append(_categories(pair) if pair[0].name in declared or is_text(pair[0], table.decimal) else None)
        for side, column in enumerate(pair):
            values[side, place] = state_values(column, categories[-1], table)
    flagged = tuple(
        str(column.name) for column, words in zip(sides[0], categories, strict=True) if not words and _is_flag(column)
    )
    columns = tuple(str(column.name) for column in sides[0])
    return States(values[0].T, values[1].T if next_names else None, columns, tuple(categories), flagged)


def state_values(column: pd.Series, categories: tuple[str, ...] | None, table: Table) -> Floats:
    if categories is not None:
        codes, words = pd.factorize(without_sheet_errors(column))
        blank = categories.index(NONE) if NONE in categories else np.nan
        places = np.where([not str(word).strip() for word in words], blank, codes_of(list(words), categories))
        return np.append(places, blank)[codes]
    if _is_flag(column):
        return np.where(column.isna(), np.nan, flags(column))
    values, unit = measures(column, table.decimal, table.notes, OR_CATEGORICAL)
    table.units |= {str(column.name): unit} if unit else {}
    return values


def is_text(column: pd.Series, decimal: str | None) -> bool:
    """Mostly words. A few words among numbers are a fault, and so are numbers in several units."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "Mm":
        raise InputError(
            f"{column.name} holds dates; give it as --time, and make a number such as the month for the state"
        )
    if column.dtype.kind in "biuf" or _is_flag(column):
        return False
    values, unreadable, faulty, unit = parse_numbers(column, decimal)
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) > FEW_MEASURES and (unit or not unreadable.any()):
        others = column[unreadable].astype("string")  # 300 g beside 5 kg is a measure; 14C beside 12A is a name
        return bool(len(others) > len(column) / 10 and not others.str.contains(r"\d \D|\d[.,]\d").any())
    words = column[unreadable | bool(unit)].head(1000).astype("string")
    measured = words.str.fullmatch(MEASURE).mean() >= 0.5 if len(words) else False
    return not measured and bool(unit or (unreadable | faulty).sum() > np.isfinite(values).sum())


def without_sheet_errors(column: pd.Series) -> pd.Series:
    """#REF! is never a category or an action."""
    if column.dtype.kind != "O":
        return column
    words = pd.Series(column.dropna().unique(), dtype=object)
    errors = words[words.astype("string").str.strip().str.lower().str.fullmatch(SHEET_ERROR).to_numpy(bool)]
    return column.mask(column.isin(errors)) if len(errors) else column


def _categories(pair: tuple[pd.Series, ...]) -> tuple[str, ...]:
    known = {category_of(word) for column in pair for word in without_sheet_errors(column).dropna().unique()} - {""}
    if len(known) > MAX_CATEGORIES:
        fix = "group them, or leave the column out of the state"
        raise InputError(f"{pair[0].name} has {len(known):,} categories, over the limit of {MAX_CATEGORIES:,}; {fix}")
    return tuple(sorted(known, key=lambda name: (natural_order(name), name)))


def _is_flag(column: pd.Series) -> bool:
    if column.dtype.kind in "iuf":
        return False
    words = {str(word).strip().lower() for word in column.dropna().unique()[:10]}
    return words <= FLAG_WORDS.keys() and bool(words & {"true", "false", "yes", "no", "np.true_", "np.false_"})
