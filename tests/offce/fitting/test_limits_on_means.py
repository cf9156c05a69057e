"""Fits that must keep a limit on a mean, and prove it."""

from dataclasses import replace

import numpy as np
import pytest
from job_logs import TANK, doses, tank, up_to
from scipy.signal import lfilter
from scipy.stats import norm

import offce
from offce.fitting.last_fit import NEARER
from offce.fitting.small_candidates import Tuned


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


def test_wild_values_that_a_limit_is_about_stay():
    rng = np.random.default_rng(0)
    state = np.where(np.arange(190) % 95 == 5, 500, rng.normal(size=190))
    table = {"state": state, "action": rng.random(190), "reward": rng.normal(size=190)}
    result = offce.evaluate(lambda states: 1.0, table, limits="mean(state > 100) <= 0.001", gamma=0.5)
    assert result.limits[0].logged == pytest.approx(2 / 189)


@pytest.mark.parametrize(("memory", "cut", "limit"), [(0.99, 1.0, 0.1), (0.0, 3.0, 1e-4)])
def test_luck_in_the_weather_proves_no_limit(memory, cut, limit):
    for seed in range(6):  # the true means are 0.16 and 0.0013
        rng = np.random.default_rng(seed)
        weather = lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=900))[500:]
        table, told = {"state": weather, "action": rng.uniform(0, 9, 400)}, {"cost": "2 * action", "exogenous": "state"}
        result = offce.evaluate(lambda states: cut, table, gamma=0.8, limits=f"mean(state > action) <= {limit}", **told)
        assert result.limits[0].status != "kept"
