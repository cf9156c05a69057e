"""The action-value evaluator: LSTD-Q, with the expectation under π_w at the next state. It needs no propensities.

A = mean ψ(s, a) (ψ(s, a) - γ E_{a' ~ π_w} ψ(s', a'))ᵀ     b = mean ψ(s, a) r     V(s) = E_{a ~ π_w} ψ(s, a) · θ
"""

import numpy as np

from offce.arrays import solve_each
from offce.errors import InputError
from offce.estimate.evaluator import Evaluator
from offce.estimate.predict import trace_sums
from offce.estimate.quadratic import QuadraticActionValue
from offce.logs.log import Log
from offce.policies.gaussian import LinearGaussian
from offce.policies.softmax import Softmax
from offce.task import Task
from offce.types import Floats, Positive

MAX_UNKNOWNS = 2000


def action_value(
    task: Task, log: Log, *, features: str = "default", ridge: Positive = 1e-6, guarded: bool = True
) -> Evaluator:
    """LSTD-Q for a softmax or a linear-Gaussian policy class."""
    if isinstance(task.policy_class, Softmax):
        return DiscreteActionValue(task, log, features, ridge, guarded)
    if isinstance(task.policy_class, LinearGaussian):
        return QuadraticActionValue(task, log, features, ridge, guarded)
    raise InputError("the action-value evaluator needs a softmax or a linear-Gaussian policy class")


class DiscreteActionValue(Evaluator):
    """ψ(s, a) is φ(s) in the block of a's group, so actions that the policy class cannot tell apart share a value."""

    name = "action_value"

    def __init__(self, task: Task, log: Log, features: str, ridge: float, guarded: bool) -> None:
        assert isinstance(task.policy_class, Softmax)
        self._softmax = task.policy_class
        groups = self._softmax.action_groups
        super().__init__(task, log, task.features(features), groups[log.actions.astype(np.int64)], guarded)
        self._groups, size = int(groups.max()) + 1, self._features.shape[1]
        if self._groups * size > MAX_UNKNOWNS:
            raise InputError(
                f"LSTD-Q would have {self._groups * size} unknowns, over the limit of {MAX_UNKNOWNS}; "
                "use fewer features or actions, or the LSTD evaluator"
            )
        self._policy_features = self._softmax.features(self._visits.states)
        starts = task.objective.start_states
        self._start_policy_features = None if starts is None else self._softmax.features(starts)

        visits = self._visits.merged()
        steps = visits.steps(self._features, task.gamma, 0.0)
        self._gram = np.zeros((self._groups, size, self._groups, size))
        self._vector = np.zeros((self._groups, size))
        self._by_group = []
        for group in range(self._groups):
            taken = visits.case == group
            weighted = visits.shares[taken, None] * steps.features[taken]
            self._gram[group, :, group] = weighted.T @ steps.features[taken] + ridge * np.eye(size)
            self._vector[group] = weighted.T @ steps.rewards[taken]
            self._by_group.append((weighted, steps.decay[taken], visits.target[taken], steps.next_features[taken]))

    def values(self, w: Floats, states: Floats) -> Floats:
        theta = self._solve(self._softmax.group_probabilities(self._policy_features, w[None]))
        chances = self._softmax.group_probabilities(self._softmax.features(states), w[None])
        return np.asarray((chances * (self._feature_map(states) @ theta)).sum(axis=0)[:, 0])

    def _assess(self, candidates: Floats) -> tuple[Floats, Floats]:
        chances = self._softmax.group_probabilities(self._policy_features, candidates)
        theta = self._solve(chances)
        counted = values = (chances * (self._features @ theta)).sum(axis=0)
        if self._start_features is not None and self._start_policy_features is not None:
            chances = self._softmax.group_probabilities(self._start_policy_features, candidates)
            counted = (chances * (self._start_features @ theta)).sum(axis=0)
        return self._judge(values, counted)

    def _solve(self, chances: Floats) -> Floats:
        """θ (groups, k, candidates), from each group's chance (groups, distinct states, candidates)."""
        lanes, unknowns = chances.shape[2], self._vector.size
        side_by_side = np.ascontiguousarray(chances.transpose(1, 0, 2)).reshape(len(self._features), -1)
        matrices = np.repeat(self._gram[None], lanes, axis=0)
        for group, (weighted, decay, target, next_features) in enumerate(self._by_group):
            if len(weighted):
                sums = trace_sums(weighted, decay, target, side_by_side, next_features)
                matrices[:, group] -= self._task.gamma * sums.reshape(-1, lanes, *sums.shape[1:]).transpose(1, 2, 0, 3)
        theta = solve_each(matrices.reshape(lanes, unknowns, unknowns), np.tile(self._vector.ravel(), (lanes, 1)))
        return theta.T.reshape(self._groups, -1, lanes)
