"""The usual estimators against closed forms, on a small MDP."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import offce
from offce import InputError
from offce.logs.log import Log

GAMMA = 0.9
MOVES = np.array([[[0.75, 0.25], [0.25, 0.75]], [[0.5, 0.5], [0.0, 1.0]]])  # state, action, next state
REWARDS = np.array([[0.0, 1.0], [2.0, -1.0]])
USUAL = np.array([[0.5, 0.5], [0.75, 0.25]])
TARGETS = {"eager": np.array([[0.1, 0.9], [0.8, 0.2]]), "idle": np.array([[1.0, 0.0], [0.0, 1.0]])}


def log_of(episodes, terminated=True):
    """From lists of (state, action, next state)."""
    states, actions, following = np.array([step for episode in episodes for step in episode]).T
    ends = np.concatenate([np.arange(len(episode)) == len(episode) - 1 for episode in episodes])
    columns = 1.0 * states[:, None], actions, REWARDS[states, actions], 1.0 * following[:, None]
    return Log(*columns, np.log(USUAL[states, actions]), ends & terminated, ends, (0, 1), ("s",), (), ("a",))


def every_episode():
    """Of two steps from state 0, each as often as its chance says. A mean over them is then an expectation."""
    episodes = []
    for first, middle, second in product(range(2), repeat=3):
        chance = USUAL[0, first] * MOVES[0, first, middle] * USUAL[middle, second]
        episodes += [[(0, first, middle), (middle, second, 0)]] * round(320 * chance)
    return [episodes[place] for place in np.random.default_rng(0).permutation(len(episodes))]


def two_step_value(chances):
    earned = (chances * REWARDS).sum(axis=1)
    return earned[0] + GAMMA * chances[0] @ MOVES[0] @ earned


def walk(length, seed):
    rng, state, steps = np.random.default_rng(seed), 0, []
    for pick, move in rng.random((length, 2)):
        action = int(pick < USUAL[state, 1])
        steps.append((state, action, state := int(move < MOVES[state, action, 1])))
    return log_of([steps], terminated=False)


def endless_value(chances, log):
    moves = np.einsum("sa,san->sn", chances, MOVES)
    values = np.linalg.solve(np.eye(2) - GAMMA * moves, (chances * REWARDS).sum(axis=1))
    return values[log.states[:, 0].astype(int)].mean()


def policies(log):
    return {
        name: offce.make_policy(lambda states, table=table: table[states.s], log, probabilities=True)
        for name, table in TARGETS.items()
    }


def compared(log, *estimators, **options):
    return offce.compare(policies(log), log, estimators=estimators, gamma=GAMMA, **options)


def test_importance_sampling_is_exact_on_a_log_that_holds_every_episode_in_proportion():
    gains = compared(log_of(every_episode()), "pdis", "wis").gains
    values = [*map(two_step_value, TARGETS.values())]
    assert gains.value.tolist() == pytest.approx(2 * values, abs=1e-6)
    assert (gains.value - gains.gain).tolist() == pytest.approx(4 * [two_step_value(USUAL)])


def test_importance_sampling_follows_its_formulas_where_episodes_differ_in_length():
    episodes = 14 * [[(0, 1, 1), (1, 0, 0)], [(0, 0, 0)]]
    first, second, short = 0.9 / 0.5, 0.9 / 0.5 * 0.8 / 0.75, 0.1 / 0.5
    plain = (first * 1 + GAMMA * second * 2) / 2
    weighted = first * 1 / (first + short) + GAMMA * second * 2 / (second + short)
    gains = compared(log_of(episodes), "pdis", "wis").gains
    assert gains[gains.policy == "eager"].value.tolist() == pytest.approx([plain, weighted], abs=1e-6)


def test_importance_sampling_of_normal_actions_gives_the_normal_mean():
    rng = np.random.default_rng(0)
    push = rng.normal(1, 3, 4000)
    density = np.exp(-((push - 1) ** 2) / 18) / (18 * np.pi) ** 0.5
    table = {"state": rng.normal(size=4000), "action": push, "reward": push**2, "propensity": density}
    log = offce.read_log(pd.DataFrame(table).assign(terminated=True))
    policy = offce.make_policy(lambda states: (2.0, 1.5), log, probabilities=True)
    values = offce.compare([policy], log, estimators=["pdis", "wis"], gamma=0).gains.value
    assert values.tolist() == pytest.approx(2 * [2.0**2 + 1.5**2], rel=0.05)


def test_every_other_estimator_finds_the_values_of_an_endless_run():
    log = walk(6000, 0)
    truth = [endless_value(table, log) for table in TARGETS.values()]
    comparison = compared(log, "fqe", "lstd", "model", "default")
    assert comparison.gains.value.tolist() == pytest.approx(4 * truth, abs=0.04 * np.ptp(truth))
    accuracy = comparison.accuracy(truth)
    assert accuracy.rank_correlation.tolist() == pytest.approx(4 * [1]) and not accuracy.regret.any()
    assert comparison.accuracy(truth[::-1]).regret.tolist() == 4 * [1]


def test_paired_intervals_hold_about_as_often_as_they_say():
    held = []
    for seed in range(40):
        truth = [endless_value(table, log := walk(1000, seed)) for table in TARGETS.values()]
        held.append(compared(log, "lstd", confidence=0.8).accuracy(truth).interval_coverage[0])
    assert 0.62 <= np.mean(held) < 1


def test_a_policy_differs_from_itself_by_nothing():
    log = walk(500, 0)
    same = policies(log)["idle"]
    table = offce.compare([same, same], log, estimators=["pdis", "wis", "fqe", "lstd"], gamma=GAMMA).differences
    assert np.abs(table[["difference", "low", "high"]].to_numpy()).max() < 1e-6


def test_the_command_prints_and_scores_rules(cli, saved, monkeypatch, tmp_path):
    log = walk(800, 0)
    saved(pd.DataFrame({"state": log.states[:, 0], "action": log.actions, "reward": log.rewards}))
    saved("def swing(s):\n    return 1 - s.state\ndef sit(s):\n    return s.state\n", "two_rules.py")
    monkeypatch.syspath_prepend(tmp_path)
    line = "compare", "two_rules:swing", "two_rules:sit", "log.csv", "--gamma", "0.9"
    status, out, _ = cli(*line, "--truth", "9", "-3")
    assert status == 0 and "two_rules:swing - two_rules:sit" in out and "rank correlation" in out
    content = json.loads(cli(*line, "--json", "--estimators", "fqe", "default")[1])
    assert [each["estimator"] for each in content["differences"] if each["low"] > 0] == ["fqe", "default"]
    for wrong in (("compare", "log.csv"), (*line, "--truth", "1")):
        status, _, err = cli(*wrong)
        assert (status, len(err.splitlines())) == (2, 1)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda states: [0.5, 0.6], "sum to 1"),
        (lambda states: [0.2, 0.3, 0.5], "shape"),
        (lambda states: {"7": 1.0}, "which the log lacks"),
        (lambda states: [np.nan, 1], "NaN"),
    ],
)
def test_wrong_probabilities_are_refused(function, cause):
    with pytest.raises(InputError, match=cause):
        offce.make_policy(function, walk(50, 0), probabilities=True)


def test_a_policy_from_a_function_acts_with_or_without_probabilities():
    log = walk(50, 0)
    by_name = offce.make_policy(
        lambda states: pd.DataFrame({1: states.s / 4, 0: 1 - states.s / 4}), log, probabilities=True
    )
    assert by_name.probabilities([[0], [1]]).tolist() == [[1, 0], [0.75, 0.25]]
    assert offce.make_policy(lambda states: 1 - states.s, log).act([[0], [1]]).tolist() == [1, 0]


@pytest.mark.parametrize("length", [20, 600])
def test_truncation_and_the_rewards_level_make_no_gain_where_actions_do_nothing(length):
    rng = np.random.default_rng(0)
    table = {"state": rng.normal(size=600), "action": rng.integers(2, size=600), "reward": rng.normal(101, 0.1, 600)}
    log = offce.read_log(pd.DataFrame(table).assign(episode=np.arange(600) // length, propensity=0.5))
    policy = offce.make_policy(lambda states: [0.4, 0.6], log, probabilities=True)
    gains = offce.compare([policy], log, estimators=["wis", "fqe", "lstd"], gamma=0.95).gains
    assert gains.value.tolist() == pytest.approx(3 * [101 / 0.05], abs=1.5) and gains.gain.abs().max() < 1


def test_a_truncated_episode_hands_its_share_to_those_that_go_on():
    ended, cut, whole = [(0, 0, 0)], [(0, 1, 1)], [(0, 1, 1), (1, 0, 0)]
    log = log_of(12 * [ended, cut, whole])
    log = replace(log, terminated=np.tile([True, False, False, True], 12))
    gains = compared(log, "pdis", start_states="first").gains
    assert (gains.value - gains.gain)[0] == pytest.approx(2 / 3 * (1 + GAMMA * 2))


def test_there_is_no_figure_where_there_can_be_none():
    assert compared(walk(300, 0), "pdis", start_states="first").gains.low.isna().all()
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 3)), columns=["state", "dial", "reward"])
    log = offce.read_log(table.assign(switch=rng.choice(["on", "off"], 200)), action=["dial", "switch"])
    comparison = offce.compare([lambda states: {"dial": 0, "switch": "on"}], log, estimators=["pdis", "wis"], gamma=0.5)
    assert comparison.gains.gain.isna().all()
