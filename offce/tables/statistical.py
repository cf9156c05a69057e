"""The files of Stata and SAS, as DataFrames."""

import io
import re
import warnings
from typing import Any

import pandas as pd

from offce.common.categories import key_of
from offce.common.errors import InputError
from offce.tables.formats import CELL_BYTES, refuse_size
from offce.tables.options import FileOptions
from offce.tables.table import refuse_width

STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00")
SAS = re.compile(rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB")
TRANSPORT_ZERO = 16.0**-65  # what pandas makes of a 0 in a transport file


def read_stata(content: bytes, options: FileOptions, notes: list[str]) -> pd.DataFrame:
    """A column's value labels stand for its numbers only if each of them has one, and it is no reward."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of text that is not UTF-8, which is then read as Latin-1
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        refuse_width(frame.shape[1])
        try:
            labelled = pd.read_stata(io.BytesIO(content))
        except ValueError:
            notes.append("The value labels were not used, since two numbers share one.")
            return frame
    rewards = [*map(key_of, options.named("reward") + options.named("cost") or ["reward", "cost"])]
    for name, column in labelled.select_dtypes("category").items():
        if key_of(str(name)) in rewards:
            continue
        if all(isinstance(label, str) for label in column.cat.categories):
            frame[name] = column.astype("string")
        elif words := [label for label in column.cat.categories if isinstance(label, str)]:
            notes.append(
                f"{name} is read as numbers, though some have labels, such as {words[0][:30]!r}. "
                "If one stands for a missing value, give its number to --missing."
            )
    return frame


def read_sas(content: bytes, encoding: str | None, limit: int) -> pd.DataFrame:
    """A sas7bdat file, or a transport file of version 5."""
    if content.startswith(b"HEADER RECORD*******LIBV8"):
        raise InputError("it is a SAS transport file of version 8; save it as sas7bdat, as version 5, or as CSV")
    transport = content.startswith(b"HEADER")
    kind, usual = ("xport", "cp1252") if transport else ("sas7bdat", "infer")
    reader: Any = pd.read_sas(io.BytesIO(content), format=kind, encoding=encoding or usual, iterator=True)
    with reader:
        refuse_width(len(reader.columns))
        refuse_size(CELL_BYTES * len(reader.columns) * (reader.nobs if transport else reader.row_count), limit)
        frame: pd.DataFrame = reader.read()
    return frame.replace(TRANSPORT_ZERO, 0.0) if transport else frame
