"""Effects that come late, and effects that change during the log."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import offce
from offce.fitting.choice import DRIFTS
from offce.fitting.finding import plan_fit
from offce.fitting.inputs import Method, Request
from offce.fitting.preparation import prepare
from offce.model.late_effects import late_effects
from offce.ope.change import change_point, without_level
from offce.ope.drift import drift_score
from offce.problems.pitfalls import Pitfall


def idle_plant(seed=0, rows=4000, amounts=False, tabular=False):
    """A log whose actions do nothing yet, and how far each one boosts."""
    rng = np.random.default_rng(seed)
    state = lfilter([0.6], [1, -0.8], rng.normal(size=rows))
    action = rng.uniform(size=rows) if amounts else rng.choice(["boost", "idle", "normal"], rows)
    log = pd.DataFrame({"state": np.sign(state) if tabular else state, "action": action})
    return log.assign(reward=rng.normal(0.3 * log.state, 0.3)), action if amounts else 1.0 * (action == "boost")


def with_effect(log, boost, by_lag):
    return log.assign(reward=log.reward + lfilter(by_lag, [1], boost))


def boosting(policy, log):
    controller = policy.controller(0)
    actions = np.array([controller.act(state) for state in log.state[:200]])[100:]
    return np.mean(actions == "boost") if policy.actions else actions.mean()


def reach(log, tabular=False):
    found = late_effects(log, log, tabular)
    return found and found.reach


@pytest.mark.parametrize("kind", [{}, {"amounts": True}, {"tabular": True}], ids=str)
@pytest.mark.parametrize("lag", [2, 12, 50])
def test_a_late_effect_is_found_at_its_own_step(kind, lag):
    log = with_effect(*idle_plant(**kind), [0.4, *[0] * (lag - 1), -0.5])
    assert reach(offce.read_log(log), "tabular" in kind) == lag


def test_an_effect_that_is_faint_at_each_step_and_one_on_the_state_are_found():
    log, boost = idle_plant()
    assert 30 <= reach(offce.read_log(with_effect(log, boost, [0] * 10 + [-0.04] * 30))) <= 54
    assert 20 <= reach(offce.read_log(log.assign(state=log.state + lfilter([0] * 21 + [1], [1, -0.8], boost)))) <= 30


@pytest.mark.parametrize("kind", ["none", "drift", "slow_state", "heavy_tails", "thresholds"])
def test_neither_chance_nor_a_slow_cause_passes_for_a_late_effect(kind):
    logs = [Pitfall(kind, amounts=seed % 2 == 0).record(2000, np.random.default_rng(seed)) for seed in range(8)]
    assert not any(map(reach, logs))


def test_actions_that_only_foretell_an_outcome_have_no_late_effect():
    """The target is drawn afresh at a step that the state does not show, and the rule's force grows with that step."""
    rng, steps = np.random.default_rng(0), np.tile(np.arange(100), 200)
    target = rng.normal(size=400).repeat(50)
    action = rng.normal(target * np.cos(steps / 25), 0.3)
    log = {"state": target, "action": action, "reward": rng.normal(action), "truncated": steps == 99}
    assert reach(offce.read_log(log)) is None


@pytest.mark.slow
@pytest.mark.parametrize(("now", "lag", "late", "right"), [(0.4, 12, -1.6, 0), (-0.3, 25, 1.6, 1)])
def test_the_policy_and_the_headline_count_a_late_effect(now, lag, late, right):
    """The share won varies from log to log, since 25 boosts in a row lie far beyond any. So three are averaged."""
    by_lag, gains = [now, *[0] * (lag - 1), late], []
    for seed in (1, 2, 3):
        log, boost = idle_plant(seed)
        result = offce.fit(with_effect(log, boost, by_lag), gamma=0.98)
        truth, best = ((now + late) * (share - boost.mean()) for share in (boosting(result.policy, log), right))
        assert result.decision == "deploy" and result.effect.low < truth
        gains.append((truth, best, result.effect.gain))
    first_truth, _, first_headline = gains[0]
    assert first_truth == pytest.approx(first_headline, rel=0.4)
    mean_truth, mean_best, mean_headline = np.mean(gains, axis=0)
    assert 0.7 * mean_best < mean_truth == pytest.approx(mean_headline, rel=0.4)
    later = with_effect(*idle_plant(4), by_lag)
    assert offce.evaluate(result.policy, later).effect.gain == pytest.approx(truth, rel=0.4)


@pytest.mark.slow
def test_a_cost_too_late_for_the_discount_is_still_no_reason_for_a_trial():
    result = offce.fit(with_effect(*idle_plant(), [0.4, *[0] * 47, -1.6]), gamma=0.95, effort="quick")
    assert result.decision == "keep"


def test_a_table_holds_an_effect_that_is_a_little_late():
    log, boost = idle_plant(tabular=True)
    log = with_effect(log, boost, [-0.4, 0, 1.2])
    truth = pytest.approx(0.8 * (1 - boost.mean()), abs=0.08)
    assert offce.evaluate(lambda states: "boost", log, gamma=0.9).effect.gain == truth
    result = offce.fit(log, gamma=0.9, start_states=pd.DataFrame({"state": [-1.0]}))
    assert (result.settings["model"], result.policy.history, result.decision) == ("table", 2, "deploy")
    assert boosting(result.policy, log) > 0.9


def test_a_table_that_needs_a_summary_is_sampled_for_an_ensemble():
    log = offce.read_log(with_effect(*idle_plant(rows=30_000, tabular=True), [0.4, *[0] * 19, -1]))
    prepared = prepare(log, Request(0.9, "identity", "visited", "auto", "auto"), Method(effort="quick"))
    assert (prepared.kind, len(prepared.dataset.log), prepared.lags.summary.steps) == ("ensemble", 20_000, 26)


def test_a_late_effect_that_the_given_history_cannot_hold_bars_the_bound():
    result = offce.fit(with_effect(*idle_plant(tabular=True), [0.4, 0, 0, -0.8]), gamma=0.9, history=0)
    assert not result.bounded and "about 3 steps later" in result.reasons[0]


@pytest.mark.slow
def test_the_imitation_does_not_copy_its_last_action():
    """Operators steer the level to 0, but now and then set the valve at random; either way they hold it for long."""
    rng, level, valve, rows = np.random.default_rng(0), 0.0, 0.0, []
    for _ in range(6000):
        valve = rng.normal(-0.5 * level, 0.3) if rng.random() < 0.05 else valve
        rows.append((level, valve, -(level**2)))
        level = 0.9 * level + 0.1 * valve + rng.normal(0, 0.3)
    log = offce.read_log(pd.DataFrame(rows, columns=["state", "action", "reward"]))
    prepared = prepare(log, Request(0.9, "identity", "visited", "auto", "auto"), Method(history=1, effort="quick"))
    setup, plan = plan_fit(prepared)
    training = setup.train(np.ones(len(log), bool), rng)
    states = prepared.dataset.log.states

    def copying(policy):
        return np.mean(policy.likeliest(states + np.array([0, 0, 0.1])) - policy.likeliest(states)) / 0.1

    assert copying(training.behaviour) > 0.8
    assert copying(plan.sources[0](training, rng)[0].policy) == 0


@pytest.mark.parametrize("cut", [200, 2000, 3800])
def test_a_change_point_is_placed(cut):
    series = np.random.default_rng(0).normal(size=(4000, 3))
    series[cut:, 1] += 0.7
    assert change_point(series, np.ones_like(series), 0.0) == pytest.approx(cut, abs=30)
    assert change_point(series, np.ones_like(series), 1.0) is None


def test_noise_is_seldom_a_change_though_it_be_slow_or_skewed():
    rng = np.random.default_rng(0)
    noises = rng.normal(size=(100, 2000, 3))
    for series in (noises, lfilter([1], [1, -0.9], noises, axis=1), np.exp(2 * noises)):
        assert sum(change_point(each, np.ones_like(each), 0.0) is not None for each in series) <= 4


def test_wider_actions_are_no_change_of_effect_but_a_new_slope_is():
    rng, later = np.random.default_rng(0), np.arange(4000)[:, None] >= 3000
    moves, noise = rng.normal(size=(4000, 1)) * np.where(later, 3, 1), rng.normal(size=(4000, 1))
    assert change_point(moves * (0.5 * moves + noise), moves**2, 0.0) is None
    assert change_point(moves * (0.5 * later * moves + noise), moves**2, 0.0) == pytest.approx(3000, abs=100)


def test_a_creeping_level_is_no_change_of_effect():
    rng, time = np.random.default_rng(0), np.linspace(-1, 1, 4000)
    moves, errors = rng.normal(0.5, 1, 4000), rng.normal(time, 1)
    plain, centred = ((each * errors)[:, None] for each in (moves, without_level(moves)))
    assert change_point(plain, np.ones_like(plain), 0.0) and not change_point(centred, np.ones_like(plain), 0.0)


def turned(before, after, at, **kind):
    log, boost = idle_plant(**kind)
    return log.assign(reward=log.reward + boost * np.where(log.index < at, before, after))


@pytest.mark.parametrize(
    ("before", "after", "at"), [(1, -0.4, 2000), (1, -0.4, 3400), (-0.4, 0.5, 2800), (1, 0.3, 2000)]
)
@pytest.mark.parametrize("gamma", [0, 0.9])
def test_the_decision_is_about_the_effect_as_it_is_now(before, after, at, gamma):
    log = turned(before, after, at, tabular=True)
    result = offce.fit(log, gamma=gamma)
    assert result.settings["searched_transitions"] == pytest.approx(4000 - at, abs=40)
    assert (result.decision, boosting(result.policy, log)) == ("deploy", pytest.approx(1.0 * (after > 0), abs=0.1))
    assert result.effect.gain == pytest.approx(after * ((after > 0) - 1 / 3), abs=0.08)  # three standard errors
    assert any("changed during the log" in reason for reason in result.reasons)
    assert offce.evaluate(lambda states: "boost", log, gamma=gamma).effect.gain == pytest.approx(
        after * 2 / 3, abs=0.08
    )


@pytest.mark.slow
def test_an_effect_that_has_turned_is_found_through_an_ensemble_too():
    log = turned(1, -0.4, 2000)
    assert boosting(offce.fit(log, gamma=0.95, effort="quick").policy, log) < 0.1


def test_a_change_at_the_very_end_means_keep():
    result = offce.fit(turned(1, -1, 3880, tabular=True), gamma=0.9)
    assert (result.decision, result.bounded) == ("keep", False)
    assert "before the log's end" in result.reasons[0]


@pytest.mark.parametrize("unix", [False, True])
def test_where_sites_ran_side_by_side_now_goes_by_their_dates(unix):
    log = turned(1, -0.4, 2000, tabular=True)
    log = log.assign(episode=log.index % 10, date=pd.Timestamp("2024-01-01") + pd.to_timedelta(log.index // 10, "D"))
    if unix:
        log["date"] = 1_700_000_000 + 86_400 * (log.index // 10)
    result = offce.fit(log.sort_values(["episode", "date"]), gamma=0.5, ends="truncated")
    assert (result.decision, boosting(result.policy, log)) == ("deploy", pytest.approx(0, abs=0.1))
    assert result.log.digest() == offce.read_log(log.sort_values(["episode", "date"]), ends="truncated").digest()


def test_a_wandering_level_is_no_drift_where_the_actions_are_random():
    rng = np.random.default_rng(0)
    levels = lfilter([0.1], [1, -0.995], rng.normal(size=(50, 3000)))
    assert sum(drift_score(rng.normal(size=(3000, 1)), rng.normal(level, 0.3)) > 2.5 for level in levels) == 0
    assert all(drift_score(rng.normal(level)[:, None], rng.normal(level)) > 2.5 for level in levels)


@pytest.mark.slow
@pytest.mark.parametrize(("amounts", "seed"), [(True, 0), (False, 1)])
def test_a_long_history_does_not_hide_drift(amounts, seed):
    log = Pitfall("drift", amounts).record(1500, np.random.default_rng(seed))
    result = offce.fit(log, gamma=0.8, history=16, effort="quick")
    assert DRIFTS in result.reasons
    assert result.verdict != "improved"


@pytest.mark.slow
def test_operators_who_hold_their_action_and_an_effect_that_comes_late_are_no_drift():
    rng = np.random.default_rng(0)
    action = lfilter([0.6], [1, -0.8], rng.normal(size=3000))
    log = {"state": rng.normal(size=3000), "action": action, "reward": rng.normal(np.roll(action, 3))}
    assert offce.fit(log, gamma=0.8, history=4, effort="quick").verdict == "improved"
