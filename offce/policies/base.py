"""A policy class maps parameters w to a policy; a Policy is a class with its w chosen."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, InstanceOf

from offce.categories import Categories, codes_of, key_of
from offce.errors import InputError, finite_array
from offce.logs.log import Label, Log
from offce.policies.features import FeatureMap, Features, Stored
from offce.types import Floats, Ints, Probability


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


class Origin(Stored):
    """Where a fitted policy came from, and whether its log showed it to be better.

    `log_marks` are fingerprints of a few stretches of that log, by which a log that overlaps it is known.
    """

    evidence: Literal["improved", "unproven"]
    gamma: Probability
    performance: str = "identity"
    log_digest: str
    log_marks: tuple[Annotated[str, Field(pattern="^[0-9a-f]{1,16}$")], ...] = ()


@dataclass(frozen=True, eq=False)
class Policy:
    """Takes raw states in rows: an array, a list, or a DataFrame that has the columns `state_names`.

    A category that the log never had sets none of its column's features.
    """

    policy_class: PolicyClass
    w: Floats
    state_names: tuple[str, ...] = ()
    state_categories: Categories = ()
    action_names: tuple[str, ...] = ()
    origin: Origin | None = None

    @property
    def actions(self) -> list[Label] | None:
        """The labels, in the order of the columns of `probabilities`. None if actions are continuous."""
        return list(self.policy_class.actions) if isinstance(self.policy_class, DiscretePolicyClass) else None

    def probabilities(self, states: Any) -> Floats:
        """A row for each state and a column for each action."""
        if not isinstance(self.policy_class, DiscretePolicyClass):
            raise InputError("continuous actions have no probabilities; ask only for the actions")
        return self.policy_class.probabilities(self.w, self.encoded(states))

    def act(self, states: Any, rng: np.random.Generator | int | None = None) -> NDArray[Any]:
        """Draw an action for each state. Pass a Generator or a seed to make the draws repeatable."""
        return self.policy_class.sample(self.w, self.encoded(states), np.random.default_rng(rng))

    def save(self, path: str | Path) -> None:
        """Write the JSON file that `offce.load_policy` reads."""
        from offce.files import write_whole
        from offce.policies.file import policy_json, storable

        if not storable(self):
            raise InputError("a policy file holds only offce's own policy classes and features; store w yourself")
        write_whole(Path(path), policy_json(self))

    def encoded(self, states: Any) -> Floats:
        """Raw states as the features take them: (n, d), with each category as its position."""
        if self.state_names and hasattr(states, "keys") and not hasattr(states, "columns"):
            named = {key_of(str(key)): value for key, value in states.items()}  # a dict or a Series: one state
            if all(key_of(name) in named for name in self.state_names):
                states = np.array([named[key_of(name)] for name in self.state_names], object).T
        if hasattr(states, "columns") and self.state_names:
            columns = {key_of(str(column)): column for column in states.columns}
            if missing := [name for name in self.state_names if key_of(name) not in columns]:
                raise InputError(f"the states lack the columns {', '.join(missing)}; add them, or pass an array")
            states = states[[columns[key_of(name)] for name in self.state_names]]
        rows = np.array(states, dtype=object) if self.state_categories else finite_array("states", states)
        width = len(self.state_names) or self.policy_class.features.inputs or 1
        if rows.ndim < 2:
            rows = rows.reshape(-1, 1) if width == 1 else rows.reshape(1, -1)
        if rows.ndim != 2 or rows.shape[1] != width:
            raise InputError(f"each state must be a row of {width} values, but the states have shape {rows.shape}")
        for place, categories in enumerate(self.state_categories):
            if categories is not None:
                rows[:, place] = codes_of(rows[:, place].tolist(), categories)
        return finite_array("states", rows) if self.state_categories else rows
