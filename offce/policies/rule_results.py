"""What a user's function returns, as rows of cells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.common.categories import category_of, key_of
from offce.common.errors import InputError
from offce.policies.rows import named_columns


def rows_of(actions: Any, count: int, names: tuple[str, ...], width: int) -> NDArray[Any]:
    """(count, width), from an array, or from columns by name. One action stands for all rows."""
    is_table = hasattr(actions, "columns") or isinstance(actions, dict)
    if names and is_table and (columns := named_columns(actions)) and all(key_of(name) in columns for name in names):
        actions = np.array(np.broadcast_arrays(*(np.array(columns[key_of(name)], object) for name in names))).T
        actions = np.broadcast_to(actions, (count, width)) if actions.ndim == 1 else actions
    rows = actions if isinstance(actions, np.ndarray) else np.array(actions, object)
    if width == 1 and rows.shape in ((), (count,)):
        rows = np.broadcast_to(rows, count)[:, None]
    if actions is None or rows.shape != (count, width):
        got = "nothing" if actions is None else f"the shape {rows.shape}"
        raise InputError(f"for {count:,} states the function returned {got}; return {count:,} rows of {width}")
    return rows


def action_key(label: Any) -> str:
    """So that 1, 1.0 and True are one action."""
    if isinstance(label, tuple):
        return "+".join(map(action_key, label))
    return {"true": "1", "false": "0"}.get(text := category_of(str(label)), text)
