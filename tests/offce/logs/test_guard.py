"""The tests of a reading catch wrong ones, and let right ones be."""

import numpy as np
import pandas as pd
import pytest
from made_logs import assert_reads_as, machine, stamps, tank

import offce

LOG, ROWS = tank(), np.arange(600)
BOTH = {"state": ["state", "zz"]}
WEATHER = np.random.default_rng(1).normal(size=601).round(2)
TANKS = pd.concat(tank(200, seed).eval(f"state = state + {5 * seed}").assign(zz=seed) for seed in range(3))
GOALS = pd.DataFrame({"state": ROWS % 20, "next_state": ROWS % 20 + 1, "action": ROWS % 2, "reward": ROWS % 20 // 19})
SOLD = 1 * (LOG.action + WEATHER[1:] < 0.5)
WRONG = {
    "sold gives the reward away": (LOG.assign(sold=SOLD, reward=SOLD * np.exp(WEATHER[:-1])), {"state": "state,sold"}),
    "zz is the next row's state": (LOG.assign(zz=LOG.state.shift(-1)), BOTH),
    "zz is the next row's yy": (LOG.assign(yy=WEATHER[:-1], zz=WEATHER[1:]), {"state": ["state", "yy", "zz"]}),
    "zz gives the reward away": (LOG.assign(reward=LOG.action + WEATHER[1:], zz=-LOG.action - WEATHER[1:]), BOTH),
    "--newest-first": (LOG[::-1], {}),
    "better within each zz": (TANKS.sort_index(kind="stable"), {}),
    "start afresh with each zz": (TANKS, {}),
    "last rewards stand out": (GOALS, {}),
    "zz looks like a next state": (LOG.assign(zz=LOG.state.shift(-1)).sample(frac=1, random_state=0), {}),
}


@pytest.mark.parametrize("doubt", WRONG)
def test_a_wrong_reading_is_doubted_until_the_user_vouches_for_it(doubt):
    table, options = WRONG[doubt]
    assert doubt in " ".join(offce.read_log(table, **options).reading.doubts)
    assert not offce.read_log(table, **options, as_is=True).reading.doubts


def test_rows_that_run_backwards_are_turned_round_when_the_user_says():
    assert_reads_as(LOG[::-1], LOG, newest_first=True)


def test_ends_that_only_the_next_state_shows_are_terminal_when_the_user_says():
    assert_reads_as(GOALS, GOALS.assign(terminated=GOALS.reward), ends="terminated")


def test_a_clock_that_runs_on_vouches_for_one_series():
    assert not offce.read_log(TANKS.assign(time=stamps(600))).reading.doubts


def test_a_column_of_the_past_or_a_forecast_is_no_leak():
    log = LOG.assign(zz=LOG.state.shift(1), rain=WEATHER[:-1], rain_forecast=WEATHER[1:])
    assert not offce.read_log(log, state=["state", "zz", "rain*"]).reading.doubts


@pytest.mark.parametrize("column", [ROWS % 24, ROWS // 24, ROWS // 8 % 3, ROWS * 7 % 600, LOG.state.round()])
def test_an_unused_column_changes_nothing(column):
    assert_reads_as(LOG.assign(zz=column), LOG)


def test_a_doubt_bars_improved():
    always = lambda states: ["service"] * len(states)  # noqa: E731
    log = machine(600).assign(yy=WEATHER[:-1] > 0, zz=WEATHER[1:] > 0)
    options = {"gamma": 0.5, "state": ["state", "yy", "zz"]}
    for judge in (offce.fit, lambda log, **options: offce.evaluate(always, log, **options)):
        result = judge(log, **options)
        assert result.verdict == "inconclusive" and "zz is the next row's yy" in " ".join(result.reasons)
        assert judge(log, **options, as_is=True).verdict == "improved"


def test_a_flag_that_shuts_off_the_reward_is_no_leak_if_the_action_has_no_part_in_it():
    log = LOG.assign(open=1 * (WEATHER[1:] > 0)).eval("reward = open * (state**2 + 1)")
    assert not offce.read_log(log, state=["state", "open"]).reading.doubts


@pytest.mark.parametrize(("name", "sign", "warned"), [("fuel_cost", 1, True), ("loss", -1, False), ("sales", 1, False)])
def test_a_cost_that_is_given_as_the_reward(name, sign, warned):
    log = offce.read_log(LOG.assign(**{name: sign * LOG.reward.abs()}), reward=name)
    assert any(f"--cost {name}" in warning for warning in log.reading.warnings) == warned
