"""From rows to transitions: which state, action and reward go together, and which state follows."""

from dataclasses import dataclass, field

import numpy as np

from offce.common.errors import InputError
from offce.common.types import Flags, Floats
from offce.logs.actions import Actions
from offce.logs.variables import States

ROUNDING = 1e-3  # of a column's range: a next state this close to the next row's state is that state


@dataclass
class Steps:
    """A log's rows in order, with NaN where a cell is empty. `sights` are the rows that only show a state.

    `others` are the further columns that formulas read.
    """

    states: States
    actions: Actions
    rewards: Floats
    log_propensities: Floats | None
    terminated: Flags
    ends: Flags
    sights: Flags
    others: States | None = None
    jumps: Flags = field(init=False)  # the rows that end an episode only because the next does not go on from them

    def line_up(self, row_state: str | None, notes: list[str]) -> None:
        """An episode has one state more than it has actions, so a row with none begins it or closes it."""
        firsts, idle = np.roll(self.ends, 1), np.isnan(self.actions.values).all(axis=1)
        opening, closing = idle & firsts & ~self.ends, idle & self.ends & ~firsts
        episodes, strays = (firsts & ~self.ends).sum(), (idle & ~firsts & ~self.ends).mean()
        if not row_state and self.states.following is None and opening.sum() > max(0.9 * episodes, 0.9 * idle.sum(), 1):
            notes.append("Each episode begins with a state alone, so a row holds the state after its action.")
            row_state = "after"
        if row_state == "after":
            if self.states.following is not None:
                raise InputError("--row-state after is for a log with no next-state columns; leave it out")
            self.states.following, self.sights = self.states.values, firsts
            self.states.values = np.where(firsts[:, None], np.nan, np.roll(self.states.values, 1, axis=0))
        elif closing.any() and closing.sum() >= (0.5 + 2 * min(strays, 0.25)) * episodes:
            self._close(closing, firsts, notes)

    def usable(self, unoffered: Flags, notes: list[str]) -> Flags:
        """The rows that give a transition. Where the next row does not go on from one, it now ends its episode."""
        states, following = self.states.values, self.states.following
        parts = {"state": states, "action": self.actions.values, "reward": self.rewards}
        if self.others:
            parts |= zip(self.others.names, self.others.values.T, strict=True)
        if following is not None:
            parts["next state"] = following = self.states.following = np.where(
                self.terminated[:, None], states, following
            )
        lacks = {name: np.isnan(part).reshape(len(part), -1).any(axis=1) for name, part in parts.items()}
        lacks |= {"available actions": unoffered}
        complete = ~np.logical_or.reduce(list(lacks.values()))
        if missing := (~complete & ~self.sights).sum():
            which = ", ".join(f"{name} {n:,}" for name, rows in lacks.items() if (n := (rows & ~self.sights).sum()))
            notes.append(f"Rows with missing values, which break the trajectory: {missing:,} ({which}).")
        self.jumps = np.zeros_like(complete)
        if following is not None:
            self.jumps = _jumps(states, following, ~self.ends & complete, notes)
            usable, self.ends = complete, self.ends | self.jumps
        else:
            usable = complete & (self.terminated | ~self.ends & ~np.roll(lacks["state"], -1))
            if unfollowed := (complete & ~usable).sum():
                notes.append(f"Rows that give no transition, because no state follows them: {unfollowed:,}.")
        if not usable.any():
            fix = "add next_state columns, log more than one step an episode, or add --one-step"
            if complete.any() or not missing:
                raise InputError(f"no row has a next state; {fix}")
            raise InputError(f"no row is complete. {notes[-1]} If empty cells have a meaning, give it with --blanks")
        return usable

    def _close(self, closing: Flags, firsts: Flags, notes: list[str]) -> None:
        """How an episode ended, and what it earned on arrival, belong to the step before its last state."""
        before, rewards = np.roll(closing, -1), self.rewards
        arrivals = ~np.isnan(rewards[closing])
        notes.append(f"Rows with no action, which show an episode's last state: {closing.sum():,}.")
        if arrivals.all() and np.isnan(rewards[firsts]).all() and not np.isnan(rewards[~firsts]).any():
            notes.append("The first row of each episode has no reward, so each reward is for the row before it.")
            rewards[:-1] = rewards[1:]
        elif closing.sum() > 1 and np.nan_to_num(rewards[closing]).any():
            notes.append("The reward in such a row is added to that of the step before it.")
            rewards[before] = np.where(arrivals, np.nan_to_num(rewards[before]) + rewards[closing], rewards[before])
        rewards[closing], self.sights = np.nan, closing
        self.terminated = self.terminated | (before & np.roll(self.terminated, -1))
        self.ends = self.ends | self.terminated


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
