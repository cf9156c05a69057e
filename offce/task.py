"""What a learner is told besides the log: the discount, the objective and the policy class."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import numpy as np

from offce.common.categories import Categories
from offce.common.errors import InputError, suggest
from offce.common.types import Floats
from offce.policies.base import PolicyClass
from offce.policies.features import FeatureMap
from offce.policies.policy import Policy
from offce.search.region import Region

Performance = str | Callable[[Any], Any]  # "identity", "square", an import path such as "numpy.tanh", or a function
BUILT_IN: dict[str, Callable[[Floats], Floats]] = {"identity": np.positive, "square": np.square}


class Objective:
    """scale · mean L(value), over `start_states` (m, d) if given and otherwise over the states visited.

    L is called on whole arrays if it accepts them, and otherwise on each number.
    """

    def __init__(self, performance: Performance = "identity", scale: float = 1.0, start_states: Floats | None = None):
        self._performance = _elementwise(_named(performance) if isinstance(performance, str) else performance)
        self._scale = scale
        self.start_states = start_states

    def __call__(self, values: Floats) -> Floats:
        """scale · L of each value, and NaN where L is undefined."""
        with np.errstate(all="ignore"):
            return self._scale * self._performance(values)

    def scores_between(self, low: float, high: float, count: int = 257) -> Floats:
        """The finite scores among those of `count` evenly spaced values."""
        scores = self(np.linspace(low, high, count))
        return scores[np.isfinite(scores)]

    def direction(self, low: float, high: float) -> int:
        """1 if a higher value in this range is never worse, -1 if a lower one is never worse, and otherwise 0."""
        steps = np.diff(self.scores_between(low, high))
        return 1 if (steps >= 0).all() else -1 if (steps <= 0).all() else 0

    def is_curved(self, low: float, high: float) -> bool:
        """Whether the spread of values in this range matters, and not their mean alone."""
        scores = self.scores_between(low, high)
        return bool(np.abs(np.diff(scores, 2)).sum() > 1e-9 * np.abs(scores).max(initial=0.0))


@dataclass(frozen=True)
class Task:
    """`behaviour` is the w of the behaviour policy, or of its nearest match in the policy class.

    `feature_sets` are the value features on offer, by name. One is called "default".
    """

    gamma: float
    objective: Objective
    policy_class: PolicyClass
    behaviour: Floats
    region: Region
    feature_sets: Mapping[str, FeatureMap]
    state_names: tuple[str, ...] = ()
    state_categories: Categories = ()
    action_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.behaviour.shape != (self.policy_class.dimension,):
            raise InputError(f"behaviour must be {self.policy_class.dimension} numbers, not {self.behaviour.size}")

    def features(self, name: str = "default") -> FeatureMap:
        if name not in self.feature_sets:
            raise InputError(f"this problem has no features called {name}; {suggest(name, self.feature_sets)}")
        return self.feature_sets[name]

    def policy(self, w: Floats, policy_class: PolicyClass | None = None) -> Policy:
        return Policy(policy_class or self.policy_class, w, self.state_names, self.state_categories, self.action_names)


def _named(name: str) -> Callable[[Any], Any]:
    try:
        function = BUILT_IN.get(name) or resolve_name(name)
    except (ImportError, AttributeError, ValueError):
        function = None
    if not callable(function):
        raise InputError(f"no performance function {name!r}; use identity, square, or module:function (no .py)")
    return function


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Floats], Floats]:
    def one(value: float) -> float:
        try:
            return float(function(value))
        except (ValueError, ArithmeticError):  # outside its domain, as with math.log(-1)
            return np.nan
        except TypeError as error:
            raise InputError(f"the performance function must take one number and return one ({error})") from None

    probe = np.array([[0.5, 1.5, 0.25], [2.0, 0.75, 3.0]])
    try:
        with np.errstate(all="ignore"):
            whole: Any = function(probe.copy())
    except (TypeError, ValueError):
        whole = np.nan
    if np.shape(whole) == probe.shape:
        with np.errstate(all="ignore"):
            alone = function(probe[:1, :1].copy())
        if not np.allclose(alone, np.asarray(whole)[:1, :1], equal_nan=True):
            raise InputError("the performance function must score each value by itself; offce takes the mean")
        return function
    return np.vectorize(one, otypes=[np.float64])
