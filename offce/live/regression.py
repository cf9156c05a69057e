"""Small quadratic regressions that a JSON file can hold, and a log's columns as they take them."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from pydantic import model_validator

from offce.common.arrays import scales_of
from offce.common.categories import Categories, codes_of
from offce.common.types import Flags, Floats, Ints
from offce.logs.job import job_of, variables_of
from offce.logs.log import Log
from offce.policies.features import Stored

MOST_LEVELS = 31  # a column with no more values gets a term for each, as a clock needs
MOST_CROSSED = 10  # columns, of which each pair gets a product
RIDGE = 3.0  # in rows
Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]


class Terms(Stored):
    """1; each column; its square; products; and a 0 or 1 for each of its `levels`. Only the lines go beyond the log."""

    centre: Vector
    scale: Vector
    low: Vector
    high: Vector
    levels: Matrix

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if len({*map(len, (self.centre, self.scale, self.low, self.high, self.levels))}) > 1 or min(self.scale) <= 0:
            raise ValueError("each column needs a centre, a scale above 0, a range and levels")
        return self

    @classmethod
    def of(cls, rows: Floats) -> Self:
        levels = [values if len(values := np.unique(column)) <= MOST_LEVELS else () for column in rows.T]
        ends = {"low": rows.min(axis=0), "high": rows.max(axis=0)}
        return cls.model_validate({"centre": rows.mean(axis=0), "scale": scales_of(rows), "levels": levels} | ends)

    @property
    def measured(self) -> list[int]:
        """The columns that have many values, as a sensor has."""
        return [place for place, levels in enumerate(self.levels) if not levels]

    @property
    def size(self) -> int:
        return self(np.array([self.centre])).shape[1]

    def of_column(self, place: int) -> Ints:
        """The places of 1, of this column's own terms, and of all levels."""
        width, first_level = len(self.centre), self.size - sum(map(len, self.levels))
        return np.array([0, 1 + place, 1 + width + place, *range(first_level, self.size)])

    def __call__(self, rows: Floats) -> Floats:
        lines, within = ((each - self.centre) / self.scale for each in (rows, rows.clip(self.low, self.high)))
        pairs = combinations(within.T, 2) if rows.shape[1] <= MOST_CROSSED else ()
        levels = [column[:, None] == np.array(values) for column, values in zip(rows.T, self.levels, strict=True)]
        return np.column_stack([np.ones(len(rows)), lines, within**2, *(a * b for a, b in pairs), *levels])


def solved(gram: Floats, moments: Floats, ridge: Floats | float = RIDGE) -> Floats:
    """The normal equations of ridge regression, or of LSTD."""
    return np.linalg.lstsq(gram + ridge * np.eye(len(gram)), moments)[0].astype(np.float64)


@dataclass(frozen=True)
class Rows:
    """A log as regressions take it. `now` has the state and then the action. `exogenous` are places in the state."""

    now: Floats
    following: Floats
    rewards: Floats
    ends: Flags
    terminated: Flags
    exogenous: tuple[int, ...]

    @property
    def states(self) -> Floats:
        return self.now[:, : self.following.shape[1]]


def rows_of(log: Log, categories: Categories) -> Rows:
    """Words are numbered as in these lists."""
    variables = variables_of(log)
    names, width = variables.states + variables.actions, len(variables.states)

    def coded(place: int, values: Floats) -> Floats:
        if not (words := categories[place]):
            return values
        own = variables.scope[names[place]]
        return np.array(codes_of(own, words))[values.astype(int)] if own else np.array(codes_of(values.tolist(), words))

    following = np.where(log.terminated[:, None], log.states, log.next_states)
    now = np.column_stack([coded(place, variables.values[name]) for place, name in enumerate(names)])
    following = np.column_stack([coded(place, following[:, place]) for place in range(width)])
    exogenous = tuple(variables.states.index(name) for name in job_of(log).exogenous if name in variables.states)
    return Rows(now, following, log.rewards, log.episode_ends, log.terminated, exogenous)
