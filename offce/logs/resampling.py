"""Readings at any times as steps of one length, for --every."""

from typing import Any

import numpy as np
import pandas as pd

from offce.common.errors import InputError
from offce.common.types import Floats, Ints
from offce.logs.actions import read_actions
from offce.logs.clock import without_clock_changes
from offce.logs.date_parts import year_day_parts
from offce.logs.options import ReadOptions
from offce.logs.roles import Roles, flag_of, ignored, unused
from offce.tables.cells import numbers, refuse_rows, tidy_names
from offce.tables.formats import CELL_BYTES, refuse_size
from offce.tables.table import Table
from offce.tables.times import LONGEST_CARRY, Times, kind_of, times, usual_step

OF_STEPS = ("next_state", "propensity", "log_propensity", "terminated", "truncated", "done", "episode_starts")
EPOCHS: dict[Any, float] = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}  # the units of Unix times
START = "(start of step)"
LEAST_KNOWN = 0.5  # of a step, for a mean over it


def resample(table: Table, roles: Roles, options: ReadOptions) -> None:
    """A step's state is what was in force as it began, so that it owes nothing to the step's action.

    Its action and its reward are means over the step, by time. A discrete action is the one that held for longest.
    """
    if not options.every:
        _refuse_ragged(table, roles)
        return
    if role := next((role for role in OF_STEPS if role in roles), None):
        raise InputError(f"--every is for readings over time, not for steps with {flag_of(role)}; leave one out")
    series = _series(table, roles)
    time, frame = _time(table, roles, options, series), table.frame
    length = _length(options.every, time, counted=frame[roles["time"][0]].dtype.kind in "iuf")
    if options.blanks == "carry":
        in_time = np.argsort(time.values, kind="stable")
        frame = table.frame = frame.fillna(frame.iloc[in_time].groupby(series[in_time]).ffill())
    refuse_size(CELL_BYTES * frame.shape[1] * np.ptp(time.values) / length, options.max_megabytes)

    declared = table.select(options.categorical or [], "--categorical")
    actions = read_actions(table, roles["action"], options.action_kind, declared)
    discrete = [name for name, labels in zip(actions.names, actions.labels, strict=True) if labels]
    averaged = [name for name in roles["action"] if name not in discrete]
    if not options.total:
        averaged += roles.get("reward") or roles["cost"]
    others = [name for role in ("exogenous", "formula") for name in roles.get(role, []) if name not in averaged]
    averaged += [name for name in others if frame[name].dtype.kind in "biuf" and name not in declared]
    values = {name: numbers(frame[name], table.decimal, table.notes) for name in averaged}

    # A day of the year that is in the state must stay a number.
    stamp = START if time.origin is not None and roles["time"][0] in roles["state"] else roles["time"][0]
    phase, parts = _phase(time), []
    for rows in frame.groupby(series).indices.values():
        rows = rows[np.argsort(time.values[rows], kind="stable")]
        starts, step, held, shares = _pieces(time.values[rows] + phase, length)
        pieces = pd.DataFrame({"step": step, "row": rows[held], "share": shares})
        part = frame.iloc[pieces.groupby("step").row.first()].copy()
        for name in averaged:
            part[name] = _means(values[name][pieces.row], step, shares)
        for name in discrete:
            codes = actions.values[pieces.row, actions.names.index(name)]
            longest = pieces.assign(share=pieces.groupby([step, codes], dropna=False).share.transform("sum"))
            part[name] = frame[name].iloc[pieces.row[longest.groupby("step").share.idxmax()]].array
        part[stamp] = starts - phase if time.origin is None else time.dates(starts - phase)
        parts.append(part)
    table.frame, roles["time"] = pd.concat(parts), [stamp]
    if table.frame.empty:
        raise InputError(f"the log holds no whole step of {options.every}; shorten --every")
    table.notes.append(
        f"Resampled to {len(table.frame):,} steps of {options.every}. The state is as each began, the action is what "
        f"held in it, and the reward is {'the rise of the total' if options.total else 'the mean over it'}."
    )


def _refuse_ragged(table: Table, roles: Roles) -> None:
    """Tags that report at their own times would make a step of each report."""
    if "tags" in table.implied and "time" in roles:
        steps = np.diff(times([table.frame[roles["time"][0]]], None, None).values)
        if not usual_step(steps[steps > 0]):
            raise InputError("the tags are not logged at one regular beat; choose a step, as with --every 15min")


def _series(table: Table, roles: Roles) -> Ints:
    columns = [tidy_names(table.frame[name]) for name in roles.get("episode", [])]
    if not columns:
        return np.zeros(len(table.frame), np.int64)
    return np.asarray(table.frame.groupby(columns, dropna=False).ngroup(), np.int64)


def _time(table: Table, roles: Roles, options: ReadOptions, series: Ints) -> Times:
    if "time" not in roles:
        kinds = {kind_of(table.frame[name]): name for name in reversed(unused(table, roles))}
        if "date" in kinds:
            roles["time"] = [kinds[kind] for kind in ("date", "clock") if kind in kinds]
        else:
            names = [name for name in table.names if name not in ignored(table, options)]
            roles["time"] = year_day_parts(table, names, kinds.get("clock"))
        if not roles["time"]:
            raise InputError("--every needs the time of each row; name its column with --time")
    time = times([table.frame[name] for name in roles["time"]], table.decimal, options.dates, series)
    refuse_rows(table.frame[roles["time"][0]], np.isnan(time.values), "--every needs the time of each row")
    for unit, per_second in EPOCHS.items() if time.origin is None else ():
        if (np.abs(np.log10(np.abs(time.values) / per_second + 1) - 9) < 0.6).all():  # from 1978 to 2096
            origin = pd.to_datetime(time.values.min(), unit=unit, utc=True).round("ms")
            return Times((time.values - time.values.min()) / per_second, origin)
    return without_clock_changes(time, np.append(np.diff(series) != 0, True), table.notes)


def _length(every: str, time: Times, counted: bool) -> float:
    """In the units of the times: seconds, unless they are `counted` in a unit that the log does not name."""
    plain = every.replace(".", "", 1).isdecimal()
    if not plain and counted and time.origin is None:
        raise InputError(
            f"the times are plain numbers, so --every {every} means nothing; give it as a number like them"
        )
    if plain and time.origin is not None:
        raise InputError(f"--every {every} has no unit; write it like 15min, 1h or 1D")
    try:
        length = float(every) if plain else pd.Timedelta(every).total_seconds()
    except (ValueError, OverflowError):
        length = 0.0
    if not length > 0:
        raise InputError(f"--every {every} is no length of time; write it like 15min, 1h or 1D")
    return length


def _phase(time: Times) -> float:
    """The seconds from midnight to the first time, so that steps begin on the hour."""
    return 0.0 if time.origin is None else (time.origin - time.origin.normalize()).total_seconds()


def _pieces(moments: Floats, length: float) -> tuple[Floats, Ints, Ints, Floats]:
    """The steps' starts. And for each piece of a step between two readings: its step, its reading, and its share.

    A step that meets an outage is left out. That is a wait of more than a step, and far longer than is usual.
    """
    edges = length * np.arange(np.ceil(moments[0] / length), np.floor(moments[-1] / length) + 1)
    if len(edges) < 2:
        return np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    cuts = np.union1d(edges, moments[(moments > edges[0]) & (moments < edges[-1])])
    step, held = (np.searchsorted(each, cuts[:-1], side="right") - 1 for each in (edges, moments))
    waits = np.diff(moments)
    outages = waits > max(length, LONGEST_CARRY * np.quantile(waits[waits > 0], 0.9))
    kept = ~np.isin(step, step[outages[held]])
    steps, step = np.unique(step[kept], return_inverse=True)
    return edges[steps], step, held[kept], np.diff(cuts)[kept] / length


def _means(values: Floats, step: Ints, shares: Floats) -> Floats:
    known = np.bincount(step, shares * ~np.isnan(values))
    return np.bincount(step, shares * np.nan_to_num(values)) / np.where(known >= LEAST_KNOWN, known, np.nan)
