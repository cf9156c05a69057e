"""A finite problem that also measures how far a policy is from the one to which the paper's search should converge."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import Bounds, minimize

from offce.common.types import Floats, Probability
from offce.logs.log import Log
from offce.policies.policy import Policy
from offce.problems.base import Benchmark, Truth
from offce.problems.finite import FiniteProblem

STARTS = 200  # draws from the region, of which a local search takes the best


class Convergence(Benchmark):
    """The optimum is that of the exact J_b, with the trace decay `lam`.

    `optimum_distance` is the chance that a policy acts otherwise than the optimum (the total variation), over the
    behaviour policy's states. Parameters would not do: many give the same softmax policy.
    `optimum_gap` is the J_b that it lacks, as a share of what the behaviour policy lacks.
    """

    def __init__(self, of: FiniteProblem, lam: Probability = 0.0) -> None:
        self.task, self._problem, self._lam = of.task, of, lam

    def simulate(self, w: Floats, length: int, rng: np.random.Generator) -> Log:
        return self._problem.simulate(w, length, rng)

    def truth(self, policy: Policy) -> Truth:
        problem, (optimum, best, possible) = self._problem, self._optimum
        apart = np.abs(policy.probabilities(problem.states) - optimum.probabilities(problem.states)).sum(axis=1) / 2
        gap = (best - problem.surrogate(policy, self._lam)) / possible if possible > 0 else np.nan
        more = {"optimum_distance": float(problem.behaviour_frequencies @ apart), "optimum_gap": gap}
        return replace(problem.truth(policy), more=more)

    @cached_property
    def best_objective(self) -> float:
        return self._problem.best_objective

    @cached_property
    def _optimum(self) -> tuple[Policy, float, float]:
        """The policy, its J_b, and its gain in J_b over the behaviour policy."""
        task, region = self.task, self.task.region

        def surrogate(w: Floats) -> float:
            return self._problem.surrogate(task.policy(w), self._lam)

        draws = np.random.default_rng(0).standard_normal((STARTS, region.dimension))
        start = max(region.clip(region.mean + region.std * draws), key=surrogate)
        found = minimize(lambda w: -surrogate(w), start, method="Nelder-Mead", bounds=Bounds(region.low, region.high))
        best = -float(found.fun)
        return task.policy(found.x), best, best - surrogate(task.behaviour)
