"""A policy as users hold it: a policy class with its parameters, acting in their own columns and labels."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.common.categories import Categories, codes_of, key_of
from offce.common.errors import InputError, finite_array
from offce.common.files import write_whole
from offce.common.types import Floats
from offce.logs.log import Label
from offce.policies.base import DiscretePolicyClass, PolicyClass
from offce.policies.file import FORMAT_VERSION, Origin, PolicyFile, read_policy_file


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
        return None if (labels := self.policy_class.labels) is None else list(labels)

    def probabilities(self, states: Any) -> Floats:
        """A row for each state and a column for each action."""
        return self.policy_class.probabilities(self.w, self.encoded(states))

    def act(self, states: Any, rng: np.random.Generator | int | None = None) -> NDArray[Any]:
        """Draw an action for each state. Pass a Generator or a seed to make the draws repeatable."""
        return self.policy_class.sample(self.w, self.encoded(states), np.random.default_rng(rng))

    def save(self, path: str | Path) -> None:
        """Write the JSON file that `offce.load_policy` reads."""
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


def storable(policy: Policy) -> bool:
    """A class of the user's own, even a subclass, is code that a policy file cannot hold."""
    parts = policy.policy_class, policy.policy_class.features
    return all(type(part).__module__.startswith("offce.policies.") for part in parts)


def policy_json(policy: Policy) -> str:
    fields = vars(policy) | {"w": policy.w.tolist(), "format_version": FORMAT_VERSION}
    return PolicyFile.model_validate(fields).model_dump_json(indent=1)


def load_policy(path: str | Path) -> Policy:
    """Read a policy that offce saved. `path` is a policy file, or the folder of a fit.

    >>> policy = offce.load_policy("fit")
    >>> policy.act({"level": 80, "inflow": 9.5, "season": "wet"}, rng=0)
    """
    stored = read_policy_file(path)
    names = stored.state_names, stored.state_categories, stored.action_names
    return Policy(stored.policy_class, np.array(stored.w), *names, stored.origin)
