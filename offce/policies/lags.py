"""Earlier steps as part of the state, for systems whose state lacks what happened just before."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from offce.common.categories import Categories, category_of, codes_of
from offce.common.types import Count, Flags, Floats, Ints, Natural
from offce.logs.labels import ActionColumns, are_numbers, cells_of
from offce.logs.log import Log
from offce.policies.features import Stored

MOST_STEPS = 50


class Lags(Stored):
    """A step is its state and then its action. Of each of the last `steps` steps, these `columns` join the state.

    Before an episode began, a step has the state of the one after it and the `usual` action.
    """

    steps: Annotated[Count, Field(le=MOST_STEPS)]
    columns: Annotated[tuple[Natural, ...], Field(min_length=1)]
    usual: Annotated[tuple[float, ...], Field(min_length=1)]

    @property
    def added(self) -> int:
        """How many columns join the state."""
        return self.steps * len(self.columns)

    def joined(self, states: Floats, earlier: Floats) -> Floats:
        """From states (n, d) and their earlier steps (n, steps, d + m), newest first and NaN where unknown."""
        parts, later = [states], states
        for step in earlier.swapaxes(0, 1):
            step = np.where(np.isnan(step), np.hstack([later, np.tile(self.usual, (len(step), 1))]), step)
            parts.append(step[:, self.columns])
            later = step[:, : states.shape[1]]
        return np.hstack(parts)

    def names(self, of_step: tuple[str, ...]) -> tuple[str, ...]:
        return lag_names(tuple(of_step[column] for column in self.columns), self.steps) if of_step else ()

    def categories(self, of_state: Categories, of_action: ActionColumns, width: int) -> Categories:
        """Of the joined state."""
        of_step = step_categories(of_state, of_action, width, len(self.usual))
        joined = of_step[:width] + tuple(of_step[column] for column in self.columns) * self.steps
        return joined if any(joined) else ()

    def relabelled(self, ours: ActionColumns, theirs: ActionColumns) -> "Lags":
        """For a log with other labels, among which the usual action has another position, or none."""
        usual = list(self.usual)
        for place, (own, other) in enumerate(zip(ours, theirs, strict=False)):
            if own and other and not are_numbers(own):
                usual[place] = codes_of([own[int(usual[place])]], [*map(category_of, other)])[0]
        return self.model_copy(update={"usual": tuple(usual)})

    def applied(self, log: Log) -> Log:
        """The log with its states joined to their earlier steps."""
        steps, width = steps_of(log)[:, self.columns], log.states.shape[1]
        is_action = np.array(self.columns) >= width
        usual = np.append(np.zeros(width), self.usual)[list(self.columns)]
        rows, ages = np.arange(len(log)), ages_of(np.roll(log.episode_ends, 1))
        earlier = [
            np.where((lag > ages)[:, None] & is_action, usual, steps[rows - np.minimum(lag, ages)])
            for lag in range(1, self.steps + 1)
        ]
        return replace(
            log,
            states=np.hstack([log.states, *earlier]),
            next_states=np.hstack([log.next_states, steps, *earlier[:-1]]),
            state_names=log.state_names and log.state_names + self.names(log.state_names + log.action_names),
            state_categories=self.categories(log.state_categories, log.action_columns, width),
        )


def lag_names(names: tuple[str, ...], steps: int) -> tuple[str, ...]:
    return tuple(f"{name}_lag{lag}" for lag in range(1, steps + 1) for name in names)


def step_categories(of_state: Categories, of_action: ActionColumns, width: int, amounts: int) -> Categories:
    """Labels that are numbers count as numbers, and others as categories."""
    words = (tuple(map(category_of, cells)) if cells and not are_numbers(cells) else None for cells in of_action)
    return (of_state or (None,) * width) + (tuple(words) or (None,) * amounts)


def steps_of(log: Log) -> Floats:
    """Each row's state and action, as numbers."""
    columns, actions = log.action_columns, log.actions
    if log.action_labels:
        places = [
            [(own or ()).index(cell) for own, cell in zip(columns, cells_of(a), strict=True)] for a in log.action_labels
        ]
        actions = np.array(places)[actions.astype(np.int64)]
    numbers = (
        np.array(cells)[column.astype(np.int64)] if cells and are_numbers(cells) else column
        for column, cells in zip(actions.T, columns, strict=True)
    )
    return np.column_stack([log.states, *numbers])


def ages_of(starts: Flags) -> Ints:
    """How many rows of its episode come before each row, given which rows start one."""
    rows = np.arange(len(starts))
    return rows - np.maximum.accumulate(rows * starts)
