"""Rows of a table that are no steps: empty ones, totals, and the header again."""

import re

import numpy as np
import pandas as pd

from offce.common.types import Flags

SUMMARY = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sums?|summe|gesamt|totale|totaal|average|avg|mean|合計|合计|总计)\b.{0,30}"
    r"|.{1,30} total",
    re.IGNORECASE,
)
LAST_ROWS, FEWEST_SUMMED = 4, 5


def without_asides(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if frame.shape[1] < 2:
        return frame
    for what, find in (("Empty rows", _empty), ("Repeats of the header", _headers), ("Rows of totals", _totals)):
        if len(frame) and (found := find(frame)).any():
            notes.append(f"{what} passed over: {found.sum():,}.")
            frame = frame[~found]
    return frame


def _empty(frame: pd.DataFrame) -> Flags:
    found = frame.iloc[:, 0].isna().to_numpy()
    return frame.isna().all(axis=1).to_numpy() if found.any() else found


def _headers(frame: pd.DataFrame) -> Flags:
    """As when files are joined end to end. No column then holds numbers alone."""
    named = [name for name in frame if not name.startswith("Unnamed: ")]
    found = np.full(len(frame), len(named) > 1 and all(frame[name].dtype.kind == "O" for name in named))
    for name in named[:2] if found.any() else ():
        found &= (frame[name].astype("string").str.strip(" \ufeff") == name).to_numpy(bool, na_value=False)
    return found


def _totals(frame: pd.DataFrame) -> Flags:
    """Rows that say so and lack a cell, or say so at the very end; and a last row that is the others' sum."""
    words = [name for name in frame if frame[name].dtype.kind == "O"]
    found, lacking = np.zeros(len(frame), bool), np.zeros(len(frame), bool)
    for name in frame if words else ():
        lacking |= frame[name].isna().to_numpy()
    lacking[-LAST_ROWS:] = True
    for name in words:
        said = {cell for cell in frame[name][lacking] if isinstance(cell, str)}
        for word in filter(lambda cell: SUMMARY.fullmatch(cell.strip(" :")), said):
            rows = (frame[name].astype("string") == word).to_numpy(bool, na_value=False)
            if rows.mean() < 0.25 and lacking[rows].all() and _is_no_step(frame, rows, name):
                found |= rows
    found[-1] |= _sums_in_last_row(frame) > 1
    return found


def _is_no_step(frame: pd.DataFrame, rows: Flags, label: str) -> bool:
    """The word may be an ordinary category. It is not if its rows lack what the others have, or sum them."""
    blank = frame.drop(columns=label).isna()
    lacks = (blank[rows].all() & (blank[~rows].mean() < 0.05)).any()
    among_numbers = frame[label][~rows].head(50).astype("string").str.contains(r"\d").all()
    return bool(lacks or (rows[-LAST_ROWS:].sum() == rows.sum() and (among_numbers or _sums_in_last_row(frame))))


def _sums_in_last_row(frame: pd.DataFrame) -> int:
    count = 0
    for name in frame:
        if frame[name].dtype.kind in "if" and len(frame) > FEWEST_SUMMED:
            values = frame[name].to_numpy()
            with np.errstate(all="ignore"):
                total = values[:-1].sum(dtype=np.float64)
                adds_up = np.isclose(
                    np.nansum(values[:-1]) if np.isnan(total) else total, values[-1], rtol=1e-4, atol=0
                )
            count += bool(adds_up and values[-1] and len(np.unique(values[:1000])) > FEWEST_SUMMED)
    return count
