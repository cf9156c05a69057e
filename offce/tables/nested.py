"""Cells that hold lists or dicts, or such things as Python and NumPy print them."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from offce.common.categories import natural_order
from offce.common.errors import InputError
from offce.tables.cells import refuse_rows

MAX_DEPTH, MAX_ENTRIES = 20, 1000
CONTAINER = dict, list, tuple, np.ndarray
PACKED = re.compile(r"(BCJNGG|gA[JMSW])[A-Za-z0-9+/=]{40,}")  # base64 of an LZ4 frame, or of a pickle
WRAPPING = re.compile(
    r"\b(?:np\.|numpy\.)?(?:float|u?int|tensor|array|Array)\d*(?=\()|\b(?:dtype|device|shape)=[^)\]]*|\{\}"
)
LISTED = re.compile(r"\s*[\[(](?:[-+\d\s.,eE\[\]()]|nan|inf)+[\])]\s*")
ENTRY = re.compile(r"[^,\s\[\]()]+")
AMOUNT = re.compile(r"\(?-?[\d., ]*\d\)?")
TOO_MANY = "{} has {:,} entries in a row, over the limit of " + f"{MAX_ENTRIES:,}; use fewer"


def flattened(column: pd.Series, depth: int = 0) -> list[pd.Series]:
    """A column of lists or of dicts as a column for each entry. Any other comes back as it is."""
    if column.dtype.kind != "O" or (known := column.dropna()).empty:
        return [column]
    first = known.iloc[0]
    if isinstance(first, bytes) or (isinstance(first, str) and PACKED.fullmatch(first)):
        raise InputError(
            f"{column.name} holds packed, pickled arrays, which offce never opens because a pickle can run code; "
            "write the log again with plain numbers (in RLlib, set output_compress_columns=[])"
        )
    if isinstance(first, str) and (unpacked := _from_text(known)) is not None:
        known, first = unpacked, unpacked.iloc[0]
    if not isinstance(first, CONTAINER):
        if known.dtype == object and "mixed" in pd.api.types.infer_dtype(known):
            refuse_rows(known, np.array([isinstance(cell, CONTAINER) for cell in known]), "make it like the first row")
        return [column]
    if depth == MAX_DEPTH:
        raise InputError(f"{str(column.name)[:30]} is nested over the limit of {MAX_DEPTH} levels; flatten it")
    parts = _entries(known).reindex(column.index)
    single = parts.shape[1] == 1 and not isinstance(first, dict)
    leaves: list[pd.Series] = []
    for key in parts:
        leaves += flattened(parts[key].rename(column.name if single else f"{column.name}_{key}"), depth + 1)
        if len(leaves) > MAX_ENTRIES:
            raise InputError(TOO_MANY.format(column.name, len(leaves)))
    return leaves


def _entries(known: pd.Series) -> pd.DataFrame:
    kind: Any = dict if isinstance(known.iloc[0], dict) else list | tuple | np.ndarray
    unlike = [not isinstance(cell, kind) or getattr(cell, "ndim", 1) == 0 for cell in known]
    refuse_rows(known, np.array(unlike), "make it like the first row")
    lengths = known.map(len).to_numpy()
    if (width := len(set().union(*known)) if kind is dict else lengths.max()) > MAX_ENTRIES:
        raise InputError(TOO_MANY.format(known.name, width))
    if kind is dict:
        parts = pd.DataFrame(known.tolist(), index=known.index)
        return parts[sorted(parts, key=lambda key: natural_order(str(key)))]
    refuse_rows(known, (lengths != width) & (lengths > 0), f"give it {width} entries like others")
    return pd.DataFrame([list(cell) or [None] * width for cell in known], index=known.index)


def _from_text(known: pd.Series) -> pd.Series | None:
    """The lists or the dicts that the cells spell, if the first spells one."""
    first = known.iloc[0].strip()
    if first.startswith('{"'):
        try:
            return known.map(json.loads)
        except (ValueError, TypeError, RecursionError):
            return None
    if not LISTED.fullmatch(WRAPPING.sub("", first)) or _are_negatives(known):
        return None
    text = known.astype("string")
    refuse_rows(known, text.str.contains("...", regex=False).to_numpy(bool), "NumPy left numbers out; save all of them")
    return text.astype(object).map(lambda cell: ENTRY.findall(WRAPPING.sub("", cell)))


def _are_negatives(known: pd.Series) -> bool:
    """Accountants' brackets: (1,250.00) is one number, and (1,250) is too if other cells have no brackets."""
    cells = [str(cell).strip() for cell in known.head(1000)]
    single = all(re.fullmatch(r"\((\d*\.?\d+|\d{1,3}(,\d{3})+\.\d\d)\)", cell) for cell in cells)
    return single or (cells[0][0] == "(" and any(AMOUNT.fullmatch(cell) and cell[0] != "(" for cell in cells))
