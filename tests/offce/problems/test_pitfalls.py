import numpy as np
import pytest

from offce.policies.user_function import policy_of
from offce.problems.pitfalls import Pitfall


@pytest.mark.parametrize("kind", ["none", "thresholds", "drift", "slow_state", "heavy_tails"])
def test_with_no_effect_every_policy_is_worth_the_same(kind):
    problem = Pitfall(kind, gamma=0.5)
    policy = policy_of(lambda states: "up", problem.record(200, np.random.default_rng(0)))
    assert problem.truth(policy) == problem.behaviour_truth


def test_the_log_and_the_true_score_describe_one_system():
    problem = Pitfall("thresholds", amounts=True, effect=0.5, gamma=0.5)
    log = problem.record(20_000, np.random.default_rng(0))
    assert log.rewards.mean() / 0.5 == pytest.approx(problem.behaviour_truth.objective, abs=0.12)
