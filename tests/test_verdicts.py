from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from toys import SmallMDP

import offce
from offce import gym
from offce.estimate.automatic import evaluator
from offce.estimate.bootstrap import Resamples
from offce.estimate.gain import held_out_gain
from offce.estimate.state_value import LSTD
from offce.learn import PolicySearch
from offce.problems.chain_walk import ChainWalk
from offce.problems.logged import Logged
from offce.search.cross_entropy import CrossEntropy


def named(log):
    return replace(log, state_names=("state",), action_names=("action",))


def test_the_one_solve_bootstrap_is_close_to_solving_each_resample():
    rng = np.random.default_rng(0)
    inputs, resamples = rng.normal(size=(4000, 3)), Resamples.of(np.arange(4000) // 80, rng)
    targets = inputs @ [1, 2, 3] + rng.normal(size=4000)
    quick = resamples.solve(inputs, inputs, targets)[0]
    roots = np.sqrt(resamples.counts[resamples.block, :30]).T
    exact = np.array([np.linalg.lstsq(inputs * root[:, None], targets * root)[0] for root in roots]).T
    assert np.abs(quick[:, :30] - exact).max() < 0.2 * quick.std(axis=1).min()
    assert quick.std(axis=1) == pytest.approx([4000**-0.5] * 3, rel=0.3)


def test_both_estimators_tend_to_their_closed_forms():
    problem, rng = SmallMDP(), np.random.default_rng(0)
    task = replace(problem.task, feature_sets={"default": problem.task.features("one_hot")})
    behaviour, policy = task.policy(task.behaviour), task.policy(problem.optimal_action_values.T.ravel() * 30)
    log = problem.simulate(task.behaviour, 200_000, rng)
    gain = held_out_gain(task, log, policy, Resamples.of(np.arange(len(log)) // 2000, rng), 0.95)
    weights, values, (moves, rewards) = (
        problem.stationary(problem.chain(behaviour)[0]),
        problem.value(behaviour),
        problem.chain(policy),
    )
    assert gain.estimate - gain.behaviour_estimate == pytest.approx(
        weights @ (problem.value(policy) - values), rel=0.05
    )
    assert gain.check == pytest.approx(weights @ (rewards + 0.7 * moves @ values - values) / 0.3, rel=0.07)


def test_actions_with_no_effect_are_seldom_called_an_improvement():
    """The logged choice follows the state, and so does the reward: the action only looks as if it mattered."""
    verdicts = []
    for rng in map(np.random.default_rng, range(60)):
        state = np.cumsum(rng.integers(-1, 2, 1500)) % 6
        table = {"state": state, "action": rng.random(1500) < 0.2 + state / 8, "reward": state + rng.normal(size=1500)}
        verdicts.append(offce.fit(table, gamma=0.8).verdict)
    assert verdicts.count("improved") <= 5


def test_bounds_hold_and_real_gains_are_found():
    holds, found = [], []
    for instance in range(30):
        problem = SmallMDP(instance)
        result = offce.fit(
            named(problem.simulate(problem.task.behaviour, 10_000, np.random.default_rng(instance))), gamma=0.7
        )
        behaviour = problem.task.policy(problem.task.behaviour)
        gain = problem.stationary(problem.chain(behaviour)[0]) @ (
            problem.value(result.policy) - problem.value(behaviour)
        )
        holds.append(result.gain_lower_bound <= gain)
        found.append(result.verdict == "improved")
    assert np.mean(holds) >= 0.9
    assert np.mean(found) >= 0.8


def test_a_policy_that_the_log_cannot_speak_for_is_never_improved():
    rng = np.random.default_rng(0)
    action = rng.choice(["a", "b", "c"], 3000)
    table = pd.DataFrame(
        {"state": rng.integers(3, size=3000), "action": action, "reward": (action == "c") + rng.random(3000)}
    )
    policy = offce.fit(table[2000:], gamma=0).policy
    assert offce.evaluate(policy, table[:2000]).verdict == "improved"
    result = offce.evaluate(policy, table[:2000].query("action != 'c'"))
    assert result.verdict == "inconclusive"
    assert "hardly has" in " ".join(result.reasons)


@pytest.mark.parametrize(
    ("performance", "best"), [("identity", 1), ("numpy.negative", 0), (lambda v: -((v - 3) ** 2), 0.3)]
)
def test_the_performance_function_decides_what_is_better(performance, best):
    action = np.random.default_rng(0).integers(2, size=8000)
    result = offce.fit(
        {"state": np.zeros(8000), "action": action, "reward": action}, gamma=0.9, performance=performance
    )
    assert result.policy.probabilities([0])[0, 1] == pytest.approx(best, abs=0.02)
    assert result.verdict == "improved"


def test_gamma_1_with_outcomes_at_the_ends_of_episodes():
    rng = np.random.default_rng(0)
    drug = rng.choice(["x", "y"], (2000, 2))
    cured = rng.random(2000) < 0.3 + 0.3 * (drug[:, 0] == "x") + 0.3 * (drug[:, 1] == "y")
    state = np.column_stack([["early"] * 2000, np.where(drug[:, 0] == "x", "stable", "weak")])
    table = {"episode": np.repeat(range(2000), 2), "state": state.ravel(), "action": drug.ravel()}
    result = offce.fit(table | {"reward": np.outer(cured, [0, 1]).ravel()}, gamma=1, start_states="first")
    assert result.policy.act(["early", "stable"], 0).tolist() == ["x", "y"]
    assert (result.behaviour_estimate, result.estimate) == pytest.approx((0.6, 0.9), abs=0.04)


def test_cartpole_from_random_actions():
    result = offce.fit(gym.record("CartPole-v1", 10_000))
    assert (result.verdict, result.settings["evaluator"]) == ("improved", "rollouts")
    assert gym.score("CartPole-v1", None, 20) < 40
    assert gym.score("CartPole-v1", result.policy, 10) >= 475


def test_rollouts_give_the_value_of_a_known_system_and_are_not_chosen_for_a_noisy_one():
    rng = np.random.default_rng(0)
    states, actions = rng.uniform(-1, 1, (500, 2)), rng.integers(2, size=500)
    table = {
        "state": states,
        "action": actions,
        "reward": states[:, 0],
        "next_state": 0.5 * states + 0.2 * actions[:, None],
    }
    log = offce.read_log(table)
    scorer = evaluator(Logged(0.5).task_for(log), log)
    exact = sum(0.5**t * (0.4 + 0.5**t * (0.6 - 0.4)) for t in range(60))
    assert scorer.values(np.array([0, 0, 0, 99, 0, 0.0]), np.array([[0.6, 0]]))[0] == pytest.approx(exact, rel=0.02)
    noisy = offce.read_log(table | {"next_state": table["next_state"] + rng.normal(0, 0.2, (500, 2))})
    assert evaluator(Logged(0.5).task_for(noisy), noisy).name == "lstd"


def test_a_tabular_policy_solves_the_chain():
    chain, rng = ChainWalk(size=60, goals=(20, 40), policy="tabular"), np.random.default_rng(0)
    outcome = PolicySearch(CrossEntropy, evaluator).learn(
        chain.task, chain.simulate(chain.task.behaviour, 50_000, rng), rng
    )
    assert chain.truth(outcome.curve[-1].policy).value > 0.99 * chain.optimal_action_values.max(axis=1).mean()


def test_weighting_by_the_target_gives_the_true_objective_on_a_table():
    problem = SmallMDP(performance="square", gamma=0.1)
    task = problem.task = replace(problem.task, feature_sets={"default": problem.task.features("one_hot")})
    log, w = problem.simulate(task.behaviour, 300_000, np.random.default_rng(0)), np.repeat([3.0, -3.0], 4)
    truth = problem.truth(task.policy(w)).objective
    errors = [
        abs(LSTD(task, log, weighting=weighting)(w[None])[0] / truth - 1) for weighting in ("target", "behaviour")
    ]
    assert errors[0] < 0.01 < errors[1]
