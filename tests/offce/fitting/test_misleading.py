"""Logs in which a harmful or idle action looks good, for a reason that the file itself shows."""

import numpy as np
import pandas as pd
import pytest
from made_logs import said

import offce
from offce.policies.exports.onnx_file import onnx_model
from sweeps.command.arguments import run


def plant(rows=3000, seed=0):
    """Boosting seems to pay."""
    rng = np.random.default_rng(seed)
    log = pd.DataFrame({"state": rng.integers(4, size=rows), "action": rng.choice(["boost", "idle"], rows)})
    return log.assign(reward=rng.normal(0.5 * (log.action == "boost"))), rng


def losing(kind, log, lost):
    """The log as it is left if each of these rows meets with a loss."""
    after = np.roll(lost, 1)
    return {
        "outcome": log.assign(reward=log.reward.mask(lost)),
        "gap": log.assign(t=np.cumsum(1 + 12 * after)),
        "dropped": log.assign(t=log.index)[~after],
        "sensor": log.assign(state=log.state.mask(after)),
        "later sensor": log.assign(state=log.state.mask(np.roll(lost, 3))),
        "cut short": log.assign(episode=np.cumsum(after), terminated=False),
    }[kind]


@pytest.mark.parametrize("kind", ["outcome", "gap", "dropped", "sensor", "later sensor", "cut short"])
def test_losses_that_follow_an_action_mean_keep_and_those_that_follow_the_state_do_not(kind):
    log, rng = plant()
    unlucky = rng.random(len(log)) < 0.15
    biased = losing(kind, log, unlucky & (log.action == "boost"))
    result = offce.fit(biased, gamma=0.5)
    assert (result.decision, result.bounded) == ("keep", False)
    assert "--missing-at-random" in result.reasons[0]
    assert offce.fit(biased, gamma=0.5, missing_at_random=True).decision == "deploy"

    log["action"] = log.action.mask((log.state == 0) & (rng.random(len(log)) < 0.8), "boost")
    assert not offce.read_log(losing(kind.removeprefix("later "), log, unlucky & (log.state == 0))).reading.doubts


def test_outages_that_owe_nothing_to_a_held_action_are_seldom_doubted():
    def doubted(seed):
        log, rng = plant(seed=seed)
        out = np.convolve(rng.random(len(log)) < 0.005, np.ones(40), "same") > 0
        return offce.read_log(
            log.assign(action=log.action[log.index // 30].array, reward=log.reward.mask(out))
        ).reading.biased

    assert sum(map(doubted, range(40))) <= 1


def test_neither_a_closing_time_nor_outcomes_yet_to_come_are_losses():
    log = plant()[0].assign(date=pd.date_range("2024-05-01", periods=3000, freq="h"))
    hour, late = log.date.dt.hour, log.index >= 2800
    assert not offce.read_log(
        log.assign(action=log.action.mask(hour == 17, "idle"))[hour.between(8, 17)]
    ).reading.doubts
    rolled_out = log.assign(action=log.action.mask(late, "boost"), reward=log.reward.mask(late))
    assert not offce.read_log(rolled_out, one_step=True).reading.doubts


def training(rows=1500):
    """It adds 1,500, but went mostly to those who earned little."""
    rng = np.random.default_rng(0)
    earned = rng.gamma(2, 6000, rows)
    trained = rng.random(rows) < np.where(earned < 8000, 0.7, 0.1)
    columns = {"age": rng.integers(18, 55, rows), "earned": earned, "action": np.where(trained, "train", "none")}
    return pd.DataFrame(columns).assign(
        reward=rng.normal(0.8 * earned + 1500 * trained, 3000), shoe=rng.normal(size=rows)
    )


def test_an_unused_column_behind_both_actions_and_outcomes_is_named():
    def doubts(log=None, **options):
        return offce.read_log(training() if log is None else log, one_step=True, **options).reading.doubts

    (doubt,) = doubts(state="age")
    assert doubt.startswith("earned is not used") and "--cluster" not in doubt
    assert not doubts(state="age,earned") and not doubts(state="age", ignore="earned")
    at_random = training().assign(action=np.random.default_rng(1).permutation(training().action))
    assert not doubts(at_random, state="age")


def schools(seed, effect=0.0, count=20):
    rng = np.random.default_rng(seed)
    school, arm = rng.integers(count, size=3000), rng.permutation(np.arange(count) % 2)
    log = pd.DataFrame({"school": school, "state": rng.choice(["girl", "boy"], 3000), "action": arm[school]})
    return log.assign(reward=rng.normal(rng.normal(0, 0.5, count)[school] + effect * log.action))


def test_clusters_are_named_and_then_give_the_error_of_their_own_number():
    assert "--cluster school" in offce.read_log(schools(0), one_step=True).reading.doubts[0]
    fits = [offce.fit(schools(seed), gamma=0, cluster="school") for seed in range(20)]
    assert sum(each.verdict == "improved" for each in fits) <= 3
    rule = offce.evaluate(lambda states: 1, schools(0, 1.5, 60), gamma=0, cluster="school")
    assert rule.verdict == "improved"
    assert rule.diagnostics["standard_error"] == pytest.approx(((0.5**2 + 0.75**2) / 60) ** 0.5, rel=0.35)
    assert "only 4 clusters" in offce.fit(schools(0, 3, 4), gamma=0, cluster="school").reasons[0]


def letters(rows):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"state": rng.integers(20, size=rows), "action": rng.choice(["letter", "none"], rows)})
    return log.assign(reward=1 * (rng.random(rows) < np.where(log.action == "letter", 0.3, 0.1)))


def test_a_grouped_table_is_doubted_and_with_its_counts_is_the_log_that_was_grouped():
    log = letters(8000)
    grouped = log.value_counts().reset_index(name="customers")
    assert "--weight customers" in offce.read_log(grouped, one_step=True).reading.doubts[0]
    ours, right = (offce.fit(grouped, gamma=0, weight="customers"), offce.fit(log, gamma=0))
    assert ours.behaviour_estimate == pytest.approx(log.reward.mean(), abs=1e-3)
    assert ours.diagnostics["standard_error"] == pytest.approx(right.diagnostics["standard_error"], rel=0.25)


def test_a_surveys_weights_move_the_estimate_and_add_no_evidence():
    log = letters(4000)
    log["wt"] = np.where(log.reward == 1, 1000, 2000)
    assert "--weight wt" in said(offce.read_log(log, one_step=True))
    ours, plain = (offce.evaluate(lambda states: "letter", log, gamma=0, weight=name) for name in ("wt", None))
    assert ours.behaviour_estimate == pytest.approx(np.average(log.reward, weights=log.wt), abs=2e-3)
    assert 0.4 < ours.diagnostics["standard_error"] / plain.diagnostics["standard_error"] < 1
    with pytest.raises(offce.InputError, match="--one-step"):
        offce.read_log(log, weight="wt")


@pytest.mark.parametrize("by", ["action", "state", "reward", "file"])
def test_a_sorted_trial_loses_nothing(saved, by):
    log = letters(3000)
    files = [saved(rows.drop(columns="action"), f"{arm}.csv") for arm, rows in log.groupby("action")]
    result = offce.fit(files, gamma=0, action="file") if by == "file" else offce.fit(log.sort_values(by), gamma=0)
    assert result.decision == "deploy"
    assert result.effect.gain == pytest.approx(0.1, abs=0.03)


@pytest.mark.filterwarnings("ignore:In some states")
def test_that_a_value_is_unknown_is_information(saved, tmp_path, capsys):
    """Patients with no score need the high dose, and all others the low one."""
    from onnx.reference import ReferenceEvaluator

    rng = np.random.default_rng(0)
    log = pd.DataFrame({"score": rng.integers(3, size=1200), "action": rng.choice(["high", "low"], 1200)})
    log["score"] = log.score.mask(rng.random(1200) < 0.3)
    log["reward"] = rng.normal((log.action == "high") == log.score.isna(), 0.5)
    result = offce.fit(log, gamma=0, state="score")
    assert (len(result.log), result.decision) == (1200, "deploy")

    result.policy.save(tmp_path / "policy.json")
    policy = offce.load_policy(tmp_path / "policy.json")
    assert policy.likeliest([[np.nan], [0], [None]]).tolist() == ["high", "low", "high"]
    assert policy.controller().act({"score": None}) == "high"
    assert ReferenceEvaluator(onnx_model(policy)).run(["action"], {"state": np.float32([[np.nan], [0]])})[
        0
    ].tolist() == [0, 1]
    run(["act", str(tmp_path / "policy.json"), str(saved("id,score\n1,\n2,2\n")), "--likeliest"])
    assert capsys.readouterr().out.split() == ["action", "high", "low"]

    other = log[log.score != 0][::-1]  # whose own stand-in is another number
    right = 1 - other.reward.mean()
    assert offce.evaluate(policy, other).effect.gain == pytest.approx(right, abs=0.08)
    assert len(offce.evaluate(lambda states: "low", log, gamma=0, state="score").log) == log.score.count()
    assert len(offce.read_log(log, one_step=True, state="score", blanks="missing")) == log.score.count()


def test_propensities_in_some_rows_cost_no_row():
    log = letters(3000).assign(propensity=[np.nan, 0.5, 0.5] * 1000)
    for options in ({}, {"policy": "constant", "evaluator": "lstd"}):
        result = offce.fit(log, gamma=0, **options)
        assert (len(result.log), result.decision) == (3000, "deploy")


@pytest.mark.slow
def test_a_mailing_is_proven_though_one_customer_in_a_hundred_buys():
    rng, rows = np.random.default_rng(1), 64_000
    log = pd.DataFrame({"state_0": rng.lognormal(5, 1, rows), "state_1": rng.choice(["web", "phone"], rows)})
    log["action"] = rng.choice(["none", "blue", "red"], rows)
    bought = rng.random(rows) < log.action.map({"none": 0.0055, "blue": 0.009, "red": 0.013})
    result = offce.fit(log.assign(reward=bought * rng.lognormal(4.4, 0.9, rows).clip(30, 500)), gamma=0)
    assert result.verdict == "improved"
    assert np.mean(result.policy.likeliest(log[:2000]) == "red") > 0.8
