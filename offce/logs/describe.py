"""What was read, for people and as JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.logs.log import Label, Log, Reading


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
    states, actions = zip(log.state_names, log.states.T, categories, strict=False), log.actions.reshape(len(log), -1).T
    propensities = "estimated" if log.log_propensities is None else "logged"
    return {
        "rows": reading.rows,
        "transitions": len(log),
        "episodes": log.episodes,
        "terminated": int(log.terminated.sum()),
        "columns": reading.columns,
        "unused_columns": reading.unused_columns,
        "states": {name: _summary(values, names) for name, values, names in states},
        "actions": {
            name: _summary(values, log.action_labels) for name, values in zip(log.action_names, actions, strict=False)
        },
        "reward": _summary(log.rewards, None),
        "propensities": "not needed" if log.action_labels is None else propensities,
        "notes": reading.notes,
        "warnings": reading.warnings,
    }


def _summary(values: NDArray[Any], names: Sequence[Label] | None) -> dict[str, Any]:
    if names is None:
        return {"min": float(values.min()), "mean": float(values.mean()), "max": float(values.max())}
    counts = np.bincount(values.astype(np.int64), minlength=len(names)).tolist()
    return {"counts": dict(zip(map(str, names), counts, strict=True))}
