"""The chain walk: states 1 to n in a row, actions L and R, and a reward of 1 on entering a goal."""

from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le
from scipy import sparse
from scipy.special import softmax

from offce.common.errors import InputError
from offce.common.types import Count, Floats, Fraction, Ints, Positive
from offce.learn import Outcome
from offce.logs.log import Log
from offce.policies.features import Lookup, OneHot, RadialBasis
from offce.policies.softmax import Softmax
from offce.problems.base import Discount
from offce.problems.finite import FiniteProblem
from offce.search.region import Region
from offce.task import Objective, Performance, Task

MAX_STATES = 10_000
PRINTED_SPACING = 10


class ChainWalk(FiniteProblem):
    """A move goes the chosen way with probability `success`, and otherwise the other way. The walls hold.

    The policy has `bumps` radial basis functions for each action, or is `tabular`. `printed` functions have the
    paper's centres 5, 15, ... The behaviour policy is uniform at `lean` 0; otherwise its log odds of going
    right are about `lean`.
    """

    unrelated_to_log = frozenset({"gamma", "performance", "scale", "spread", "bound"})

    def __init__(
        self,
        size: Annotated[int, Ge(2), Le(MAX_STATES)] = 450,
        goals: tuple[Count, ...] = (150, 300),
        success: Fraction = 0.9,
        gamma: Discount = 0.99,
        performance: Performance = "square",
        scale: float = 1.0,
        bumps: Annotated[int, Ge(1), Le(200)] = 5,
        features: Literal["spread", "printed"] = "spread",
        policy: Literal["bumps", "tabular"] = "bumps",
        lean: float = 0.0,
        spread: Positive = 20.0,
        bound: Positive = 200.0,
    ) -> None:
        if not goals or max(goals) > size:
            raise InputError(f"goals must be states from 1 to {size}, not {list(goals)}; set problem.goals")
        self.states = np.arange(1.0, size + 1)[:, None]
        self._success, self._is_goal = success, np.isin(self.states[:, 0], goals).astype(np.float64)
        basis = RadialBasis.spread(size if features == "spread" else PRINTED_SPACING * bumps, bumps)
        table = Lookup(states=self.states.tolist(), constant=True)
        level = np.eye(1, size + 1)[0] if policy == "tabular" else np.linalg.lstsq(basis(self.states), np.ones(size))[0]
        self.task = Task(
            gamma,
            Objective(performance, scale),
            Softmax(features=table if policy == "tabular" else basis, actions=("L", "R")),
            np.outer([-lean / 2, lean / 2], level).ravel() + 0.0,
            Region.around(np.zeros(2 * len(level)), spread, -bound, bound),
            {"default": basis, "one_hot": OneHot(count=size, first=1)},
        )

    def transitions(self) -> sparse.csr_array:
        size = len(self.states)
        state, rightward = np.repeat(np.arange(size), 2), np.tile([1 - self._success, self._success], size)
        targets = np.append(np.maximum(state - 1, 0), np.minimum(state + 1, size - 1))
        return sparse.csr_array((np.append(1 - rightward, rightward), (np.tile(np.arange(2 * size), 2), targets)))

    def reward(self, state: Ints, action: Ints, next_state: Ints) -> Floats:
        return self._is_goal[next_state]

    def stationary(self, moves: Floats | sparse.csr_array) -> Floats:
        """By detailed balance, in logs: under a decided policy the two goals are too far apart for a linear solve."""
        steps = np.log(moves.diagonal(1)) - np.log(moves.diagonal(-1))
        return np.asarray(softmax(np.append(0.0, steps.cumsum())))

    def details(self, log: Log, outcome: Outcome) -> dict[str, float | Floats]:
        solved = self._solved(outcome.curve[-1].policy)
        details: dict[str, float | Floats] = super().details(log, outcome) | {
            "rewards_seen": float(np.count_nonzero(log.rewards)),
            "value": solved.values.copy(),
            "chance_right": solved.chances[:, 1].copy(),
            "visits": np.bincount(log.states[:, 0].astype(np.int64) - 1, minlength=len(self.states)) / len(log),
            **self._references,
        }
        return details | ({"estimated_value": outcome.values(self.states)} if outcome.values else {})

    @cached_property
    def _references(self) -> dict[str, Floats]:
        optimal = self.optimal_action_values
        behaviour = self.value(self.task.policy(self.task.behaviour))
        return {"optimal_value": optimal.max(axis=1), "behaviour_value": behaviour, "goal": self._is_goal}
