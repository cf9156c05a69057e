"""The order of the rows, and where one stops following from another."""

import numpy as np
import pandas as pd

from offce.common.categories import natural_order
from offce.common.errors import InputError
from offce.common.types import Flags, Floats, Ints
from offce.logs.options import ReadOptions
from offce.logs.roles import Roles
from offce.tables.cells import flags, refuse_rows
from offce.tables.table import Table
from offce.tables.times import times

REGULAR_SHARE, JITTER = 0.6, 0.2  # times are regular if this share of the steps is this close to the median step
GAP = 1.5  # times the median step


def put_in_order(table: Table, roles: Roles, options: ReadOptions) -> tuple[Flags, Flags]:
    """Sort the table. Returns the rows that are the last of their episode, and those that a gap in time follows."""
    episode = _episode_numbers(table, roles)
    if "time" not in roles:
        if (returns := _come_before(episode)).any():
            fix = "that episode has come before, so sort the rows by episode and time, or give --time"
            refuse_rows(table.frame[roles["episode"][0]], returns, fix)
        return _last_of(episode), np.zeros(len(episode), bool)

    column = table.frame[roles["time"][0]]
    time = times(column, table.decimal, options.dates)
    if (unknown := np.isnan(time)).any():
        table.frame, episode, time, column = table.frame[~unknown], episode[~unknown], time[~unknown], column[~unknown]
        table.notes.append(f"Rows left out because they have no {column.name}: {unknown.sum():,}.")
        if not len(time):
            raise InputError(f"{column.name} is empty in every row; add --ignore {column.name}")
    backward = (np.diff(time) < 0) & (np.diff(episode) == 0)
    if "episode" not in roles and backward.any() and (time[1:][backward] == time[0]).all():
        episode = np.append(0, np.cumsum(backward | (np.diff(episode) != 0) | (time[1:] == time[0])))
        table.notes.append(f"An episode starts wherever {column.name} starts again.")
    elif backward.any() or _come_before(episode).any():
        order = np.lexsort([time, episode])
        table.frame, episode, time = table.frame.iloc[order], episode[order], time[order]
        twins = np.append(False, (np.diff(time) == 0) & (np.diff(episode) == 0)) & (not options.one_step)
        fix = f"another row has the same time, so their order is unknown; give --episode, or --ignore {column.name}"
        refuse_rows(column.iloc[order], twins, fix)
        table.notes.append(f"The rows were out of order, and were sorted by {column.name}.")
    last = _last_of(episode)
    return last, _gaps(time, last, table.notes)


def episode_ends(table: Table, roles: Roles, last: Flags, rewards: Floats, options: ReadOptions) -> tuple[Flags, Flags]:
    """The rows that are terminal, and all that end an episode."""
    if options.one_step:
        return np.ones(len(last), bool), np.ones(len(last), bool)
    given = {role: flags(table.frame[roles[role][0]]) for role in ("terminated", "truncated", "done") if role in roles}
    never = np.zeros(len(last), bool)
    terminated, truncated, done = (given.get(role, never) for role in ("terminated", "truncated", "done"))
    ends = last | terminated | truncated | done
    if "terminated" in given:
        return terminated, ends
    # Nothing says which ends are terminal. The end of the log is not, unless it is marked as an end.
    unexplained = (done if "done" in given else np.append(last[:-1], options.ends == "terminated")) & ~truncated
    if not unexplained.any():
        return never, ends
    lengths = np.zeros(len(ends), np.int64)
    lengths[ends] = np.diff(np.flatnonzero(ends), prepend=-1)
    limit = None if options.ends or "truncated" in given else _time_limit(lengths[ends])
    if limit and not rewards[~ends].any():  # the only rewards are for how an episode came out
        limit = None
    terminated = unexplained & (lengths != limit) & (options.ends != "truncated")
    what = f"{roles['done'][0]} flags" if "done" in given else "Episode ends with no flag"
    cut = f"time limits (all at {limit} steps)" if limit else "truncated"
    table.notes.append(
        f"{what}: {terminated.sum():,} read as terminated and {(unexplained & ~terminated).sum():,} as {cut}."
        + " To read them all one way, give --ends terminated or --ends truncated." * (not options.ends)
    )
    return terminated, ends


def _episode_numbers(table: Table, roles: Roles) -> Ints:
    """In order of name, so that shuffling the rows changes nothing."""
    if "episode_starts" in roles:
        return np.cumsum(flags(table.frame[roles["episode_starts"][0]]), dtype=np.int64)
    if "episode" not in roles:
        return np.zeros(len(table.frame), np.int64)
    column = table.frame[roles["episode"][0]]
    refuse_rows(column, column.isna().to_numpy(), "give every row its episode")
    if column.dtype.kind == "i":
        return np.asarray(column, np.int64)
    if column.dtype.kind in "uf":
        return np.asarray(pd.factorize(column, sort=True)[0], np.int64)
    codes, names = pd.factorize(column.astype("string").str.strip())
    return np.argsort(np.argsort([natural_order(name) for name in names], kind="stable"))[codes].astype(np.int64)


def _come_before(episode: Ints) -> Flags:
    """The rows at which an earlier episode is taken up again."""
    if not (falls := np.append(False, episode[1:] < episode[:-1])).any():
        return falls
    return np.append(False, np.diff(pd.factorize(episode)[0]) < 0)


def _last_of(episode: Ints) -> Flags:
    return np.append(episode[1:] != episode[:-1], True)


def _gaps(time: Floats, last: Flags, notes: list[str]) -> Flags:
    steps = np.diff(time)[~last[:-1]]
    if not steps.size:
        return np.zeros(len(time), bool)
    usual = float(np.median(steps))
    if not usual or np.mean(np.abs(steps - usual) <= JITTER * usual) < REGULAR_SHARE:
        notes.append("The times are irregular, so no gaps were looked for, and each row counts as one step.")
        return np.zeros(len(time), bool)
    gaps = np.append(np.diff(time) > GAP * usual, False) & ~last
    notes += [f"Gaps in time, each of which breaks the trajectory: {gaps.sum():,}."] * bool(gaps.any())
    notes += [f"Rows with the time of the row before, kept as steps: {(steps == 0).sum():,}."] * bool(0 in steps)
    return gaps


def _time_limit(lengths: Ints) -> int | None:
    """The greatest length, if episodes pile up there."""
    longest = int(lengths.max())
    at_it, just_below = (lengths == longest).sum(), ((lengths < longest) & (lengths >= 0.9 * longest - 1)).sum()
    return longest if longest > 1 and at_it > max(just_below, 1, len(lengths) / 500) else None
