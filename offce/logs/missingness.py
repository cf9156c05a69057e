"""Whether what a log lacks depends on the action. If it does, the rows that are left flatter that action.

The test is of being missing at random given the state (Rubin 1976): a regression of each loss on the actions before it.
"""

from collections.abc import Iterator

import numpy as np

from offce.common.arrays import thinned
from offce.common.types import Flags
from offce.logs.evidence import SAMPLE, Coded, explained, flexible
from offce.logs.steps import Steps

FEWEST_LOSSES = 5
EARLIER = 5  # actions before a row's own, whose mean may also foretell a loss
DOUBT = (
    "{} more often after some actions than others in the same state ({:,} in all), so the rows that are left may "
    "flatter those actions. {} If the losses owe nothing to the action, give --missing-at-random."
)
CHARGE = "Charge what it costs to the step before it, or mark that step as terminated."


def doubts_of_losses(steps: Steps, gaps: Flags, timed: bool) -> Iterator[str]:
    """`gaps` are the rows that a gap in time follows. If the rows are `timed`, the last outcomes may be yet to come."""
    states, ends, going = steps.states.values, steps.ends, ~steps.terminated
    whole = ~np.isnan(states).any(axis=1) & ~np.isnan(steps.actions.values).any(axis=1)
    blank = np.isnan(steps.rewards)
    if steps.others:
        blank |= np.isnan(steps.others.values).any(axis=1)
    pending = np.logical_and.accumulate(blank[::-1])[::-1] if timed else np.zeros_like(blank)
    if steps.states.following is None:
        unfollowed = ~ends & np.roll(~whole & ~steps.sights, -1)
    else:
        unfollowed = np.asarray(np.isnan(steps.states.following).any(axis=1))

    # An outage is one loss, however long it lasts.
    at_risk = whole & ~pending & ~np.roll(blank & ~ends, 1)
    for what, lost, fix in (
        ("The outcome is blank", blank, "Fill in those outcomes, or give --blanks none if a blank is 0."),
        ("The record breaks off", going & (_cut_early(gaps, ends) | unfollowed), CHARGE),
        ("Episodes are cut short", _cut_early(ends & going & ~gaps, ends), CHARGE),
    ):
        if (count := np.count_nonzero(lost & at_risk)) >= FEWEST_LOSSES and _follows_actions(steps, lost, at_risk):
            yield DOUBT.format(what, count, fix)


def _cut_early(cut: Flags, ends: Flags) -> Flags:
    """Neither a time limit, nor a closing time, nor the log's end is a loss."""
    rows = np.flatnonzero(ends)
    lengths, early = np.diff(rows, prepend=-1), np.zeros(len(ends), bool)
    early[rows[:-1]] = lengths[:-1] < lengths.max()
    return cut & early


def _follows_actions(steps: Steps, lost: Flags, at_risk: Flags) -> bool:
    rows = np.concatenate([thinned(np.flatnonzero(at_risk & (lost == each)), SAMPLE // 2) for each in (True, False)])
    firsts = np.flatnonzero(np.roll(steps.ends, 1))
    first = firsts[np.searchsorted(firsts, rows, side="right") - 1]
    window = np.maximum(rows - np.arange(EARLIER + 1)[:, None], first)
    actions = steps.actions.coded(window.ravel())
    actions = actions.reshape(*window.shape, actions.shape[1])
    taken = [actions[0], actions[1:].mean(axis=0)] if (rows > first).any() else [actions[0]]
    states = flexible(Coded.of(steps.states.values[rows], steps.states.categories).values)
    return bool(explained(Coded.of(lost[rows, None].astype(np.float64), [None]).values, taken, [states]).any())
