"""Which rows end an episode, and whether it had a future."""

import numpy as np

from offce.common.types import Flags, Floats, Ints
from offce.logs.options import ReadOptions
from offce.logs.roles import Roles
from offce.tables.cells import flags
from offce.tables.table import Table

LONG = 50  # steps: episodes that all end at one length of at least this look cut short
FEWEST_ENDS, RARE = 10, 0.005


def episode_ends(table: Table, roles: Roles, last: Flags, rewards: Floats, options: ReadOptions) -> tuple[Flags, Flags]:
    """The rows that are terminal, and all that end an episode."""
    if options.one_step:
        return np.ones(len(last), bool), np.ones(len(last), bool)
    given = {role: flags(table.frame[roles[role][0]]) for role in ("terminated", "truncated", "done") if role in roles}
    never = np.zeros(len(last), bool)
    terminated, truncated, done = (given.get(role, never) for role in ("terminated", "truncated", "done"))
    ends = last | terminated | truncated | done
    if "terminated" in given:
        lengths = np.diff(np.flatnonzero(terminated), prepend=-1)
        if options.ends == "truncated" or (len(lengths) > 2 and lengths[0] >= LONG and not np.ptp(lengths)):
            name = roles["terminated"][0]
            table.notes.append(
                f"The ends that {name} marks are terminal. If they are time limits, give --ignore {name} "
                "--ends truncated."
            )
        return terminated, ends
    # Nothing says which ends are terminal. The end of the log is not, unless it is marked as an end.
    unexplained = (done if "done" in given else np.append(last[:-1], options.ends == "terminated")) & ~truncated
    if not unexplained.any():
        return never, ends
    lengths = np.zeros(len(ends), np.int64)
    lengths[ends] = np.diff(np.flatnonzero(ends), prepend=-1)
    limit = None if options.ends or "truncated" in given else _time_limit(lengths[ends])
    if limit and not np.nan_to_num(rewards[~ends]).any():  # the only rewards are for how an episode came out
        limit = None
    terminated = unexplained & (lengths != limit) & (options.ends != "truncated")
    what = f"{roles['done'][0]} flags" if "done" in given else "Episode ends with no flag"
    cut = f"time limits (all at {limit} steps)" if limit else "truncated"
    table.notes.append(
        f"{what}: {terminated.sum():,} read as terminated and {(unexplained & ~terminated).sum():,} as {cut}."
        + " To read them all one way, give --ends terminated or --ends truncated." * (not options.ends)
    )
    return terminated, ends


def doubts_of_jumps(jumps: Flags, rewards: Floats) -> list[str]:
    """Where the state leaps with no flag, rewards that stand out suggest a goal or a crash, and no mere cut."""
    if jumps.sum() < FEWEST_ENDS or jumps.mean() > 0.5:
        return []
    low, high = np.nanquantile(rewards[~jumps], [RARE, 1 - RARE])
    if np.mean((rewards[jumps] < low) | (rewards[jumps] > high)) < 0.25:
        return []
    return [
        "Episodes that end with no flag were read as cut short, but their last rewards stand out, as at a goal. "
        "Add a terminated column, or give --ends terminated or --ends truncated."
    ]


def _time_limit(lengths: Ints) -> int | None:
    """The greatest length, if episodes pile up there."""
    longest = int(lengths.max())
    at_it, just_below = (lengths == longest).sum(), ((lengths < longest) & (lengths >= 0.9 * longest - 1)).sum()
    return longest if longest > 1 and at_it > max(just_below, 1, len(lengths) / 500) else None
