"""Writing files so that a crash or a full disk leaves the old content or the new, never part of either."""

import json
import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from offce.common.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
SIGNED_AMOUNT = re.compile(
    r"[+-]([$€£]?[0-9][0-9.,]* ?(%|°?[A-Za-z]{1,3})?)?"
)  # such as -10% or +5 kg: it calls nothing


def write_whole(path: Path, content: str | bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content.encode(errors="backslashreplace") if isinstance(content, str) else content)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; put that right and run the command again") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def csv_text(table: Any) -> str:
    """A DataFrame as CSV in which no text can be taken for a formula by a spreadsheet."""

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and cell.startswith(FORMULA_STARTS) and not SIGNED_AMOUNT.fullmatch(cell)
        return f"'{cell}" if risky else cell

    table = table.copy()
    for name, column in table.items():
        if column.dtype.kind not in "biuf":  # cell by cell, or whole numbers beside a blank would become floats
            table[name] = np.fromiter(map(inert, column), object, len(column))
    return str(table.rename(columns=inert).to_csv(index=False, lineterminator="\n"))


def json_text(content: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""

    def finite(node: Any) -> Any:
        if isinstance(node, dict):
            return {key: finite(value) for key, value in node.items()}
        return None if isinstance(node, float) and not math.isfinite(node) else node

    return json.dumps(finite(content), indent=1, allow_nan=False)
