"""Fits with knowledge, limits, a rule or a small policy, against closed forms and simulators."""

import json

import numpy as np
import pandas as pd
import pytest
from job_logs import TANK, tank, up_to
from scipy.signal import lfilter

import offce
from offce import pumps


def test_a_backtest_is_the_policy_run_through_the_log():
    table, level, costs = tank(), 6.0, []
    for demand in table.demand[:-1]:
        level += (7 - level) / 3 + 1.5 - demand
        costs.append(abs(level - 5))
    result = offce.evaluate(lambda states: (7 - states.level) / 3 + 1.5, table, track="level", **TANK)
    assert result.effect.policy == pytest.approx(np.mean(costs), abs=1e-4)
    assert result.effect.logged == pytest.approx(abs(table.level[1:] - 5).mean())
    assert result.tracked[0].policy == pytest.approx(5.5, abs=0.1)
    assert result.decision == "deploy" and any("holds exactly" in each for each in result.reasons)


def test_an_equations_own_noise_is_replayed():
    result = offce.evaluate(lambda states: 7 - states.level, tank(noise=2.0), **TANK)
    assert result.effect.policy == pytest.approx((2 / np.pi * (4 + 1 / 3)) ** 0.5, abs=0.06)


def test_a_wrong_equation_gets_no_bound_and_no_trial():
    result = offce.evaluate(lambda states: 7 - states.level, tank(effect=0.4), **TANK)
    assert (result.decision, result.bounded) == ("keep", False) and "would mislead" in " ".join(result.reasons)


def test_a_column_that_the_action_moves_is_doubted_as_exogenous():
    rng = np.random.default_rng(0)
    action = rng.normal(size=2000)
    table = {"state": lfilter([0, 1], [1, -0.5], action), "action": action}
    result = offce.evaluate(lambda states: 0.0, table, cost="action ** 2", exogenous="state", gamma=0.5)
    assert "take it out of --exogenous" in " ".join(result.reasons)


def test_a_rule_is_tuned_beyond_the_log_and_its_file_runs_no_code(tmp_path):
    result = offce.fit(tank(), rule=up_to, tune={"target": (0, 20)}, allowed="-5 <= order <= 9", effort="quick", **TANK)
    assert result.decision == "deploy" and result.policy.numbers["target"] == pytest.approx(7, abs=0.1)
    assert result.effect.policy == pytest.approx(0.5, abs=0.03)
    result.policy.save(path := tmp_path / "policy.json")
    assert offce.load_policy(path, rule=up_to).act([[-1], [-50]])[:, 0] == pytest.approx([8, 9], abs=0.1)
    content = json.loads(path.read_text())
    for forged in ({}, {"name": "os:system"}, {"function": "os:system"}):
        content["policy_class"]["inner"] |= forged
        path.write_text(json.dumps(content))
        with pytest.raises(offce.InputError, match=r"runs no code|damaged"):
            offce.load_policy(path)
    result.policy.save(path)
    with pytest.raises(offce.InputError, match="acts otherwise"):
        offce.load_policy(path, rule=lambda states, target: target + states["level"])


@pytest.mark.slow
def test_a_rule_is_tuned_for_any_performance_function():
    told = TANK | {"cost": None, "reward": "level"}
    result = offce.fit(
        tank(),
        rule=up_to,
        tune={"target": (5, 12)},
        performance=lambda v: -((v - 30) ** 2),
        effort="quick",
        allowed="-9 <= order <= 9",
        **told,
    )
    assert result.policy.numbers["target"] == pytest.approx(8, abs=0.1)  # a level of 6, for a horizon of 5


@pytest.mark.slow
def test_hard_limits_count_in_the_verdict():
    free, held = (offce.evaluate(lambda states: 7 - states.level, tank(), hold=hold, **TANK) for hold in (None, 2))
    assert free.effect.policy == pytest.approx(0.5, abs=0.03) and held.effect.policy > 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tree", "linear", "constant", "small"])
def test_small_policies_are_judged_beside_the_network(kind):
    rng = np.random.default_rng(0)
    states, action = rng.normal(size=(4000, 5)), rng.uniform(-3, 3, 4000)
    reward = rng.normal(-((action - 1 - states[:, 2] / 2) ** 2))
    result = offce.fit({"state": states, "action": action, "reward": reward}, gamma=0, policy=kind, effort="quick")
    loss = np.mean((result.policy.act(states)[:, 0] - 1 - states[:, 2] / 2) ** 2)
    assert loss < (0.3 if kind == "constant" else 0.08) and result.decision == "deploy"
    assert "network" in [each.kind for each in result.options] and result.settings["policy"] != "network"
    if kind == "linear":
        assert np.count_nonzero(result.policy.w) <= 3


@pytest.mark.slow
def test_a_network_learns_through_the_equations_within_all_its_limits():
    job = {"state": "hour,level,price", "action": "flow", "action_kind": "continuous", "gamma": 0.97}
    job |= {"cost": "price * flow * (0.3 + flow / 2000)", "exogenous": "hour,price,demand", "max_change": {"flow": 150}}
    job |= {"known": "next(level) = clip(level + flow - demand, 0, 3000)", "allowed": "0 <= flow <= 400"}
    result = offce.fit(pumps.record(8760), policy="network", limits="mean(level < 1200) <= 0.02", **job)
    logged, found = pumps.true_means(None), pumps.true_means(result.policy)
    assert result.decision == "deploy" and found["cost"] < 0.8 * logged["cost"] and found["under_reserve"] < 0.025
    (safest,) = (each for each in result.options if "well inside" in each.name)
    assert safest.means[0] < 0.014 and safest.gain > 0.95 * max(each.gain for each in result.options)


@pytest.mark.slow
def test_equations_and_replay_serve_beside_a_learnt_reward():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"order": rng.uniform(0, 4, 4000), "demand": rng.uniform(1, 3, 4000)})
    table["level"] = lfilter([0, 1], [1, -0.5], table.order - table.demand + 2)
    table["loss"] = rng.normal((table.level - 5) ** 2)
    known = "next(level) = level / 2 + order - demand + 2"
    result = offce.fit(
        table,
        state="level",
        action="order",
        cost="loss",
        gamma=0.8,
        exogenous="demand",
        known=known,
        hold=2,
        ignore="demand",
    )
    controller, level, losses = result.policy.controller(), 5.0, []
    for demand in rng.uniform(1, 3, 3000):
        level = level / 2 + controller.act([level])[0] - demand + 2
        losses.append((level - 5) ** 2)
    assert np.mean(losses) < 0.6 and result.decision == "deploy"
    assert result.effect.policy == pytest.approx(np.mean(losses), abs=0.25)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"rule": up_to}, "go together"),
        ({"rule": up_to, "tune": {"target": (3, 1)}}, "must rise"),
        ({"rule": up_to, "tune": {"goal": (1, 3)}}, "TypeError.*rule\\(states, goal\\)"),
        ({"rule": lambda states, a: [1, 2], "tune": {"a": (1, 3)}}, "shape"),
        ({"rule": "nowhere:rule", "tune": {"a": (1, 3)}}, "cannot load"),
        ({"policy": "rbf"}, "choose the policy"),
        ({"evaluator": "lstd"}, "leave evaluator"),
    ],
)
def test_wrong_options_are_named(options, said):
    with pytest.raises(offce.InputError, match=said):
        offce.fit(tank(300), **TANK, **options)


def test_the_last_steps_next_state_comes_from_its_equation_or_is_refused():
    rng = np.random.default_rng(0)
    table, told = (
        {"state": rng.normal(size=600), "action": rng.uniform(1, 3, 600)},
        {"reward": "next(state)", "gamma": 0},
    )
    result = offce.evaluate(lambda states: 1.0, table, known="next(state) = state + action", **told)
    assert result.effect.gain == pytest.approx(1 - table["action"].mean(), abs=1e-4)
    with pytest.raises(offce.InputError, match="no state follows the last step"):
        offce.evaluate(lambda states: 1.0, table, **told)


@pytest.mark.parametrize(("rows", "gaps"), [(1000, 25), (6000, 10**6)])
@pytest.mark.slow
def test_a_store_that_a_policy_drains_is_not_refilled_at_gaps_or_cuts(rows, gaps):
    table = tank(rows).assign(demand=lambda table: table.demand.where(table.index % gaps != gaps - 1))
    result = offce.evaluate(lambda states: 1.9, table, **TANK | {"cost": "order"}, limits="mean(level) >= -20")
    used = result.log.others[:, 0] - 1.9
    assert result.limits[0].policy == pytest.approx(6 - np.cumsum(used).mean(), rel=0.2) and result.decision == "keep"


def test_a_policy_that_is_judged_within_other_hard_limits_comes_back_with_them():
    result = offce.evaluate(lambda states: 1.0, tank(300), allowed="order >= 2", **TANK)
    assert result.policy.act([[5.0]]).tolist() == [[2]] and "does not keep by itself" in " ".join(result.reasons)
