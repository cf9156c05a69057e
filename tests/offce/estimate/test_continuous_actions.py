from dataclasses import replace

import numpy as np
import pytest

from offce.estimate.action_value import action_value
from offce.estimate.automatic import evaluator
from offce.estimate.guards import value_range
from offce.learn import PolicySearch
from offce.problems.cart_pole import CartPole
from offce.problems.logged import Logged
from offce.problems.pendulum import Pendulum
from offce.search.cross_entropy import CrossEntropy

ARM = Pendulum(
    links=2,
    mass=0.5,
    length=0.6,
    gamma=0.9,
    noise_variance=0.01,
    action_cost=0.01,
    clipped=False,
    start_scale=0.1,
    behaviour="riccati",
    behaviour_variance=1,
)


def log_of(problem, length):
    return problem.simulate(problem.task.behaviour, length, np.random.default_rng(0))


def test_lstd_q_gives_the_true_value_of_other_policies():
    candidates = ARM.task.behaviour * np.array([[1.0], [1.3], [1.6]])
    truths = [ARM.truth(ARM.task.policy(w)).objective for w in candidates]
    assert action_value(ARM.task, log_of(ARM, 100_000))(candidates) == pytest.approx(truths, rel=0.03)


def test_an_unstable_policy_is_unusable_whatever_the_linear_system_says():
    log, idle = log_of(ARM, 5000), 0 * ARM.task.behaviour[None]
    assert 0.9 * ARM.closed_loop_radius(idle[0]) ** 2 > 1
    assert np.isfinite(action_value(ARM.task, log, guarded=False).estimates(idle)[0])
    assert np.isnan(action_value(ARM.task, log).estimates(idle)[0])


@pytest.mark.parametrize("method", ["lstd", "action_value"])
def test_no_estimate_leaves_the_range_that_the_rewards_allow(method):
    problem = CartPole()
    log, candidates = log_of(problem, 2000), np.random.default_rng(1).normal(problem.task.behaviour, 3, (2000, 5))
    low, high = 0.1 * np.array(value_range(log, 0.1))
    estimates = evaluator(problem.task, log, method=method).estimates(candidates)
    usable = estimates[np.isfinite(estimates)]
    assert usable.size
    assert low <= usable.min() <= usable.max() <= high < 0


def test_vanishing_ratios_give_an_estimate_of_zero_that_the_guards_refuse():
    problem = Pendulum()
    log, far = log_of(problem, 500), np.append(np.zeros(50), np.full(5, 0.01))[None]
    assert evaluator(problem.task, log, method="lstd", guarded=False).estimates(far)[0] == pytest.approx(0, abs=1e-6)
    assert np.isnan(evaluator(problem.task, log, method="lstd").estimates(far)[0])


@pytest.mark.parametrize("warm_start", [False, True])
def test_the_search_nears_the_riccati_optimum(warm_start):
    outcome = PolicySearch(CrossEntropy, evaluator, 3000, warm_start).learn(
        ARM.task, log_of(ARM, 4000), np.random.default_rng(0)
    )
    start = ARM.behaviour_truth.objective
    assert (ARM.truth(outcome.curve[-1].policy).objective - start) / (ARM.best_objective - start) > 0.95


def test_a_users_log_in_other_units_and_without_propensities():
    log, rng = log_of(ARM, 4000), np.random.default_rng(0)
    moved = {"states": 50 * log.states + 7, "next_states": 50 * log.next_states + 7, "actions": 3 - log.actions / 9}
    log = replace(log, log_propensities=None, **moved)
    policy = PolicySearch(CrossEntropy, evaluator, 500).learn(Logged(0.9).task_for(log), log, rng).curve[-1].policy
    states = (log.states - 7) / 50
    optimal = states @ ARM.system.riccati_gains(0.9, 0.01).T
    assert np.std(9 * (3 - policy.act(log.states, rng)) - optimal) < 0.2 * np.std(optimal)
