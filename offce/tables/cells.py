"""From cells to numbers and flags. What is missing becomes NaN; what is wrong is refused by row."""

import re
from typing import Any

import numpy as np
import pandas as pd

from offce.common.categories import natural_order
from offce.common.errors import InputError
from offce.common.types import Flags, Floats

MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "--", "?"]
FLAG_WORDS = dict.fromkeys(["1", "1.0", "1,0", "true", "t", "yes", "y", "wahr", "vrai", "verdadero"], 1.0)
FLAG_WORDS |= dict.fromkeys(["0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux", "falso"], 0.0)
STYLES = {  # by decimal sign
    ",": r"[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?(e[+-]?\d+)?",
    ".": r"[+-]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?(e[+-]?\d+)?",
}
PACKED = re.compile(r"(BCJNGG|gA[JMSW])[A-Za-z0-9+/=]{40,}")  # base64 of an LZ4 frame, or of a pickle


def refuse_rows(column: pd.Series, bad: Flags, fix: str) -> None:
    if not bad.any():
        return
    first, count = int(bad.argmax()), int(bad.sum())
    cell = column.iloc[first]
    found = "is empty" if pd.api.types.is_scalar(cell) and pd.isna(cell) else f"is {str(cell)[:40]!r}"
    others = f", and {count - 1:,} more rows are like it" if count > 1 else ""
    raise InputError(f"{column.name} in row {column.index[first] + 1} {found}{others}; {fix}")


def parse_numbers(column: pd.Series, decimal: str | None) -> tuple[Floats, Flags]:
    """The numbers, and which cells hold something that is neither a number nor missing."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(np.float64, na_value=np.nan), np.zeros(len(column), bool)
    codes, words = pd.factorize(column.astype("string"))
    text = pd.Series(words, dtype="string").str.strip().str.lower().str.replace("\u2212", "-")
    text = text.replace({"true": "1", "false": "0"}) if pd.api.types.infer_dtype(column) == "boolean" else text
    missing, percent = text.isin(MISSING), text.str.endswith("%")
    text = text.str.rstrip("% ").str.replace("(\\d)[ '\u00a0\u202f\u2019](\\d{3})", r"\1\2", regex=True)
    if decimal == "," or text.str.contains(",").any():
        fits = {sign: text.str.fullmatch(style) & ~missing for sign, style in STYLES.items()}
        if decimal is None and fits[","].equals(fits["."]) and (both := fits[","] & text.str.contains(",")).any():
            refuse_rows(column, np.append(both.to_numpy(bool), False)[codes], "say what the comma is with --decimal")
        sign = decimal or max(".,", key=lambda sign: fits[sign].sum())
        plain = text.str.replace("." if sign == "," else ",", "").str.replace(",", ".")
        text = plain.where(fits[sign], text)
    readable = text.str.fullmatch(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)").to_numpy(bool)
    values = np.full(len(text), np.nan)
    values[readable] = text[readable].to_numpy(object).astype(np.float64)  # Python's float rounds correctly
    values /= np.where(percent, 100, 1)
    return np.append(values, np.nan)[codes], np.append(~readable & ~missing.to_numpy(bool), False)[codes]


def numbers(column: pd.Series, decimal: str | None) -> Floats:
    values, unreadable = parse_numbers(column, decimal)
    refuse_rows(column, unreadable | (np.abs(values) > 1e100), "make it a finite number, or leave it empty")
    return values


def flags(column: pd.Series) -> Flags:
    """An empty cell is false."""
    if column.dtype == bool:
        return np.asarray(column)
    codes, words = pd.factorize(column if column.dtype.kind in "biuf" else column.astype("string"))
    keys = [str(word).strip().lower() for word in words]
    meanings = np.array([FLAG_WORDS.get(key, 0.0 if key in MISSING else np.nan) for key in keys] + [0.0])[codes]
    refuse_rows(column, np.isnan(meanings), "make it 0, 1, true or false")
    return np.asarray(meanings == 1)


def flattened(column: pd.Series) -> list[pd.Series]:
    """A column of lists or of dicts as a column for each entry. Any other comes back as it is."""
    if column.dtype.kind != "O" or (known := column.dropna()).empty:
        return [column]
    first = known.iloc[0]
    if isinstance(first, bytes) or (isinstance(first, str) and PACKED.fullmatch(first)):
        raise InputError(
            f"{column.name} holds packed, pickled arrays, which offce never opens because a pickle can run code; "
            "write the log again with plain numbers (in RLlib, set output_compress_columns=[])"
        )
    if isinstance(first, str) and re.fullmatch(r"\s*[\[(][-+\d\s.,eE]+[\])]\s*", first):
        known = known.map(lambda cell: re.split(r"[,\s]+", str(cell).strip("[](), \n")))
    elif not isinstance(first, dict | list | tuple | np.ndarray):
        return [column]
    kind: Any = dict if isinstance(first, dict) else list | tuple | np.ndarray
    refuse_rows(known, np.array([not isinstance(cell, kind) for cell in known]), "make it like the first row")
    if kind is dict:
        parts = pd.DataFrame(known.tolist(), index=known.index)
        parts = parts[sorted(parts, key=lambda key: natural_order(str(key)))]
    else:
        lengths = known.map(len).to_numpy()
        refuse_rows(known, (lengths != lengths.max()) & (lengths > 0), f"give it {lengths.max()} entries like others")
        parts = pd.DataFrame(list(map(list, known)), index=known.index)
    parts = parts.reindex(column.index)
    names = [column.name] if parts.shape[1] == 1 and kind is not dict else [f"{column.name}_{key}" for key in parts]
    return [leaf for key, name in zip(parts, names, strict=True) for leaf in flattened(parts[key].rename(name))]
