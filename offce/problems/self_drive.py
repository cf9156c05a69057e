"""The paper's self-drive sketch, completed into an example of a performance function with many peaks."""

from functools import cached_property

import numpy as np

from offce.common.types import Floats, Ints, Positive
from offce.learn import Outcome
from offce.logs.log import Log
from offce.policies.features import Constant, OneHot
from offce.policies.softmax import Softmax
from offce.problems.base import Discount
from offce.problems.finite import FiniteProblem
from offce.search.region import Region
from offce.task import Objective, Performance, Task

SPEEDS = np.array([1.0, 2.0, 3.0, 0.0])  # on the stretch after junctions 0, 1 and 2; the way back earns nothing
TEMPERATURE = 10.0
LANDSCAPE = np.linspace(-50, 50, 501)  # w[proceed] - w[halt]


def payoff(distance: Floats) -> Floats:
    """A trip pays for its progress, but only in step with the traffic lights, and wear grows beyond a cruising pace."""
    return np.asarray(np.sin(np.pi * distance / 3) ** 2 * np.exp(-(((distance - 10.5) / 8) ** 2)))


class SelfDrive(FiniteProblem):
    """Junctions 0, 1, 2 and the destination 3, from which the car returns to 0. At each it halts or proceeds.

    The policy has one chance of proceeding, so its whole landscape can be drawn. The objective is L(V(0)).
    """

    unrelated_to_log = frozenset({"gamma", "performance", "spread"})

    def __init__(
        self,
        gamma: Discount = 0.9,
        performance: Performance = "offce.problems.self_drive.payoff",
        behaviour: float = -8.0,
        spread: Positive = 15.0,
    ) -> None:
        self.states = np.arange(4.0)[:, None]
        start = np.array([-behaviour / 2, behaviour / 2])
        self.task = Task(
            gamma,
            Objective(performance, 1.0, self.states[:1]),
            Softmax(features=Constant(), actions=("halt", "proceed"), temperature=TEMPERATURE),
            start,
            Region.around(start, spread, LANDSCAPE[0] / 2, LANDSCAPE[-1] / 2),
            {"default": OneHot(count=4)},
        )

    def transitions(self) -> Floats:
        return np.stack([np.eye(4), np.roll(np.eye(4), 1, axis=1)], axis=1).reshape(8, 4)

    def reward(self, state: Ints, action: Ints, next_state: Ints) -> Floats:
        return SPEEDS[state] * action

    @cached_property
    def best_objective(self) -> float:
        peak, step = LANDSCAPE[np.nanargmax(self._landscape)], LANDSCAPE[1] - LANDSCAPE[0]
        return float(np.nanmax(self._objectives(np.linspace(peak - step, peak + step, 41))))

    def details(self, log: Log, outcome: Outcome) -> dict[str, float | Floats]:
        policy = outcome.curve[-1].policy
        position = np.diff(policy.w)[0] if policy.policy_class == self.task.policy_class else np.nan
        return {"landscape_x": LANDSCAPE, "landscape": self._landscape, "landscape_position": float(position)}

    @cached_property
    def _landscape(self) -> Floats:
        return self._objectives(LANDSCAPE)

    def _objectives(self, preferences: Floats) -> Floats:
        return np.array([self.truth(self.task.policy(np.array([0.0, x]))).objective for x in preferences])
