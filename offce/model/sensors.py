"""Readings that tell of the sensor and not of the system: spikes, and times when it stuck."""

import numpy as np

from offce.common.types import Flags, Floats
from offce.logs.job import job_of, state_names_of
from offce.logs.log import Log
from offce.model.scaling import TAIL, fences_of
from offce.policies.for_log import numeric_columns

FEWEST_VALUES = 20  # a column with fewer may well rest at one
LONGER = 10  # how many times a stuck reading outlasts all but the longest few of the column's others
SHORTEST = 5  # rows that any reading may hold for
SURE = 3.5  # standard errors
MOST = 0.5  # of the rows; where more would be set aside, that is the system's way


def without_faults(log: Log) -> tuple[Log, dict[str, str]]:
    """The log without the transitions that have a faulty reading; and by column, what was found.

    Wild values that last, or that go with unusual rewards or with endings, may be real events, and so stay. So do
    those of a column that formulas read.
    """
    if log.terminated.all():
        return log, {}
    faulty, found = np.zeros(len(log), bool), {}
    spared = job_of(log).reads()
    for column in numeric_columns(log):
        here, there = log.states[:, column], np.where(log.terminated, log.states[:, column], log.next_states[:, column])
        fences = fences_of(here)
        now, then = here != here.clip(*fences), there != there.clip(*fences)
        lasting = now & then & ~log.terminated
        spiked, stuck = (now | then) & ~_beside(lasting), _stuck(here)
        if spiked.any() and (state_names_of(log)[column] in spared or _is_eventful(log, spiked)):
            spiked[:] = False
        faulty |= spiked | stuck | np.roll(stuck, -1)
        counts = {"spikes": np.count_nonzero(spiked & now), "rows stuck at one value": np.count_nonzero(stuck)}
        if said := " and ".join(f"{what} {count:,}" for what, count in counts.items() if count):
            found[log.state_names[column] if log.state_names else f"state_{column}"] = said
    return (log.subset(~faulty), found) if found and faulty.mean() < MOST else (log, {})


def _is_eventful(log: Log, rows: Flags) -> bool:
    """Whether these rows earn or end otherwise than the rest."""
    figures = np.column_stack([log.rewards, log.terminated])
    differences = np.abs(figures[rows].mean(axis=0) - figures.mean(axis=0))
    return bool((differences > SURE * figures.std(axis=0) / rows.sum() ** 0.5 + 1e-12).any())


def _beside(rows: Flags) -> Flags:
    """These rows and their neighbours."""
    return rows | np.roll(rows, 1) | np.roll(rows, -1)


def _stuck(readings: Floats) -> Flags:
    """A column may rest at its least or its greatest value, or at the one that it comes to most often."""
    starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    lengths, held = np.diff(starts, append=len(readings)), readings[starts]
    values, arrivals = np.unique(held, return_counts=True)
    if len(values) < FEWEST_VALUES:
        return np.zeros(len(readings), bool)
    resting = np.isin(held, values[[0, -1, int(arrivals.argmax()) if arrivals.max() > LONGER else 0]])
    usual = max(np.quantile(lengths[~resting], 1 - TAIL, method="lower"), SHORTEST)
    return np.repeat(~resting & (lengths > LONGER * usual), lengths)
