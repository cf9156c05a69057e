"""The second bound of the paper's Theorem 2, on how far off-policy LSTD(λ) ends from the true value.

    |Φx - V_w| ≤ (1 + γ - 2γλ) / (1 - γ) |V_w - V_b| + ε₂ (1 - γλ) R / (1 - γ)² + (1 - γλ) / (1 - γ) |Π V_w - V_w|

Norms and the projection Π are weighted by the behaviour policy's stationary distribution, and R is the largest reward.
"""

from dataclasses import dataclass

import numpy as np

from offce.common.types import Floats
from offce.policies.policy import Policy
from offce.problems.finite import FiniteProblem


@dataclass(frozen=True)
class Theorem2:
    """`epsilon` is ε₂, the largest |π_w / b - 1|. `bound` is the right-hand side, and `error` the left."""

    epsilon: float
    bound: float
    error: float


def theorem_2(problem: FiniteProblem, policy: Policy, lam: float) -> Theorem2:
    task, gamma = problem.task, problem.task.gamma
    behaviour = task.policy(task.behaviour)
    weights, values = problem.stationary(problem.chain(behaviour)[0]), problem.value(policy)

    def distance(other: Floats) -> float:
        return float(np.sqrt(weights @ (other - values) ** 2))

    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = policy.probabilities(problem.states) / behaviour.probabilities(problem.states)
    epsilon = float(np.nanmax(np.abs(ratios - 1)))
    bound = (1 + gamma - 2 * gamma * lam) * distance(problem.value(behaviour))
    bound += (1 - gamma * lam) * epsilon * problem.largest_reward / (1 - gamma)
    bound += (1 - gamma * lam) * distance(problem.projection(values, weights))
    return Theorem2(
        epsilon, bound / (1 - gamma), distance(task.features()(problem.states) @ problem.lstd_limit(policy, lam))
    )
