"""Cutting a log into parts that are nearly independent of each other."""

import numpy as np

from offce.common.arrays import discounted_sums
from offce.common.types import Flags, Floats, Ints
from offce.logs.log import Log

STRETCHES = 20  # dealt in turn to the two halves, so that each sees every period of the log
MIN_BLOCKS, MAX_BLOCKS = 8, 100
MIN_ROWS = 40
MOST_CUT_OFF = 0.95


def halves_of(log: Log, gamma: float) -> list[Flags]:
    """Which rows are in each of two halves. There are none if either would be too short to judge a policy by."""
    first = blocks_of(log, gamma, STRETCHES) % 2 == 0
    return [] if first.all() or any(too_short(log.subset(half), gamma) for half in (first, ~first)) else [first, ~first]


def shortened(log: Log, gamma: float, count: int) -> float:
    """A discount whose horizon fits into the log so many times. It is only for cutting a short log into blocks."""
    return min(gamma, 1 - count / len(log))


def seen_rows(log: Log, gamma: float) -> Flags:
    """Seven of every ten stretches, to make candidates from. The rest choose among them, and judge the one chosen."""
    stretches = 2 * STRETCHES
    return ~np.isin(blocks_of(log, shortened(log, gamma, stretches), stretches) % 10, (2, 5, 8))


def full_horizon(log: Log, gamma: float) -> float:
    """About how many steps ahead an action matters. If nothing ends its effect, the log's length."""
    return 1 / (max(1 - gamma, float(log.terminated.mean())) or 1 / len(log))


def horizon_of(log: Log, gamma: float) -> float:
    """As much of that as the log holds."""
    return min(full_horizon(log, gamma), len(log))


def logged_visits(log: Log, gamma: float, starts: Floats) -> Floats:
    """The behaviour's discounted visits to each row, from these weights on the rows as starts.

    An episode that is cut off is taken to go on from any logged state.
    """
    ours, anywhere = (discounted_sums(each, gamma, log.episode_ends) for each in (starts, np.ones(len(log))))
    lost, again = (gamma * each[log.episode_ends & ~log.terminated].sum() for each in (ours, anywhere))
    return ours + anywhere * lost / (len(log) - min(again, MOST_CUT_OFF * len(log)))


def too_short(log: Log, gamma: float) -> bool:
    return len(log) < MIN_ROWS or blocks_of(log, gamma, MAX_BLOCKS).max() + 1 < MIN_BLOCKS


def blocks_of(log: Log, gamma: float, most: int) -> Ints:
    """Contiguous blocks, each at least a horizon long. A cut moves to the end of an episode if one is near."""
    length = max(len(log) / most, horizon_of(log, gamma))
    cuts = (np.arange(1, int(len(log) / length)) * length).astype(np.int64)
    starts = np.flatnonzero(log.episode_ends) + 1
    following = starts[np.searchsorted(starts, cuts)]
    cuts = np.unique(np.where(following - cuts <= length, following, cuts))
    return np.searchsorted(cuts[cuts < len(log)], np.arange(len(log)), side="right").astype(np.int64)
