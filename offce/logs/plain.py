"""The plain log: a table with a row for each step, in time order. docs/formats.md describes its columns."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from offce.errors import InputError
from offce.logs.log import Label, Log
from offce.logs.table import flags, numbers, read_table, refuse_rows
from offce.types import Flags, Floats, Ints

SINGLE_COLUMNS = ("reward", "propensity", "episode", "terminated", "truncated")
MAX_ACTION_LABELS = 100  # more distinct whole numbers than this are a continuous action


def read_log(source: str | Path | pd.DataFrame) -> Log:
    """Read a CSV file or a DataFrame. What was left out, and why, is in the Log's `notes`."""
    table = read_table(source)
    state, next_state, action = (_family(table, name) for name in ("state", "next_state", "action"))
    _check_columns(table, state, next_state, action)
    used = {*state, *next_state, *action, *SINGLE_COLUMNS}
    notes = []
    if unused := [name or "(unnamed)" for name in table.columns if name not in used]:
        notes.append(f"Columns not used: {', '.join(unused)}.")

    states = _matrix(table, state)
    terminated, ends = _episode_ends(table)
    if next_state:
        next_states, usable = states.copy(), np.ones(len(table), bool)
        next_states[~terminated] = _matrix(table[~terminated], next_state)
        jumps = ~ends & ~np.isclose(next_states, np.roll(states, -1, axis=0), rtol=1e-5, atol=0).all(axis=1)
        if jumps.any():
            notes.append(f"{jumps.sum()} rows end an episode, because the next row does not start at their next state.")
        ends = ends | jumps
    else:
        next_states, usable = np.where(ends[:, None], states, np.roll(states, -1, axis=0)), terminated | ~ends
        if not usable.any():
            raise InputError("no row has a next state; add next_state columns, or log more than one step an episode")
        if not usable.all():
            notes.append(f"Rows used only as a next state, since none follows them: {(~usable).sum()}.")
        ends = ends | np.roll(~usable, -1)

    table = table[usable]
    actions, labels = _actions(table, action)
    return Log(
        states[usable],
        actions,
        numbers(table["reward"]),
        next_states[usable],
        _log_propensities(table["propensity"], labels is not None) if "propensity" in table else None,
        terminated[usable],
        ends[usable],
        labels,
        tuple(state),
        tuple(notes),
    )


def _family(table: pd.DataFrame, name: str) -> list[str]:
    """The column `name`, or name_0, name_1, ... in numerical order."""
    numbered = [column for column in table.columns if re.fullmatch(rf"{name}_[0-9]+", column)]
    if name in table and numbered:
        raise InputError(f"the log has both {name} and {numbered[0]}; keep one kind")
    return [name] if name in table else sorted(numbered, key=lambda column: int(column.rpartition("_")[2]))


def _check_columns(table: pd.DataFrame, state: list[str], next_state: list[str], action: list[str]) -> None:
    wanted = {"state (or state_0, state_1, ...)": state, "action": action, "reward": "reward" in table}
    if missing := [name for name, present in wanted.items() if not present]:
        found = ", ".join(map(repr, table.columns))[:200]
        raise InputError(
            f"the log has no column {' or '.join(missing)}; its header has {found}. "
            "Rename the columns, and separate them by commas"
        )
    if next_state and next_state != [f"next_{name}" for name in state]:
        raise InputError(f"the next-state columns must be {', '.join(f'next_{name}' for name in state)}, or absent")
    if table.empty:
        raise InputError("the log has a header but no rows; add a row for each step")


def _matrix(table: pd.DataFrame, names: list[str]) -> Floats:
    return np.column_stack([numbers(table[name]) for name in names])


def _episode_ends(table: pd.DataFrame) -> tuple[Flags, Flags]:
    never = np.zeros(len(table), bool)
    terminated, truncated = (flags(table[name]) if name in table else never for name in ("terminated", "truncated"))
    ends = terminated | truncated
    ends[-1] = True
    if "episode" in table:
        refuse_rows(table["episode"], table["episode"].isna().to_numpy(), "the episode's name or number")
        episode = pd.factorize(table["episode"])[0]
        if (returns := np.diff(episode) < 0).any():
            row = int(returns.argmax()) + 1
            raise InputError(
                f"episode {table['episode'].iloc[row]} starts again in row {row + 1}; sort the rows by episode and time"
            )
        ends[:-1] |= np.diff(episode) != 0
    return terminated, ends


def _actions(table: pd.DataFrame, names: list[str]) -> tuple[Ints | Floats, tuple[Label, ...] | None]:
    """One column of text or of whole numbers holds labels. Anything else is a continuous action."""
    column = table[names[0]]
    if len(names) > 1:
        return _matrix(table, names), None
    refuse_rows(column, column.isna().to_numpy(), "the action taken")
    if column.dtype.kind != "b" and pd.to_numeric(column.drop_duplicates(), errors="coerce").notna().all():
        values = numbers(column)
        if (values != values.round()).any() or len(np.unique(values)) > MAX_ACTION_LABELS:
            return values[:, None], None
        column = pd.to_numeric(column).astype(np.int64)
    elif column.dtype.kind != "b":
        column = column.astype(str).str.strip()
    positions, labels = pd.factorize(column, sort=True)
    return positions.astype(np.int64), tuple(labels.tolist())


def _log_propensities(column: pd.Series, discrete: bool) -> Floats:
    values = numbers(column)
    refuse_rows(column, values <= 0, "the chance of the logged action, above 0")
    refuse_rows(column, discrete & (values > 1 + 1e-6), "a probability, at most 1")
    return np.log(values)
