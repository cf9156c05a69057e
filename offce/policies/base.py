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
from offce.logs.log import Label, Log
from offce.policies.features import FeatureMap, Features, Stored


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
