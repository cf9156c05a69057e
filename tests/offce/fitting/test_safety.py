"""Which policy is handed over, and what is said when none is proven."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from toys import SmallMDP

import offce
from offce.fitting.choice import ELSEWHERE, boldest
from offce.fitting.last_fit import FALLS_SHORT, STRAYS
from offce.fitting.regions import regions_of
from offce.policies.layers import unpacked
from offce.problems.field import Field


def expert(name, rows):
    """The tuned controller's log, with one label in twenty drawn at random, or a little noise in amounts."""
    problem = Field(name)
    gap, system = problem.best_objective - problem.behaviour_truth.objective, type(problem.system)()

    def usual(states, _, rng):
        best = system.tuned(states)
        return system.now_and_then(best, 0.05, rng) if system.labels else best + rng.normal(0, 0.02, best.shape)

    system.usual, problem = usual, Field(name)
    problem.system = system
    result = offce.fit(problem.record(rows, np.random.default_rng(0)), gamma=min(system.gamma, 0.95))
    logged = problem.behaviour_truth.objective
    return result, [(problem.truth(each).objective - logged) / gap for each in (result.policy, result.candidate)]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rows"), [("offers", 15_000), ("heating", 1500)])
def test_an_experts_log_keeps_its_worth_although_the_boldest_candidate_loses(name, rows):
    result, (saved, boldest) = expert(name, rows)
    assert boldest < -0.05 < saved
    assert result.candidate.origin.evidence == "unproven"
    assert "favour" in result.choice
    assert result.decision != "deploy"


def bandit(rows, lift):
    rng = np.random.default_rng(1)
    action = rng.choice(["a", "b"], rows)
    return pd.DataFrame({"state": 0, "action": action, "reward": lift * (action == "b") + rng.normal(size=rows)})


def test_a_log_too_short_for_a_verdict_still_gives_a_plainly_better_policy():
    result = offce.fit(bandit(600, 3), gamma=0.99)
    assert (result.decision, result.bounded, result.policy.act([0]).tolist()) == ("try", False, ["b"])
    assert "needs at least about 440 more rows" in result.advice[0]


def test_rare_losses_that_training_slights_keep_a_policy_back():
    rng = np.random.default_rng(0)
    risky = rng.random(6000) < 0.5
    reward = risky * np.where(rng.random(6000) < 0.003, -300, 0.5) + rng.normal(0, 0.1, 6000)
    result = offce.fit({"state": rng.normal(size=6000), "action": risky, "reward": reward}, gamma=0, effort="quick")
    assert result.policy.act(rng.normal(size=2000), 0).mean() < 0.6  # the risk's mean is -0.4


def test_the_rows_that_would_help_follow_from_the_gain_and_its_error():
    result = offce.evaluate(lambda states: "b", bandit(1000, 0.1), gamma=0)
    gain, error = result.estimate - result.behaviour_estimate, result.diagnostics["standard_error"]
    wanted = int(re.search(r"about ([\d,]+) more rows", result.advice[0])[1].replace(",", ""))
    assert result.verdict == "inconclusive"
    assert 1000 + wanted == pytest.approx(1000 * (1.66 * error / gain) ** 2, rel=0.5)


def test_actions_that_were_never_tried_are_named_with_their_place():
    rng = np.random.default_rng(0)
    level = rng.integers(10, size=1500)
    action = np.where(level > 6, "shut", rng.choice(["open", "shut"], 1500))
    log = {"level": level, "action": action, "reward": (action == "open") + rng.random(1500)}
    result = offce.evaluate(lambda states: np.where(states.level > 3, "open", "shut"), log, gamma=0, state="level")
    assert "Where level > 6, the policy mostly chooses open, which the log never tried" in " ".join(result.advice)


def test_regions_say_which_rows_they_hold():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.integers(100, size=900) + 10**9, "kind": rng.choice(list("abc"), 900)})
    log = offce.read_log(table.assign(action=[0, 1] * 450, reward=1, terminated=True), state=["x", "kind"])
    wanted = ((table.x > 10**9 + 49) & (table.kind == "b")).to_numpy()
    found = {str(region): region.rows for region in regions_of(log, wanted[:, None] * 1.0, 8)}
    assert (
        found.get("kind is b and x > 1000000049", found.get("x > 1000000049 and kind is b")).tolist() == wanted.tolist()
    )
    assert np.sum(list(found.values()), axis=0).tolist() == [1] * 900


def test_a_table_logged_near_its_best_is_not_made_worse():
    losses = []
    for instance in range(6):
        problem = SmallMDP(instance, 30, 0.8)
        best = problem.optimal_action_values
        w = 2 * ((best - best.mean(axis=1, keepdims=True)) / np.abs(np.diff(best)).mean()).T.ravel()
        log = replace(problem.simulate(w, 3000, np.random.default_rng(instance)), log_propensities=None)
        result, logged = offce.fit(log, gamma=0.8), problem.value(problem.task.policy(w)).mean()
        losses.append([logged - problem.value(each).mean() for each in (result.policy, result.candidate)])
    saved, boldest = np.max(losses, axis=0)
    assert saved < 0.2 * boldest


def test_logged_propensities_refute_a_model_that_a_hidden_cause_misleads():
    """Boosts come mostly on good days, which the state does not show. They cost 0.3."""
    rng = np.random.default_rng(0)
    good = rng.random(4000) < 0.5
    chance = np.where(good, 0.7, 0.2)
    boost = rng.random(4000) < chance
    log = {"state": rng.integers(3, size=4000), "action": boost, "reward": 1.5 * good - 0.3 * boost}
    log["propensity"] = np.where(boost, chance, 1 - chance)
    result = offce.fit(log, gamma=0)
    assert (result.decision, result.effect, result.candidate.act([0, 1, 2], 0).all()) == ("keep", None, True)
    judged = offce.evaluate(lambda states: True, log, gamma=0)
    assert judged.diagnostics["model_gain"] > 0.2
    assert judged.effect.gain == pytest.approx(-0.3 * 0.55, abs=0.05)


def test_keep_recommends_no_file_and_shows_no_estimate(cli, saved, tmp_path):
    """Each action has exactly the same rewards."""
    log = bandit(2000, 0).assign(reward=lambda log: np.arange(2000) % 2)
    log = pd.concat([log.assign(action="a"), log.assign(action="b")]).sort_index(kind="stable")
    status, out, _ = cli("fit", saved(log), "--gamma", 0)
    assert (status, out.startswith("Decision: keep. Stay with the present operation")) == (0, True)
    assert "estimated" not in out.split("\n\n")[0].replace("were estimated", "") and "policy.json" not in out
    page = (tmp_path / "fit/report.html").read_text()
    assert "Keep: stay with the present operation" in page and "<code>policy.json" not in page
    assert json.loads((tmp_path / "fit/result.json").read_text())["decision"] == "keep"


def test_with_no_bound_no_estimate_is_printed(cli, saved, tmp_path):
    out = cli("fit", saved(bandit(600, 3)))[1]
    assert out.startswith("Decision: try.") and "no estimate is shown" in out and "an estimated" not in out
    assert "Gain for each" not in (tmp_path / "fit/report.html").read_text()


def test_the_headline_is_the_long_run_gain_and_not_what_is_drawn_from_a_store():
    """Selling earns 1 and takes a unit from the store. Making puts one back. So selling always soon earns nothing."""
    rng, stock, rows = np.random.default_rng(0), 5, []
    for sell in rng.random(20_000) < 0.5:
        rows.append((stock, sell, float(sell and stock > 0)))
        stock = min(max(stock + 1 - 2 * sell, 0), 10)
    result = offce.evaluate(lambda states: True, pd.DataFrame(rows, columns=["state", "action", "reward"]), gamma=0.5)
    assert result.diagnostics["lstd_bound"] > 0 and "in the long run" in result.reasons[0]
    assert (result.effect.gain, result.decision) == (pytest.approx(-5 / 11, abs=0.02), "keep")


def test_a_forced_action_does_not_spoil_a_table():
    rng = np.random.default_rng(0)
    forced = rng.random(1500) < 0.5
    action = np.where(forced, "wait", rng.choice(["coach", "stay"], 1500))
    log = {"state": forced, "action": action, "reward": rng.normal(10 * forced + 2 * (action == "coach"))}
    assert offce.fit(log, gamma=0).policy.act([[0]], 0).tolist() == ["coach"]


@pytest.mark.slow
def test_a_last_fit_that_leaves_the_logged_states_gives_way_to_the_policy_that_was_tested(monkeypatch):
    from offce.fitting.model_candidates import Checkpointed

    def never_heats(candidate, training, rng):
        w = candidate.policy.w.copy()
        *_, last, last_bias, skip = unpacked(w, candidate.policy.policy_class.features.size)
        last[:], last_bias[:], skip[:] = 0, -9, 0
        return replace(candidate, policy=replace(candidate.policy, w=w))

    monkeypatch.setattr(Checkpointed, "refit", never_heats)
    problem = Field("heating")
    result = offce.fit(problem.record(4000, np.random.default_rng(0)), gamma=0.95, effort="quick")
    assert STRAYS in result.reasons
    assert problem.truth(result.policy).objective > problem.behaviour_truth.objective


@pytest.mark.slow
@pytest.mark.parametrize(("performance", "best"), [(lambda value: value, 1), (lambda value: -value, -1)])
@pytest.mark.parametrize("spoilt", [False, True])
def test_so_does_one_that_stays_there_and_loses_the_gain(monkeypatch, performance, best, spoilt):
    from offce.fitting.model_candidates import Checkpointed

    if spoilt:
        monkeypatch.setattr(Checkpointed, "refit", lambda own, training, rng: replace(own, policy=training.behaviour))
    rng = np.random.default_rng(0)
    state, action = rng.normal(size=3000), rng.uniform(-1, 1, 3000)
    log = {"state": state, "action": action, "reward": rng.normal(state + action)}
    result = offce.fit(log, gamma=0.5, performance=performance, effort="quick")
    assert (FALLS_SHORT in result.reasons) == spoilt
    assert best * result.policy.act(state[:100, None], 0).mean() > 0.7


def test_with_a_constant_reward_no_rule_looks_worse():
    rng = np.random.default_rng(0)
    log = {"state": rng.integers(2, size=4000), "action": rng.integers(3, size=4000), "reward": np.full(4000, 0.3)}
    for action in range(3):
        assert "worse" not in " ".join(offce.evaluate(lambda states, action=action: action, log, gamma=0.9).reasons)


def valve_log():
    """The action moves a valve, and in the log more is always better. The real valve would go on opening for ever."""
    rng, valve, rows = np.random.default_rng(0), 0.0, []
    for _ in range(4000):
        move = np.clip(rng.normal(-valve, 0.7), -1, 1)
        rows.append((valve, move, valve + rng.normal(0, 0.2)))
        valve += 0.3 * move
    return pd.DataFrame(rows, columns=["state", "action", "reward"])


@pytest.mark.slow
def test_beyond_the_log_no_last_fit_is_trusted_even_if_it_goes_no_further_than_the_tested_ones(monkeypatch):
    from offce.fitting.model_candidates import Checkpointed

    monkeypatch.setattr(Checkpointed, "refit", lambda own, training, rng: own)
    monkeypatch.setattr("offce.fitting.finding.chosen", lambda found, standing: boldest(found))
    assert {ELSEWHERE, STRAYS} <= set(offce.fit(valve_log(), gamma=0.9, effort="quick").reasons)


@pytest.mark.slow
def test_a_policy_does_not_lean_on_an_edge_that_only_the_model_has():
    log = valve_log()
    controller, valve = offce.fit(log, gamma=0.9).candidate.controller(0), 0.0
    for _ in range(200):
        valve += 0.3 * np.ravel(controller.act(valve))[0]
    assert log.state.std() < valve < log.state.max() + np.ptp(log.state) / 2
