"""What a sweep needs of a problem. Its constructor's keyword arguments are the `problem.*` config keys."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator

from offce.common.types import Floats
from offce.learn import Outcome
from offce.logs.log import Log
from offce.policies.policy import Policy
from offce.task import Task


def _below_one(gamma: float) -> float:
    if not 0 <= gamma < 1:
        raise ValueError("should be at least 0 and below 1, or values are infinite on a problem that never ends")
    return gamma


Discount = Annotated[float, AfterValidator(_below_one)]


class Problem(ABC):
    @abstractmethod
    def task_for(self, log: Log) -> Task:
        """What a learner on this log is told."""


@dataclass(frozen=True)
class Truth:
    """`value` is the mean of V over the states of a finite problem, and otherwise V at the start state."""

    objective: float
    value: float


class Benchmark(Problem):
    """A problem with a known model. Its constructor sets `task`."""

    task: Task
    unrelated_to_log: ClassVar[frozenset[str]] = frozenset()  # runs that differ only in these settings share a log

    def task_for(self, log: Log) -> Task:
        return self.task

    @abstractmethod
    def simulate(self, w: Floats, length: int, rng: np.random.Generator) -> Log:
        """One trajectory under π_w. A longer one from the same seed begins with the shorter."""

    @abstractmethod
    def truth(self, policy: Policy) -> Truth: ...

    @cached_property
    def behaviour_truth(self) -> Truth:
        return self.truth(self.task.policy(self.task.behaviour))

    @cached_property
    def best_objective(self) -> float:
        """The best true objective known in the policy class, or NaN."""
        return np.nan

    def details(self, log: Log, outcome: Outcome) -> dict[str, float | Floats]:
        """More for a run's record: each number becomes a column, and each array a profile for figures."""
        return {}
