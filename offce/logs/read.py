"""read_log: from any source to a Log. docs/logs.md describes what is recognised, and how."""

from dataclasses import replace
from typing import Any

import numpy as np

from offce.common.categories import look_alikes
from offce.common.errors import InputError
from offce.common.types import Flags, Floats
from offce.logs.episodes import episode_ends, put_in_order
from offce.logs.log import Log, Reading
from offce.logs.options import ReadOptions
from offce.logs.propensities import why_implausible
from offce.logs.roles import Roles, assign_roles
from offce.logs.variables import read_actions, read_states
from offce.tables.cells import flattened, numbers, refuse_rows
from offce.tables.sources import load_table
from offce.tables.table import Table

ROUNDING = 1e-3  # of a column's range: a next state this close to the next row's state is that state


def read_log(source: Any, **options: Any) -> Log:
    """Read a file, a folder of files, a DataFrame, a dict of arrays or a Minari data set.

    The keywords are the command's column options, such as state=["level", "inflow"], action="release", cost="spill".
    What was recognised, and what was left out and why, is in the Log's `reading`.

    >>> log = offce.read_log("reservoir.csv", state=["level", "inflow"], action="gate", cost="loss")
    >>> len(log), log.reading.unused_columns
    """
    checked = ReadOptions.checked(options)
    return log_of(load_table(source, checked), checked)


def log_of(table: Table, options: ReadOptions) -> Log:
    rows, roles = len(table.frame), assign_roles(table, options)
    if not rows:
        raise InputError("the log has a header but no rows; add a row for each step")
    last, gaps = put_in_order(table, roles, options)
    declared = table.select(options.categorical or [], "--categorical")
    states, *given = read_states(table, roles["state"], roles.get("next_state", []), declared)
    actions = read_actions(table, roles["action"], options.action_kind)
    rewards = _single(table, roles["reward"][0]) if "reward" in roles else 0.0 - _single(table, roles["cost"][0])
    log_propensities = _log_propensities(table, roles, actions.labels is not None)
    terminated, ends = episode_ends(table, roles, last, rewards, options)
    ends = ends | gaps

    parts = {"state": states.values, "action": actions.values, "reward": rewards, "propensity": log_propensities}
    if given:
        parts["next state"] = next_states = given[0].values
        np.copyto(next_states, states.values, where=terminated[:, None])
    complete = _complete(parts, table.notes)
    if given:
        usable, ends = complete, ends | _jumps(states.values, next_states, ~ends & complete, table.notes)
    else:
        usable = complete & (terminated | ~ends & ~np.roll(np.isnan(states.values).any(axis=1), -1))
        if unfollowed := (complete & ~usable).sum():
            table.notes.append(f"Rows that give no transition, because no state follows them: {unfollowed:,}.")
    if not usable.any():
        fix = "add next_state columns, log more than one step an episode, or add --one-step"
        raise InputError(
            f"no row has a next state; {fix}" if complete.any() else f"no row is complete. {table.notes[-1]}"
        )

    rows_kept = slice(None) if usable.all() else usable  # a slice copies nothing
    taken: Any = actions.values[rows_kept]
    labels = actions.labels
    if labels is not None:
        kept = np.bincount(taken[:, 0].astype(np.int64), minlength=len(labels)) > 0
        taken = (np.cumsum(kept) - 1)[taken[:, 0].astype(np.int64)]
        labels = tuple(label for label, seen in zip(labels, kept, strict=True) if seen)
    log = Log(
        states=states.values[rows_kept],
        actions=taken,
        rewards=rewards[rows_kept],
        next_states=next_states[rows_kept] if given else states.values[(np.arange(len(ends)) + ~ends)[rows_kept]],
        log_propensities=None if log_propensities is None else log_propensities[rows_kept],
        terminated=terminated[rows_kept],
        episode_ends=(ends | np.roll(~usable, -1))[rows_kept],
        action_labels=labels,
        state_names=states.names,
        state_categories=states.categories if any(states.categories) else (),
        action_names=actions.names,
    )
    warning = why_implausible(log)
    unused = [name for name in table.names if not any(name in names for names in roles.values())]
    table.notes += [f"{roles['cost'][0]} is a cost: the reward is minus it."] if "cost" in roles else []
    warnings = *filter(None, [warning]), *_spellings(log)
    reading = Reading(rows, roles, tuple(unused), tuple(table.notes), warnings, states.flags)
    return replace(log, reading=reading, log_propensities=None if warning else log.log_propensities)


def _spellings(log: Log) -> list[str]:
    named = [*zip(log.state_names, log.state_categories, strict=False), (log.action_names[0], log.action_labels)]
    return [
        f"{column} has both {pair[0]!r} and {pair[1]!r}, which are kept apart; if they are one, spell them alike."
        for column, names in named
        if (pair := look_alikes(names or ()))
    ]


def _single(table: Table, name: str) -> Floats:
    columns = flattened(table.frame[name])
    if len(columns) != 1:
        raise InputError(f"{name} holds {len(columns)} numbers in each row; make a column with one")
    return numbers(columns[0], table.decimal)


def _log_propensities(table: Table, roles: Roles, labelled: bool) -> Floats | None:
    if not (names := roles.get("propensity") or roles.get("log_propensity")):
        return None
    column, values = table.frame[names[0]], _single(table, names[0])
    if np.isnan(values).all():
        table.notes.append(f"{names[0]} is empty in every row, and was not used.")
        return None
    if "propensity" in roles:
        logs = ", or give logarithms as --log-propensity" * bool(np.nanmax(values) <= 0)
        refuse_rows(column, values <= 0, f"the action was taken, so its chance must be above 0{logs}")
        values = np.log(values)
    refuse_rows(
        column, labelled & (values > 1e-6), "a probability is at most 1; for a density, add --action-kind continuous"
    )
    refuse_rows(column, values < -200, "the action was taken, so its chance cannot be as good as 0")
    return values


def _complete(parts: dict[str, Floats | None], notes: list[str]) -> Flags:
    lacks = {
        name: np.isnan(part).reshape(len(part), -1).any(axis=1) for name, part in parts.items() if part is not None
    }
    missing = np.logical_or.reduce(list(lacks.values()))
    if missing.any():
        which = ", ".join(f"{name} {rows.sum():,}" for name, rows in lacks.items() if rows.any())
        notes.append(f"Rows with missing values, which break the trajectory: {missing.sum():,} ({which}).")
    return np.asarray(~missing)


def _jumps(states: Floats, next_states: Floats, going_on: Flags, notes: list[str]) -> Flags:
    jumps = np.zeros(len(states), bool)
    for here, there in zip(states.T, next_states.T, strict=True):
        jumps[:-1] |= np.abs(there[:-1] - here[1:]) > ROUNDING * min(np.fmax.reduce(here) - np.fmin.reduce(here), 500)
    jumps &= going_on
    if jumps.any():
        notes.append(
            f"Rows that end an episode, because the next row does not start at their next state: {jumps.sum():,}."
        )
    return np.asarray(jumps)
