import math
from dataclasses import replace

import numpy as np
import pytest
from toys import SmallMDP

from offce import InputError
from offce.estimate.action_value import action_value
from offce.estimate.automatic import evaluator
from offce.estimate.state_value import LSTD, TD
from offce.learn import PolicySearch
from offce.model.behaviour import with_observed_frequencies
from offce.search.cross_entropy import CrossEntropy
from offce.task import Objective

PROBLEM = SmallMDP(performance="square")
TASK = PROBLEM.task
CANDIDATES = np.random.default_rng(0).normal(0, 0.7, (3, 8))


def simulate(length, problem=PROBLEM):
    return problem.simulate(problem.task.behaviour, length, np.random.default_rng(5))


def episodic(length):
    log, rng = simulate(length), np.random.default_rng(2)
    terminated = rng.random(length) < 0.05
    return replace(log, terminated=terminated, episode_ends=log.episode_ends | terminated | (rng.random(length) < 0.05))


def plain_steps(log, w, features, lam):
    """Each transition with the trace of the paper's form."""
    phi, trace, kept = TASK.features(features), 0.0, 0.0
    ratios = TASK.policy(w).probabilities(log.states)[np.arange(len(log)), log.actions] / np.exp(log.log_propensities)
    for t, (here, there, ratio) in enumerate(zip(phi(log.states), phi(log.next_states), ratios, strict=True)):
        trace = kept * trace + here
        yield trace, here, there * (not log.terminated[t]), ratio, log.rewards[t]
        kept = TASK.gamma * lam * ratio * (not log.episode_ends[t])


def plain_lstd(log, w, features, lam, form, ridge):
    """x before each step, and after the last."""
    size = TASK.features(features).size
    matrix, vector, history = ridge * len(log) * np.eye(size), np.zeros(size), [np.zeros(size)]
    for trace, here, there, ratio, reward in plain_steps(log, w, features, lam):
        matrix += np.outer(trace, (ratio if form == "weighted" else 1) * here - TASK.gamma * ratio * there)
        vector += trace * ratio * reward
        history.append(np.linalg.solve(matrix, vector))
    return np.array(history)


@pytest.mark.parametrize("features", ["default", "one_hot"])
@pytest.mark.parametrize("form", ["paper", "weighted"])
@pytest.mark.parametrize("lam", [0.0, 0.7])
def test_final_average_matches_a_plain_loop_over_episodes(features, form, lam):
    log = episodic(300)
    values = [
        TASK.features(features)(log.states) @ plain_lstd(log, w, features, lam, form, 1e-4)[-1] for w in CANDIDATES
    ]
    scores = LSTD(TASK, log, features=features, lam=lam, form=form, ridge=1e-4, guarded=False)(CANDIDATES)
    assert scores == pytest.approx(np.square(values).mean(axis=1), rel=1e-9)


@pytest.mark.parametrize("form", ["paper", "weighted"])
def test_running_average_matches_algorithm_1(form):
    log = simulate(200)
    onward = TASK.features()(log.next_states)
    values = [(onward * plain_lstd(log, w, "default", 0.4, form, 1e-3)[:-1]).sum(axis=1) for w in CANDIDATES]
    scores = LSTD(TASK, log, lam=0.4, form=form, average="running", ridge=1e-3, guarded=False)(CANDIDATES)
    assert scores == pytest.approx(np.square(values).mean(axis=1), rel=1e-8)


def test_td_matches_a_plain_loop():
    log, x = episodic(200), np.zeros(4)
    for trace, here, there, ratio, reward in plain_steps(log, CANDIDATES[0], "one_hot", 0.5):
        x += 0.1 * trace * (ratio * reward + TASK.gamma * ratio * x @ there - x @ here)
    td = TD(TASK, log, features="one_hot", lam=0.5, step_size=0.1, step_decay=0)
    assert td.values(CANDIDATES[0], PROBLEM.states) == pytest.approx(x, rel=1e-10)


@pytest.mark.parametrize(("method", "noise"), [("lstd", 0.01), ("td", 0.05), ("action_value", 0.01)])
def test_one_hot_features_give_the_true_value(method, noise):
    scorer = evaluator(TASK, simulate(200_000), method=method, features="one_hot")
    for w in CANDIDATES:
        assert scorer.values(w, PROBLEM.states) == pytest.approx(PROBLEM.value(TASK.policy(w)), rel=noise)


def test_the_estimate_tends_to_the_surrogate_objective():
    expected = [PROBLEM.surrogate(TASK.policy(w), 0.3) for w in CANDIDATES]
    assert LSTD(TASK, simulate(300_000), lam=0.3, guarded=False)(CANDIDATES) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("make", [LSTD, action_value])
def test_a_start_state_objective_is_the_value_there(make):
    problem = SmallMDP(start=2)
    score = make(problem.task, simulate(100_000, problem), features="one_hot")(CANDIDATES)[0]
    assert score == pytest.approx(problem.value(problem.task.policy(CANDIDATES[0]))[2], rel=0.015)


@pytest.mark.parametrize("method", ["lstd", "td", "action_value"])
def test_a_score_does_not_depend_on_the_batch_around_it(method):
    scorer, batch = evaluator(TASK, simulate(500), method=method), np.random.default_rng(1).normal(size=(37, 8))
    assert scorer(batch).tolist() == [scorer(w[None])[0] for w in batch]


def test_performance_functions_may_take_arrays_or_single_numbers():
    values = np.array([[4.0, 9.0], [-1.0, 0.25]])
    assert Objective("numpy.abs", 2)(values).tolist() == [[8, 18], [2, 0.5]]
    np.testing.assert_array_equal(Objective(math.sqrt)(values), [[2, 3], [np.nan, 0.5]])
    assert Objective(lambda value: 1 if value > 3 else 0)(values).tolist() == [[1, 1], [0, 0]]
    with pytest.raises(InputError, match="no performance function 'cube'"):
        Objective("cube")


def test_candidates_that_leave_the_data_rank_last_and_by_how_far():
    only_waits = np.repeat([6.0, -6.0], 4)
    scorer = LSTD(TASK, PROBLEM.simulate(only_waits, 500, np.random.default_rng(0)), features="one_hot")
    candidates = np.outer([1, -0.1, -0.5, -1], only_waits)
    assert np.isnan(scorer.estimates(candidates)).tolist() == [False, True, True, True]
    assert (np.diff(scorer(candidates)) < 0).all()


@pytest.mark.parametrize(("reward", "reason"), [(0.0, "no_reward_in_log"), (2.0, "constant_reward")])
def test_a_log_with_nothing_to_learn_returns_the_behaviour_policy(reward, reason):
    log = replace(simulate(100), rewards=np.full(100, reward))
    outcome = PolicySearch(CrossEntropy, evaluator).learn(TASK, log, np.random.default_rng(0))
    assert (outcome.stop_reason, outcome.curve[-1].policy.w.tolist()) == (reason, TASK.behaviour.tolist())


def test_observed_frequencies_replace_only_propensities_that_ignore_the_state():
    by_state, uniform = simulate(100), PROBLEM.simulate(np.zeros(8), 100, np.random.default_rng(0))
    assert with_observed_frequencies(by_state) is by_state
    inverse = np.exp(-with_observed_frequencies(uniform).log_propensities)
    assert np.bincount(uniform.actions, inverse) == pytest.approx([100, 100])


def test_the_control_variate_keeps_the_limit_and_lowers_the_error():
    problem = SmallMDP(size=12)
    problem.payoffs = problem.payoffs + 5 * (np.arange(12) % 2)[:, None, None]  # beyond two smooth features
    task = problem.task
    pair = np.array([np.random.default_rng(0).normal(size=24), task.behaviour])
    logs = [problem.simulate(task.behaviour, 2000, np.random.default_rng(seed)) for seed in range(40)]
    plain, controlled = (
        np.array([LSTD(task, log, guarded=False, control_variate=on)(pair) for log in logs]) for on in (False, True)
    )
    assert controlled.mean(axis=0) == pytest.approx([problem.surrogate(task.policy(w), 0) for w in pair], rel=0.01)
    assert np.diff(controlled).std() < 0.8 * np.diff(plain).std()


def test_weighting_by_the_target_gives_the_true_objective_on_a_table():
    problem = SmallMDP(performance="square", gamma=0.1)
    task = problem.task = replace(problem.task, feature_sets={"default": problem.task.features("one_hot")})
    log, w = problem.simulate(task.behaviour, 300_000, np.random.default_rng(0)), np.repeat([3.0, -3.0], 4)
    truth = problem.truth(task.policy(w)).objective
    errors = [
        abs(LSTD(task, log, weighting=weighting)(w[None])[0] / truth - 1) for weighting in ("target", "behaviour")
    ]
    assert errors[0] < 0.01 < errors[1]
