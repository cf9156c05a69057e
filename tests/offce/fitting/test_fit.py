import numpy as np
import pandas as pd
import pytest

import offce
from offce import gym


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


def test_a_result_shows_its_decision_and_not_its_log_or_weights():
    action = np.random.default_rng(0).integers(2, size=800)
    shown = repr(offce.fit({"state": np.zeros(800), "action": action, "reward": action}, gamma=0))
    assert "decision='deploy'" in shown and "array(" not in shown


def test_gamma_1_with_outcomes_at_the_ends_of_episodes():
    rng = np.random.default_rng(0)
    drug = rng.choice(["x", "y"], (2000, 2))
    cured = rng.random(2000) < 0.3 + 0.3 * (drug[:, 0] == "x") + 0.3 * (drug[:, 1] == "y")
    state = np.column_stack([["early"] * 2000, np.where(drug[:, 0] == "x", "stable", "weak")])
    table = {"episode": np.repeat(range(2000), 2), "state": state.ravel(), "action": drug.ravel()}
    result = offce.fit(table | {"reward": np.outer(cured, [0, 1]).ravel()}, gamma=1, start_states="first")
    assert result.policy.act(["early", "stable"], 0).tolist() == ["x", "y"]
    assert (result.behaviour_estimate, result.estimate) == pytest.approx((0.6, 0.9), abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(("asked", "used"), [("auto", "model"), ("rollouts", "rollouts")])
def test_cartpole_from_random_actions(asked, used):
    result = offce.fit(gym.record("CartPole-v1", 10_000), evaluator=asked)
    assert (result.verdict, result.settings["evaluator"]) == ("improved", used)
    assert gym.score("CartPole-v1", None, 20) < 40
    assert gym.score("CartPole-v1", result.policy, 10) >= 475


@pytest.mark.slow
def test_the_best_action_may_differ_by_category():
    rng = np.random.default_rng(0)
    heat, region, action = rng.normal(size=3000), rng.choice(["north", "south"], 3000), rng.normal(0, 2, 3000)
    reward = -((action - heat - np.where(region == "north", 1.5, -1)) ** 2) + rng.normal(size=3000)
    log = pd.DataFrame({"state_0": heat, "state_1": region, "action": action, "reward": reward})
    for gamma in (0, 0.5):
        result = offce.fit(log, gamma=gamma, budget=200, evaluator="action_value")
        assert result.verdict == "improved"
        acted = result.policy.act([[1, "north"], [1, "south"]] * 200, 0).reshape(-1, 2)
        assert acted.mean(axis=0) == pytest.approx([2.5, 0], abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    "control",
    [lambda x, v: 1.5 - 1.5 * (x + v), lambda x, v: np.tanh(3 - 4 * (x + v))],
)
def test_a_controller_that_never_varied_proves_nothing(control):
    rng, (x, v), rows = np.random.default_rng(0), (0.0, 0.0), []
    for _ in range(2500):
        rows.append((x, v, push := control(x, v), -((x - 0.5) ** 2) - 0.05 * push**2))
        x, v = np.array([x + 0.2 * v, 0.85 * v - 0.3 * np.sin(2 * x) + 0.3 * push]) + 0.05 * rng.normal(size=2)
    result = offce.fit(pd.DataFrame(rows, columns=["state_0", "state_1", "action", "reward"]), gamma=0.9, budget=200)
    assert result.verdict == "inconclusive"


@pytest.mark.slow
def test_evaluate_matches_action_columns_by_name_and_knows_a_log_that_overlaps_the_fits():
    rng = np.random.default_rng(0)
    log = pd.DataFrame(rng.normal(size=(3000, 3)), columns=["state", "u", "v"])
    log["reward"] = -((log.u - 1) ** 2) - (log.v + 0.5) ** 2
    policy = offce.fit(log[:1500], gamma=0.5, action=["u", "v"], budget=100).policy
    fresh, swapped = (offce.evaluate(policy, log[1500:], action=names) for names in (["u", "v"], ["v", "u"]))
    assert (fresh.verdict, fresh.estimate) == ("improved", swapped.estimate)
    grown = offce.evaluate(policy, log[1001:], performance="numpy.tanh")
    assert grown.verdict == "inconclusive"
    assert "the log that the policy was fitted on" in grown.reasons[0]
    assert "fitted for the performance function identity" in grown.reasons[-1]
