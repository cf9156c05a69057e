"""A user's own log. There is no model, so the policy class and the features are made from the log itself."""

from typing import Any, Literal

from offce.common.types import Positive, Probability
from offce.fitting.inputs import Choice, Request
from offce.fitting.kinds import kinds_for
from offce.fitting.tasks import refuse_unlearnable, task_of
from offce.logs.log import Log
from offce.policies.for_log import Kind
from offce.problems.base import Problem
from offce.task import Performance, Task


class Logged(Problem):
    """The objective is the mean of L(value) over `start_states`: those `visited`, each episode's `first`, or rows.

    `policy` and `features` are the policy's and the value's feature maps. The search starts from the policy's best fit
    to the logged actions, with the standard deviation `spread` in logits or in standard deviations of the actions.
    """

    def __init__(
        self,
        gamma: Probability = 0.99,
        performance: Performance = "identity",
        scale: float = 1.0,
        start_states: Literal["visited", "first"] | list[list[Any]] = "visited",
        policy: Choice = "auto",
        features: Choice = "auto",
        spread: Positive = 2.0,
        bound: Positive = 30.0,
    ) -> None:
        self._request = Request(gamma, performance, start_states, policy, features, scale, spread, bound)

    def task_for(self, log: Log) -> Task:
        refuse_unlearnable(log, self._request)
        return task_of(log, self._request, kinds_for(log, self._request))

    def kinds(self, log: Log) -> tuple[Kind, Kind]:
        """The kinds of feature for the policy and for the value."""
        return (chosen := kinds_for(log, self._request)).policy, chosen.features
