from dataclasses import replace

import numpy as np
import pytest
from toys import SmallMDP

from offce.policies.features import Polynomial
from offce.problems.theorem_2 import theorem_2


def test_the_bound_holds_on_random_small_mdps():
    rng = np.random.default_rng(0)
    for instance in range(300):
        problem = SmallMDP(instance, int(rng.integers(3, 7)), rng.uniform(0, 0.99))
        w = problem.task.behaviour + 10 ** rng.uniform(-2, 1) * rng.normal(size=len(problem.task.behaviour))
        result = theorem_2(problem, problem.task.policy(w), rng.choice([0, rng.random(), 1]))
        assert 0 < result.error <= result.bound


def test_the_bound_fails_where_the_off_policy_system_is_nearly_singular():
    """The two-state counterexample of docs/reproduction.md, against its closed form."""
    p, problem = 0.333, SmallMDP(size=2, gamma=0.9)
    problem.chances, problem.payoffs = np.tile(np.eye(2), (2, 1)), np.array([np.ones((2, 2)), np.zeros((2, 2))])
    one_and_two = Polynomial(shift=(-1,), scale=(1,), constant=False)
    problem.task = replace(problem.task, behaviour=np.log([p, p, 1 - p, 1 - p]), feature_sets={"default": one_and_two})
    result = theorem_2(problem, problem.task.policy(np.array([0, 0, 50, 50.0])), lam=0)

    x = p / (0.4 - 1.2 * p)
    residual = (p - p * p / (4 - 3 * p)) ** 0.5
    assert result.epsilon == pytest.approx(1)
    assert result.error == pytest.approx((p * (x - 1) ** 2 + (1 - p) * (2 * x) ** 2) ** 0.5)
    assert result.bound == pytest.approx(19 * 9 * p + 100 + 10 * residual)
    assert result.error > 8 * result.bound
