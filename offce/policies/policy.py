"""A policy as users hold it: a policy class with its parameters, acting in their own columns and labels."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.common.arrays import in_pieces
from offce.common.categories import Categories, decoded
from offce.common.errors import InputError
from offce.common.files import write_whole
from offce.common.types import Floats
from offce.logs.labels import Label
from offce.policies.base import AT_ONCE, PolicyClass
from offce.policies.controller import Controller
from offce.policies.file import FORMAT_VERSION, Origin, PolicyFile, in_oldest_version
from offce.policies.hard_limits import HardLimits
from offce.policies.lags import Lags
from offce.policies.limited import Limited
from offce.policies.parts import cells_for
from offce.policies.state_reader import StateReader
from offce.policies.tuned_rule import TunedRule
from offce.policies.values import Values

NO_VALUES = (
    "this policy holds no predicted values; only a fit's policy.json has them, and only if its log was long enough "
    "to judge it by, so fit it again"
)


@dataclass(frozen=True, eq=False)
class Policy:
    """A rule that gives an action for each state. Pass states as rows, dicts, or a DataFrame with its `state_names`.

    A category that the log never had sets none of its column's features. It gets a warning, as does a state far outside
    the log.
    If the log said which actions were on offer, the states have that column too. A number may be missing only where the
    log's were: `unknown` has the place of each such column, and what stands in for it.

    With a `history` of k, the states also have the columns NAME_lag1 to NAME_lagk, for each state and action column.
    In an array, each earlier step's state and action follow the state, newest first, with NaN before the episode began.

    If it `remembers`, the states also have NAME_lag1 for each action column; and for a hold, `steps_held`.
    """

    policy_class: PolicyClass
    w: Floats
    state_names: tuple[str, ...] = ()
    state_categories: Categories = ()
    action_names: tuple[str, ...] = ()
    origin: Origin | None = None
    lags: Lags | None = None
    values: Values | None = None
    unknown: tuple[tuple[int, float], ...] = ()

    @cached_property
    def reader(self) -> StateReader:
        names = self.state_names, self.state_categories, self.action_names
        ranges = self.origin.state_ranges if self.origin else ()
        return StateReader(self.policy_class, *names, self.lags, self.unknown, ranges)

    @property
    def history(self) -> int:
        """How many earlier steps the policy needs."""
        return self.reader.history

    @property
    def width(self) -> int:
        """How many columns a state has, without its history."""
        return self.reader.width

    @property
    def actions(self) -> list[Label] | None:
        """The labels, in the order of the columns of `probabilities`. None if actions are continuous."""
        return None if (labels := self.policy_class.labels) is None else list(labels)

    @property
    def available(self) -> str | None:
        """The column that lists the actions on offer, if the policy needs one."""
        return self.reader.available

    @property
    def hard_limits(self) -> HardLimits | None:
        """Those that it keeps in every action."""
        return self.policy_class.limits if isinstance(self.policy_class, Limited) else None

    @property
    def remembers(self) -> bool:
        """Whether its hard limits depend on the last action."""
        return bool(self.hard_limits and self.hard_limits.remembers)

    @property
    def unlimited(self) -> PolicyClass:
        """Its class, without any hard limits."""
        return self.policy_class.inner if isinstance(self.policy_class, Limited) else self.policy_class

    @property
    def numbers(self) -> dict[str, float]:
        """The numbers that were tuned, if it is a rule of your own."""
        return (
            dict(zip(self.unlimited.numbers, self.w.tolist(), strict=True))
            if isinstance(self.unlimited, TunedRule)
            else {}
        )

    def probabilities(self, states: Any) -> Floats:
        """The chance of each discrete action, with a row for each state and a column for each action."""
        kind, rows = self.policy_class, self.reader.checked(states)
        if kind.labels and isinstance(kind, Limited):
            return kind.acted(self.w, rows, self.reader.memory_in(states, kind))[0]
        return self._in_pieces(kind.probabilities, rows)

    def act(self, states: Any, rng: np.random.Generator | int | None = None) -> NDArray[Any]:
        """Draw an action for each state. Pass a Generator or a seed to make the draws repeatable.

        An action of several columns is a row, in the order of `action_names`.
        """
        if self.hard_limits:
            return self.likeliest(states)
        generator, sample = np.random.default_rng(rng), self.policy_class.sample
        return self._in_pieces(lambda w, rows: sample(w, rows, generator), self.reader.checked(states))

    def likeliest(self, states: Any) -> NDArray[Any]:
        """Each state's likeliest discrete action, or its mean continuous one, with no random draw."""
        kind, rows = self.policy_class, self.reader.checked(states)
        if isinstance(kind, Limited):
            return cells_for(kind.parts, kind.acted(self.w, rows, self.reader.memory_in(states, kind))[0])
        return self._in_pieces(kind.likeliest, rows)

    def value(self, states: Any) -> Floats:
        """The discounted sum of rewards that the policy is predicted to earn from each state. It has no bound."""
        if self.values is None:
            raise InputError(NO_VALUES)
        return in_pieces(self.values, self.reader.checked(states), AT_ONCE)

    def save(self, path: str | Path) -> None:
        """Write the JSON file that `offce.load_policy` reads."""
        if not storable(self):
            raise InputError("a policy file holds only offce's own policy classes and features; store w yourself")
        write_whole(Path(path), policy_json(self))

    def controller(self, rng: np.random.Generator | int | None = None) -> Controller:
        """For a live loop: it takes one state at a time, and remembers the earlier steps that the policy needs."""
        return Controller(self, rng)

    def encoded(self, states: Any) -> Floats:
        return self.reader.encoded(states)

    def with_offers(self, states: Any) -> Any:
        return self.reader.with_offers(states)

    def far_outside(self, states: Floats) -> list[str]:
        return self.reader.far_outside(states)

    def recoded(self, states: Floats, categories: Categories) -> Floats:
        """States whose categories are positions in these lists, as the policy numbers them."""
        return states if categories == self.state_categories else self.encoded(decoded(states, categories))

    def unrolled(self) -> "Policy":
        """The same policy for states that hold their own history, as those of `self.lags.applied(log)` do."""
        if self.lags is None:
            return self
        names, of_action = self.state_names, self.policy_class.action_columns
        names = names and names + self.lags.names(names + self.action_names, of_action)
        categories = self.lags.categories(self.state_categories, of_action, self.width)
        return replace(self, state_names=names, state_categories=categories, lags=None)

    def _in_pieces(self, method: Callable[[Floats, Floats], NDArray[Any]], states: Floats) -> NDArray[Any]:
        return in_pieces(partial(method, self.w), states, AT_ONCE)


def storable(policy: Policy) -> bool:
    """A class of the user's own, even a subclass, is code that a policy file cannot hold."""
    parts = policy.unlimited, policy.policy_class.features
    return all(type(part).__module__.startswith("offce.policies.") for part in parts) and bool(len(policy.w))


def policy_json(policy: Policy) -> str:
    content = {each.name: getattr(policy, each.name) for each in fields(Policy)}
    content |= {"w": policy.w.tolist(), "format_version": FORMAT_VERSION}
    return in_oldest_version(PolicyFile.model_validate(content))
