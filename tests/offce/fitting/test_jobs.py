"""Fits with knowledge, limits, a rule or a small policy, against closed forms and simulators."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import offce
from offce import pumps
from offce.fitting.last_fit import NEARER
from offce.fitting.small_candidates import Tuned
from offce.formulas.nodes import evaluate
from offce.logs.job import variables_of
from offce.model.dataset import encode
from offce.model.rare_events import chance_of

TANK = {"state": "level", "action": "order", "cost": "abs(next(level) - 5)", "gamma": 0.8, "exogenous": "demand"}
TANK |= {"known": "next(level) = level + order - demand"}


def tank(rows=3000, seed=0, noise=0.0, effect=1.0):
    """The operators top the level up to 8 by a fixed rule. The best is 5 plus the median demand, which is 2."""
    rng, level, table = np.random.default_rng(seed), 6.0, []
    for demand, error in zip(rng.uniform(1, 3, rows), rng.normal(0, noise, rows), strict=True):
        table.append((level, order := (8 - level) / 2 + 2, demand))
        level += effect * order - demand + error
    return pd.DataFrame(table, columns=["level", "order", "demand"])


def up_to(states, target):
    return target - states["level"]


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
def test_a_rule_is_tuned_up_to_its_limit():
    def plain(states, target):
        return float(target) - states.level  # which takes no array of numbers

    limits = ["mean(next(level) < 4.5) <= 0.1", "mean(order) >= 0"]  # a target of 7.3
    result = offce.fit(
        tank(6000),
        rule=plain,
        tune={"target": (5, 10)},
        limits=limits,
        effort="quick",
        allowed="0 <= order <= 9",
        **TANK,
    )
    assert 7.3 <= result.policy.numbers["target"] < 7.42
    assert result.decision == "deploy" and [each.status for each in result.limits] == ["kept", "kept"]
    looser = max(result.options, key=lambda option: option.gain)
    assert not looser.keeps and looser.means[0] > 0.1 and looser.gain > result.effect.gain


def test_a_last_fit_that_comes_nearer_to_a_limit_than_its_bound_is_not_saved(monkeypatch):
    """The folds end far inside the limit, at a target of 7.5. On all rows the search gets to the limit itself."""

    def refit(candidate, training, rng):
        return replace(candidate, policy=replace(candidate.policy, w=np.array([7.35])))

    monkeypatch.setattr(Tuned, "refit", refit)
    limit = "mean(next(level) < 4.5) <= 0.1"
    result = offce.fit(tank(), rule=up_to, tune={"target": (7.5, 10)}, limits=limit, effort="quick", **TANK)
    assert result.limits[0].high < 0.02 and result.policy.numbers["target"] >= 7.5 and NEARER in result.reasons


def test_a_limit_that_nothing_can_keep_is_named():
    result = offce.fit(tank(), rule=up_to, tune={"target": (5, 10)}, limits="mean(order) <= 1", effort="quick", **TANK)
    said = " ".join(result.reasons)
    assert (
        result.decision == "keep"
        and "itself breaks mean(order) <= 1" in said
        and "No policy was found that keeps" in said
    )


@pytest.mark.slow
def test_where_the_log_breaks_a_limit_a_costlier_policy_that_keeps_it_is_tried():
    result = offce.fit(tank(), rule=up_to, tune={"target": (5, 20)}, limits="mean(level) >= 10", effort="quick", **TANK)
    assert result.decision == "try" and result.effect.gain < 0 and result.policy.numbers["target"] >= 12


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


def doses(rows=6000, seed=0):
    """Each dose gains x, and has a side effect three times in ten."""
    rng = np.random.default_rng(seed)
    x, dose = rng.normal(size=rows), rng.random(rows) < 0.4
    harm = dose & (rng.random(rows) < 0.3)
    return pd.DataFrame(
        {"x": x, "action": np.where(dose, "dose", "none"), "reward": rng.normal(dose * (x + 1), 0.5), "harm": harm}
    )


@pytest.mark.slow
def test_a_given_rule_is_deployed_only_if_its_limit_is_proven():
    def judged(cut):
        return offce.evaluate(
            lambda s: np.where(s.x > cut, "dose", "none"), doses(), state="x", gamma=0, limits="mean(harm) <= 0.15"
        )

    safe, bold = judged(0.5), judged(-1)
    assert safe.limits[0].low < 0.3 * norm.sf(0.5) < safe.limits[0].high < 0.15 and safe.decision == "deploy"
    assert (bold.verdict, bold.decision, bold.limits[0].status) == ("improved", "keep", "broken")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["auto", "tree", "linear"])
def test_a_fit_spends_its_limit_where_that_gains_most(kind):
    result = offce.fit(doses(12_000), state="x", gamma=0, limits="mean(harm) <= 0.15", policy=kind)
    x = norm.ppf(np.linspace(0.0005, 0.9995, 1000))
    dosed = result.policy.act(x[:, None]) == "dose"
    assert result.decision != "keep" and 0.3 * dosed.mean() <= 0.155
    assert np.mean(dosed * (x + 1)) > 0.85 * (norm.pdf(0) + 0.5)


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


def test_a_rare_event_is_tied_to_the_tail_that_makes_it():
    def logged(level, seed):
        rng = np.random.default_rng(seed)
        push = rng.normal(level, 1, 20_000)
        heat = lfilter([0, 1], [1, -0.5], push + rng.normal(size=20_000))
        table = {"state": heat, "action": push, "reward": push, "hot": np.roll(heat, -1) > 5}
        return variables_of(offce.read_log(table, track="hot", as_is=True))

    seen, shifted = logged(0, 0), logged(0.6, 1)
    assert seen.values["hot"].sum() < 40 and shifted.values["hot"].sum() > 150
    chances = evaluate(chance_of(seen.values["hot"], seen), shifted.values)
    assert chances.mean() == pytest.approx(shifted.values["hot"].mean(), rel=0.25)


def after_a_restart(**job):
    """The only steps that are too hot follow a restart. The log hardly has any between those and the usual ones."""
    rng = np.random.default_rng(0)
    heat = rng.normal(size=4000)
    heat[1000:1004] = 9, 10, 9, 8
    table = {"state": heat, "action": rng.normal(size=4000), "reward": heat, "hot": np.roll(heat, -1) > 4}
    return encode(offce.read_log(table, as_is=True, **job))


def hot_at(dataset, heat):
    slack = evaluate(dataset.knowledge.outcomes[1], {"state": np.zeros(1), "next(state)": np.array([heat])})
    return (dataset.centres - slack).item()


def test_a_limit_assumes_the_worst_beyond_what_the_log_has_often_shown():
    limited = after_a_restart(limits="mean(hot) <= 0.01")
    assert [hot_at(limited, heat) for heat in (-5, 2, 4.2)] == pytest.approx([0, 0, 1], abs=0.02)


def test_rows_with_no_event_keep_what_the_whole_log_told_of_it():
    recent = after_a_restart(limits="mean(hot) <= 0.01").subset(np.arange(3999) > 2000)
    assert np.ptp(recent.outcomes[:, 1]) == 0 and hot_at(recent, 9) == pytest.approx(1)


@pytest.mark.parametrize("what_if", [{"shift": {"order": -0.5}}, {"policy": lambda states: states.order - 0.5}])
@pytest.mark.slow
def test_what_if_the_logged_action_had_been_shifted_in_a_known_system(what_if):
    told = TANK | {"cost": "level", "known": "next(level) = level / 2 + order", "allowed": "-9 <= order <= 9"}
    order = np.random.default_rng(0).uniform(1, 3, 3000)
    table = {"order": order, "level": lfilter([0, 1], [1, -0.5], order), "demand": order * 0}
    assert offce.evaluate(log=table, **what_if, **told).effect.gain == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_and_in_a_learnt_one():
    rng = np.random.default_rng(0)
    push = rng.normal(size=8000)
    heat = lfilter([0, 1], [1, -0.5], push + rng.normal(0, 0.3, 8000))
    result = offce.evaluate({"state": heat, "action": push, "reward": heat}, shift={"action": 0.25}, gamma=0.8)
    assert result.effect.low < 0.5 < result.effect.high and result.effect.gain == pytest.approx(0.5, abs=0.08)


def test_and_among_labels():
    rng = np.random.default_rng(0)
    table = {
        "state": rng.integers(3, size=9000),
        "action": (action := rng.integers(3, size=9000)),
        "reward": rng.normal(action**2),
    }
    result = offce.evaluate(table, shift={"action": 1}, gamma=0)
    assert result.effect.low < 4 / 3 < result.effect.high < 1.5 and "in 33% of the rows" in " ".join(
        result.reasons
    ).replace("34%", "33%")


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


def test_wild_values_that_a_limit_is_about_stay():
    rng = np.random.default_rng(0)
    state = np.where(np.arange(190) % 95 == 5, 500, rng.normal(size=190))
    table = {"state": state, "action": rng.random(190), "reward": rng.normal(size=190)}
    result = offce.evaluate(lambda states: 1.0, table, limits="mean(state > 100) <= 0.001", gamma=0.5)
    assert result.limits[0].logged == pytest.approx(2 / 189)


@pytest.mark.parametrize(("rows", "gaps"), [(1000, 25), (6000, 10**6)])
@pytest.mark.slow
def test_a_store_that_a_policy_drains_is_not_refilled_at_gaps_or_cuts(rows, gaps):
    table = tank(rows).assign(demand=lambda table: table.demand.where(table.index % gaps != gaps - 1))
    result = offce.evaluate(lambda states: 1.9, table, **TANK | {"cost": "order"}, limits="mean(level) >= -20")
    used = result.log.others[:, 0] - 1.9
    assert result.limits[0].policy == pytest.approx(6 - np.cumsum(used).mean(), rel=0.2) and result.decision == "keep"


@pytest.mark.parametrize(("memory", "cut", "limit"), [(0.99, 1.0, 0.1), (0.0, 3.0, 1e-4)])
def test_luck_in_the_weather_proves_no_limit(memory, cut, limit):
    for seed in range(6):  # the true means are 0.16 and 0.0013
        rng = np.random.default_rng(seed)
        weather = lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=900))[500:]
        table, told = {"state": weather, "action": rng.uniform(0, 9, 400)}, {"cost": "2 * action", "exogenous": "state"}
        result = offce.evaluate(lambda states: cut, table, gamma=0.8, limits=f"mean(state > action) <= {limit}", **told)
        assert result.limits[0].status != "kept"


def test_a_policy_that_is_judged_within_other_hard_limits_comes_back_with_them():
    result = offce.evaluate(lambda states: 1.0, tank(300), allowed="order >= 2", **TANK)
    assert result.policy.act([[5.0]]).tolist() == [[2]] and "does not keep by itself" in " ".join(result.reasons)
