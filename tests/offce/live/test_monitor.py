"""The monitor's intervals and findings."""

import numpy as np
import pytest
from live_plant import COLUMNS, constant, fit_of_room, operate, result_with
from scipy.signal import lfilter

import offce
from offce.live.dynamics import Dynamics
from offce.live.regression import rows_of
from offce.live.sequences import Sample, count_to_prove, long_run_variance, margin_of_difference, multiplier
from offce.live.shifts import ShiftTest


@pytest.fixture(scope="module")
def good():
    return fit_of_room(1.4, limits=["mean(room < 19) <= 0.2"])


def test_the_long_run_variance_of_an_autoregression():
    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=400_000))
    assert long_run_variance(series, 200) == pytest.approx(1 / 0.2**2, rel=0.08)


def test_a_random_walk_seldom_ever_leaves_the_boundary():
    counts = np.arange(1, 5001)
    walks = np.random.default_rng(0).normal(size=(1000, 5000)).cumsum(axis=1)
    for side in (walks, -walks):
        assert 0.02 < (side > multiplier(counts) * counts**0.5).any(axis=1).mean() <= 0.05


def test_the_planned_count_gives_its_power():
    count, rng = count_to_prove(0.2, 4.0), np.random.default_rng(0)
    half = margin_of_difference(*[Sample(count, 0.0, 4.0)] * 2)
    assert np.mean(rng.normal(0.2, (8 / count) ** 0.5, 20_000) > half) == pytest.approx(0.8, abs=0.02)


def test_a_shadow_run_goes_on_and_has_no_gain(good):
    found = offce.monitor(good, operate(None, 400, seed=1))
    assert (found.status, found.watched, found.gain) == ("go on", "shadow run", None) and found.followed < 0.05
    assert all(abs(each.drift) < 1 and 0.8 < each.error < 1.2 for each in found.inputs)


def test_a_deployment_shows_its_true_gain(good):
    found = offce.monitor(good, operate(good.policy.controller(), 1000, seed=1))
    truth = operate(None, 20_000, 2).bill.mean() - operate(good.policy.controller(), 5000, 2).bill.mean()
    assert (found.watched, found.followed, found.gain.claim) == ("deployment", 1.0, "gain")
    assert found.gain.now.low < truth < found.gain.now.high and found.limits[0].status == "kept"


@pytest.mark.parametrize(("heat", "words"), [(2.3, "does worse"), (0.6, "is broken")])
def test_a_loser_is_stopped_and_so_is_a_policy_that_breaks_a_limit(heat, words):
    fit = fit_of_room(heat, limits=["mean(room < 19.5) <= 0.2"])
    found = offce.monitor(fit, operate(fit.policy.controller(), 200, seed=1))
    assert found.status == "stop" and words in found.reasons[0]


def test_rare_failures_in_the_log_delay_a_claim_of_gain_but_not_one_of_loss():
    old = operate(None, 8000, seed=99)
    old.loc[::200, "bill"] += 100  # which adds 0.5 to the mean
    fit, run = result_with(constant(2), offce.read_log(old, **COLUMNS), **COLUMNS), operate(None, 150, seed=1)
    lucky, dear = (offce.monitor(fit, run.assign(bill=run.bill + more, tried=True), trial="tried") for more in (0, 1.5))
    assert (lucky.gain.claim, dear.gain.claim) == ("undecided", "loss")
    assert lucky.gain.now.low < -1


def test_an_arm_may_be_typed_with_spaces_or_capitals(good):
    run = operate(offce.plan_trial(good, prove=True, gain=0.3).controller(0), 300, seed=1)
    typed = run.assign(offce_arm=" " + run.offce_arm.str.title())
    assert offce.monitor(good, typed).gain.now == offce.monitor(good, run).gain.now


@pytest.mark.parametrize("onset", [0, 150])
def test_a_sensor_that_shifts_is_named_with_its_size_and_time(good, onset):
    found = offce.monitor(good, operate(None, onset + 200, seed=1, error=lambda step: 1.5 * (step >= onset)))
    room, outside = found.inputs
    assert found.status == "refit" and "room seems to read" in found.reasons[0] and outside.shift is None
    assert room.shift == pytest.approx(1.5, rel=0.5) and abs(room.since - onset) <= 3


def test_a_spike_is_no_shift_but_a_reading_far_beyond_the_log_is_named(good):
    assert offce.monitor(good, operate(None, 300, seed=1, error=lambda step: 15.0 * (step == 270))).status == "go on"
    assert "outside lies far beyond" in " ".join(offce.monitor(good, operate(None, 99).assign(outside=52.0)).reasons)


def test_a_proving_trial_compares_its_own_arms_whatever_has_changed_since(good):
    trial = offce.plan_trial(good, prove=True, gain=0.3)
    run = operate(trial.controller(0), trial.rows, seed=1)
    gains = [offce.monitor(good, run.assign(bill=run.bill + more), plan=trial).gain for more in (0, 5)]
    assert gains[0].claim == "gain" and gains[0].against == "usual"
    assert gains[0].now.estimate == pytest.approx(gains[1].now.estimate)
    assert "has proven a gain" in offce.monitor(good, run, plan=trial).reasons[0]


def test_the_weather_is_taken_off_where_it_is_said_to_be_exogenous():
    job = {"cost": "bill + 2 * outside"}
    plain, told = (fit_of_room(1.4, **job | more) for more in ({}, {"exogenous": ["outside"]}))
    run = operate(plain.policy.controller(), 1000, seed=1)
    wide, narrow = (offce.monitor(fit, run).gain.now for fit in (plain, told))
    assert narrow.high - narrow.low < (wide.high - wide.low) / 4
    assert narrow.estimate == pytest.approx(offce.monitor(fit_of_room(1.4), run).gain.now.estimate, abs=0.05)


def test_a_policy_that_is_often_overruled_is_still_deployed(good):
    run = operate(good.policy.controller(), 301, seed=1)
    found = offce.monitor(good, run.assign(heat=run.heat.where(run.index % 4 > 0, 2.0)))
    assert (found.watched, found.followed) == ("deployment", 0.75)


def test_a_trial_goes_on_until_it_is_complete_or_aborts_or_overspends():
    fit = fit_of_room(2, "keep")
    trial = offce.plan_trial(fit, rows=300, actions={"heat": (0, 4)}, budget=100)
    run = operate(trial.controller(0), 300, seed=1)
    assert [offce.monitor(fit, run.head(rows), plan=trial).status for rows in (250, 300)] == ["go on", "refit"]
    assert "more than the" in offce.monitor(fit, run.head(250).assign(bill=run.bill + 2), plan=trial).reasons[0]
    run.loc[200:, "offce_arm"] = "aborted"
    assert "has aborted" in offce.monitor(fit, run.head(250), plan=trial).reasons[0]
    assert offce.monitor(fit, run.head(101).assign(heat=run.heat.where(run.index >= 30, 0.0))).followed == 0.7


def test_a_brief_surge_in_the_log_does_not_hide_a_lasting_shift():
    rng, linked = np.random.default_rng(0), np.ones(4000, bool)
    errors = rng.normal(0, 1, (4000, 1))
    errors[990:1000] += 5
    test = ShiftTest.of(errors, np.ones((1, 1)), linked)
    later, rows = rng.normal(0, 0.5, (300, 1)), np.arange(300)[:, None]
    assert test.found(later + 5 * (rows >= 290), linked, np.zeros(1)) is None
    shift = test.found(later + 1.15 * (rows >= 100), linked, np.zeros(1))
    assert abs(shift.row - 100) <= 3 and shift.size == pytest.approx(1.15, abs=0.1)


def test_actions_that_are_still_on_their_way_are_not_taken_for_noise():
    rng = np.random.default_rng(0)
    flow = rng.normal(size=3000)
    table = {"level": lfilter([0, 0, 0, 0, 1], [1, -0.5], flow) + rng.normal(0, 0.1, 3000), "flow": flow}
    log = offce.read_log(table | {"reward": rng.normal(size=3000)}, state=["level"], action="flow", as_is=True)
    blind, told = (Dynamics.of(rows_of(log, (None, None)), lags).errors[0] for lags in (0, 3))
    assert told == pytest.approx(1.645 * 0.1 * (1.25 * 0.75) ** 0.5, rel=0.1) and blind > 5 * told


def test_a_deployment_is_refitted_when_its_errors_grow_but_not_if_they_were_always_large(good):
    run, noise = operate(good.policy.controller(), 600, seed=1), np.random.default_rng(0).normal(0, 5, 600)
    grown, always = (
        offce.monitor(good, run.assign(bill=run.bill + noise * (run.index >= onset))) for onset in (400, 0)
    )
    assert grown.status == "refit" and "the outcome" in grown.reasons[0] and "earlier" in grown.reasons[0]
    assert always.status == "go on"


def test_a_burst_of_errors_that_passes_is_no_reason_to_refit(good):
    run, noise = operate(good.policy.controller(), 600, seed=1), np.random.default_rng(0).normal(0, 5, 600)
    burst = (run.index >= 500) & (run.index < 560)
    assert offce.monitor(good, run.assign(bill=run.bill + noise * burst)).status == "go on"


def test_a_shift_is_found_even_if_other_columns_do_not_follow_it_as_the_model_expects():
    rng, linked = np.random.default_rng(0), np.ones(4000, bool)
    test = ShiftTest.of(rng.normal(0, 0.2, (4000, 2)), np.array([[0.05, 0.5], [0, 1]]), linked)
    later = rng.normal(0, 0.2, (300, 2))
    later[99, 0] += 2
    later[100:, 0] += 0.1
    shift = test.found(later, linked, np.zeros(2))
    assert (shift.place, shift.row) == (0, 100) and shift.size == pytest.approx(2, abs=0.4)
