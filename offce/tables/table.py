"""A source as named columns, before any of them has a meaning."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from offce.common.categories import key_of
from offce.common.errors import InputError, suggest


@dataclass
class Table:
    """The index of `frame` counts the source's rows from 0. `decimal` is the decimal sign, if that is known."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None

    def __post_init__(self) -> None:
        names = [str(name).strip(" \t\r\n\xa0\ufeff") or f"Unnamed: {i}" for i, name in enumerate(self.frame.columns)]
        if repeated := [name for name, count in Counter(map(key_of, names)).items() if count > 1]:
            raise InputError(f"more than one column is called {repeated[0]}; rename or remove the others")
        self.frame = self.frame.set_axis(names, axis=1).reset_index(drop=True)
        self._by_key = {key_of(name): name for name in names}
        if len(names) > 1 and self.frame.iloc[:, 0].isna().any() and (empty := self.frame.isna().all(axis=1)).any():
            self.frame = self.frame[~empty]
            self.notes.append(f"Empty rows passed over: {empty.sum():,}.")

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def find(self, name: str) -> list[str]:
        """The column of this name in any letter case, or else name_0, name_1, ... in numerical order."""
        key = key_of(name)
        if key in self._by_key:
            return [self._by_key[key]]
        pattern = re.compile(rf"{re.escape(key)}[_.\[]?([0-9]+)\]?")
        numbered = [(int(match[1]), name) for k, name in self._by_key.items() if (match := pattern.fullmatch(k))]
        return [name for _, name in sorted(numbered)]

    def select(self, names: Sequence[str], flag: str) -> list[str]:
        """The columns that the user asked for, by name, by pattern, or in a list with commas."""
        chosen = []
        for name in names:
            found = self.find(name) or [n for k, n in self._by_key.items() if fnmatchcase(k, key_of(name))]
            if not found and "," in name:
                found = self.select([part for part in name.split(",") if part.strip()], flag)
            if not found:
                raise InputError(f"{flag}: there is no column {name!r}; {suggest(name, self.names[:40])}")
            chosen += found
        return list(dict.fromkeys(chosen))


def header_row(rows: Sequence[Sequence[Any]]) -> int:
    """The first row that is as wide as the table and mostly filled. Rows above it are a title."""
    filled = [sum(not pd.isna(cell) and bool(str(cell).strip()) for cell in row) for row in rows]
    width = Counter(len(row) for row, count in zip(rows[::-1], filled[::-1], strict=True) if count).most_common(1)[0][0]
    fullest = max(count for row, count in zip(rows, filled, strict=True) if len(row) == width)
    return next(i for i, row in enumerate(rows) if len(row) == width and filled[i] >= 0.6 * fullest)
