"""From a CSV file to a table of named columns, and from a column to an array. Rows count from 1 below the header."""

import codecs
import io
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from offce.errors import InputError
from offce.types import Flags, Floats

FLAG_WORDS = {"1": True, "1.0": True, "true": True, "yes": True, "0": False, "0.0": False, "false": False, "no": False}


def read_table(source: str | Path | pd.DataFrame) -> pd.DataFrame:
    """Column names come back in lower case, without spaces around them."""
    table = source if isinstance(source, pd.DataFrame) else _read_csv(Path(source))
    names = [str(name).strip().lower() for name in table.columns]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"the log has more than one column called {repeated[0]}; rename or remove the others")
    return table.set_axis(names, axis=1).reset_index(drop=True)


def numbers(column: pd.Series) -> Floats:
    if column.dtype.kind in "mM":
        raise InputError(f"{column.name} holds dates or times; convert them to numbers")
    values: Floats = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    refuse_rows(column, ~np.isfinite(values), "a finite number")
    return values


def flags(column: pd.Series) -> Flags:
    codes, words = pd.factorize(column, use_na_sentinel=False)
    meanings = [FLAG_WORDS.get(str(word).strip().lower()) for word in words]
    refuse_rows(column, np.array([meaning is None for meaning in meanings])[codes], "0, 1, true or false")
    return np.asarray(np.array(meanings, bool)[codes])


def refuse_rows(column: pd.Series, bad: Flags, wanted: str) -> None:
    if not bad.any():
        return
    first, count = int(bad.argmax()), int(bad.sum())
    cell = column.iloc[first]
    found = "is empty" if pd.isna(cell) else f"is {str(cell)[:40]!r}"
    others = f", as with {count - 1} more rows" if count > 1 else ""
    raise InputError(f"{column.name} in row {column.index[first] + 1} {found}{others}; make it {wanted}")


def _read_csv(path: Path) -> pd.DataFrame:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the log {path}: {error.strerror}; check the path") from None
    try:
        utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if utf16 else "utf-8-sig").strip("\r\n")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text; save it as CSV in UTF-8") from None
    if not text.strip():
        raise InputError(f"{path} is empty; it needs a header row and a row for each step")
    # Only an empty cell is missing: NA and None can be the names of actions.
    options = csv.ConvertOptions(null_values=[""], strings_can_be_null=True)
    try:
        table = csv.read_csv(io.BytesIO(f"{text}\n".encode()), csv.ReadOptions(use_threads=False), None, options)
    except pa.ArrowInvalid as error:
        fault = " ".join(str(error).split())[:160]
        raise InputError(f"{path} is not a comma-separated table ({fault}); mend that line") from None
    return (
        table.rename_columns(list(map(str, range(table.num_columns)))).to_pandas().set_axis(table.column_names, axis=1)
    )
