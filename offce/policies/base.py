"""A policy class is a family of policies, one for each vector w of parameters."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import InstanceOf

from offce.common.errors import InputError
from offce.common.types import Floats, Ints
from offce.logs.labels import ActionColumns, Label, are_numbers, cells_of, columns_of_labels
from offce.logs.log import Log
from offce.policies.features import FeatureMap, Features, Stored

AT_ONCE = 1 << 15  # states: a network needs about 3 kB for each
NEARNESS = 1e-6  # among labels that are numbers and equally likely, the nearer to the likeliest is preferred


@dataclass(frozen=True)
class Ratios:
    """π_w(a_t|s_t) / b(a_t|s_t) is in the row case[t] of a table: transitions that must share a ratio share a row."""

    case: Ints
    table: Callable[[Floats, Ints | slice], Floats]  # a block of candidates (LANES, d) and rows -> (rows, LANES)


class PolicyClass(Stored):
    features: Features | InstanceOf[FeatureMap]

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The length of w."""

    @abstractmethod
    def sample(self, w: Floats, states: Floats, rng: np.random.Generator) -> NDArray[Any]:
        """An action for each state, in the user's own labels or units."""

    @property
    def labels(self) -> tuple[Label, ...] | None:
        """What it chooses among, if its action is one label."""
        return None

    @property
    def action_columns(self) -> ActionColumns:
        """Empty if all are continuous."""
        return columns_of_labels(self.labels or ())

    @property
    def offer_columns(self) -> tuple[int, ...]:
        """For each label, the state column that is 1 where it is on offer. Empty if all always are."""
        return ()

    def likeliest(self, w: Floats, states: Floats) -> NDArray[Any]:
        """As `sample`, with no random draw."""
        if self.labels:
            return label_array(self.labels)[self.probabilities(w, states).argmax(axis=1)]
        return self.normal(w, states)[0]

    def probabilities(self, w: Floats, states: Floats) -> Floats:
        """(states, labels)."""
        raise InputError("continuous actions have no probabilities; ask only for the actions")

    def normal(self, w: Floats, states: Floats) -> tuple[Floats, Floats]:
        """If its action is continuous: their means, within any limits, and their standard deviations (states, columns).

        A column of labels among them has a mean for each label, which is its chance.
        """
        raise InputError(f"a {type(self).__name__} policy has no mean action, so it cannot be scored in this way")

    def preferences(self, w: Floats, states: Floats) -> Floats:
        """As the means of `normal`, but with a score for each label, by which the next best is found."""
        if not self.labels:
            return self.normal(w, states)[0]
        chances = self.probabilities(w, states)
        if not are_numbers(self.labels):
            return chances
        values = np.array(self.labels, np.float64)
        return chances - NEARNESS * np.abs(values - values[chances.argmax(axis=1), None]) / (np.ptp(values) or 1.0)

    def preferences_of_each(self, ws: Floats, states: Floats) -> Floats:
        """Of several policies, which get equal shares of the states in turn."""
        return np.vstack([self.preferences(*each) for each in zip(ws, np.split(states, len(ws)), strict=True)])

    def ratios(self, log: Log) -> Ratios:
        raise InputError(f"a {type(self).__name__} policy has no importance ratios; use the action-value evaluator")


class DiscretePolicyClass(PolicyClass):
    actions: tuple[Label, ...]

    @property
    def labels(self) -> tuple[Label, ...]:
        return self.actions

    @abstractmethod
    def probabilities(self, w: Floats, states: Floats) -> Floats: ...

    def sample(self, w: Floats, states: Floats, rng: np.random.Generator) -> NDArray[Any]:
        return drawn_labels(self.actions, self.probabilities(w, states), rng)


def drawn_labels(labels: tuple[Label, ...], chances: Floats, rng: np.random.Generator) -> NDArray[Any]:
    cumulative = chances.cumsum(axis=1)
    return label_array(labels)[(cumulative[:, :-1] <= rng.random((len(chances), 1)) * cumulative[:, -1:]).sum(axis=1)]


def label_array(labels: tuple[Label, ...]) -> NDArray[Any]:
    """An array in which each label keeps its type. One of several columns is a row."""
    kinds = {type(cell) for label in labels for cell in cells_of(label)}
    return np.array(labels, dtype=object if len(kinds) > 1 else None)
