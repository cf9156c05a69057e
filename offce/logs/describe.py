"""What was read, for people and as JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.logs.labels import label_text
from offce.logs.log import Log, Reading


def reading_lines(log: Log) -> list[str]:
    """What was read, in sentences."""
    reading, plural = log.reading or Reading(len(log), {}), "s" * (log.episodes > 1)
    roles = "; ".join(f"{role.replace('_', ' ')} = {_some(names)}" for role, names in reading.columns.items())
    return [
        f"{reading.rows:,} rows give {len(log):,} transitions in {log.episodes:,} episode{plural}, "
        f"{log.terminated.sum():,} terminated.",
        f"Columns: {roles}." + f" Not used: {_some(reading.unused_columns)}." * bool(reading.unused_columns),
        *reading.notes,
        *(f"Warning: {warning}" for warning in reading.warnings),
    ]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + f" and {len(names) - 12} more" * (len(names) > 12)


def described(log: Log) -> dict[str, Any]:
    reading = log.reading or Reading(len(log), {})
    categories = log.state_categories or [None] * len(log.state_names)
    states = zip(log.state_names, log.states.T, categories, strict=False)
    actions: Any = zip(log.action_names, log.actions.T, log.action_columns, strict=False)
    if log.action_labels:
        actions = [
            (",".join(log.action_names), log.actions, [label_text(a, log.action_names) for a in log.action_labels])
        ]
    propensities = "logged" if log.has_propensities else "estimated"
    return {
        "rows": reading.rows,
        "transitions": len(log),
        "episodes": log.episodes,
        "terminated": int(log.terminated.sum()),
        "columns": reading.columns,
        "unused_columns": reading.unused_columns,
        "states": {name: _summary(values, names) for name, values, names in states},
        "actions": {name: _summary(values, names) for name, values, names in actions},
        "reward": _summary(log.rewards, None),
        "propensities": "not needed" if log.action_labels is None else propensities,
        "notes": reading.notes,
        "warnings": reading.warnings,
        "doubts": reading.doubts,
    }


def _summary(values: NDArray[Any], names: Sequence[Any] | None) -> dict[str, Any]:
    if names is None:
        return {"min": float(values.min()), "mean": float(values.mean()), "max": float(values.max())}
    counts = np.bincount(values.astype(np.int64), minlength=len(names)).tolist()
    return {"counts": dict(zip(map(str, names), counts, strict=True))}
