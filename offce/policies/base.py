"""A policy class maps parameters w to a policy; a Policy is a class with its w chosen."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import InstanceOf

from offce.errors import InputError, finite_array
from offce.logs.log import Label, Log
from offce.policies.features import FeatureMap, Features, Stored
from offce.types import Floats, Ints


@dataclass(frozen=True)
class Ratios:
    """π_w(a_t|s_t) / b(a_t|s_t) is `table(candidates)[case[t]]`: transitions that must share a ratio share a row."""

    case: Ints
    table: Callable[[Floats], Floats]  # (n, d) -> (cases, n)


class PolicyClass(Stored):
    features: Features | InstanceOf[FeatureMap]

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The length of w."""

    @abstractmethod
    def sample(self, w: Floats, states: Floats, rng: np.random.Generator) -> NDArray[Any]:
        """An action for each state, in the user's own labels or units."""

    def ratios(self, log: Log) -> Ratios:
        raise InputError(f"a {type(self).__name__} policy has no importance ratios; use the action-value evaluator")


class DiscretePolicyClass(PolicyClass):
    actions: tuple[Label, ...]

    @abstractmethod
    def probabilities(self, w: Floats, states: Floats) -> Floats:
        """(states, actions)."""

    def sample(self, w: Floats, states: Floats, rng: np.random.Generator) -> NDArray[Any]:
        cumulative = self.probabilities(w, states).cumsum(axis=1)
        chosen = (cumulative[:, :-1] <= rng.random((len(states), 1)) * cumulative[:, -1:]).sum(axis=1)
        mixed = len({type(action) for action in self.actions}) > 1
        return np.array(self.actions, dtype=object if mixed else None)[chosen]


@dataclass(frozen=True, eq=False)
class Policy:
    """Takes raw states in rows: an array, a list, or a DataFrame that has the columns `state_names`."""

    policy_class: PolicyClass
    w: Floats
    state_names: tuple[str, ...] = ()

    @property
    def actions(self) -> list[Label] | None:
        """The labels, in the order of the columns of `probabilities`. None if actions are continuous."""
        return list(self.policy_class.actions) if isinstance(self.policy_class, DiscretePolicyClass) else None

    def probabilities(self, states: ArrayLike) -> Floats:
        """A row for each state and a column for each action."""
        if not isinstance(self.policy_class, DiscretePolicyClass):
            raise InputError("this policy's actions are continuous, so they have no probabilities; call act")
        return self.policy_class.probabilities(self.w, self._rows(states))

    def act(self, states: ArrayLike, rng: np.random.Generator | int | None = None) -> NDArray[Any]:
        """Draw an action for each state. Pass a Generator or a seed to make the draws repeatable."""
        return self.policy_class.sample(self.w, self._rows(states), np.random.default_rng(rng))

    def _rows(self, states: Any) -> Floats:
        if hasattr(states, "columns") and self.state_names:
            columns = {str(column).strip().lower(): column for column in states.columns}
            if missing := [name for name in self.state_names if name not in columns]:
                raise InputError(f"the states lack the columns {', '.join(missing)}; add them, or pass an array")
            states = states[[columns[name] for name in self.state_names]]
        rows = finite_array("states", states)
        width = len(self.state_names) or self.policy_class.features.inputs or 1
        if rows.ndim < 2:
            rows = rows.reshape(-1, 1) if width == 1 else rows.reshape(1, -1)
        if rows.ndim != 2 or rows.shape[1] != width:
            raise InputError(f"each state must be a row of {width} numbers, but the states have shape {rows.shape}")
        return rows
