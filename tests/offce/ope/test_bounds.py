"""The joint bounds and the checks, on scores whose law is known."""

import numpy as np
import pytest
from scipy.special import ndtri

from offce.common.arrays import thinned
from offce.estimate.simulation import Rollouts
from offce.model.dataset import encode
from offce.ope.bounds import bootstrap
from offce.ope.drift import drift_gain, drift_score
from offce.ope.exploration import exploration_of
from offce.ope.support import support_of
from offce.problems.pitfalls import Pitfall

BLOCKS = np.arange(4000) // 20


def resampled(scores, other=0.0, blocks=BLOCKS):
    return bootstrap(scores, blocks, np.full(scores.shape[1], other), np.random.default_rng(0))


def margin(found):
    return ((found.estimates - found.lower(0.95)) / found.errors)[0]


def test_copies_cost_nothing_and_independent_candidates_cost_what_sidak_says():
    scores = np.random.default_rng(0).normal(size=(4000, 8))
    assert margin(resampled(scores[:, [0] * 8])) == pytest.approx(ndtri(0.95), abs=0.12)
    assert margin(resampled(scores)) == pytest.approx(ndtri(0.95 ** (1 / 8)), abs=0.12)


def test_errors_count_blocks_and_what_the_rows_do_not_show():
    scores = np.random.default_rng(0).normal(size=(200, 1))[BLOCKS]
    assert resampled(scores, 0.1).errors[0] == pytest.approx(np.hypot(200**-0.5, 0.1), rel=0.05)


def test_the_winners_curse_is_the_mean_of_the_greatest_error():
    found = resampled(np.random.default_rng(0).normal(size=(4000, 2)))
    assert found.selection_bias(np.zeros(2)) == pytest.approx((4000 * np.pi) ** -0.5, rel=0.15)
    assert found.selection_bias(np.array([0.0, 1.0])) == pytest.approx(0, abs=1e-9)


def test_rare_great_losses_fool_the_bound_less_than_they_do_students():
    rng, blocks = np.random.default_rng(0), np.arange(300) // 10
    found = [resampled(1 - rng.lognormal(-1.125, 1.5, (300, 1)), blocks=blocks) for _ in range(400)]
    ours, students = np.mean([(each.lower(0.95)[0] > 0, each.alone(0.95)[0] > 0) for each in found], axis=0)
    assert ours < students - 0.02  # both are over the nominal 0.05, with so few rows of so long a tail


def test_drift_is_told_from_a_real_effect():
    rng, slow = np.random.default_rng(0), np.linspace(-2, 2, 20_000)
    chance, noise = rng.normal(size=(2, 20_000))
    drift, error = drift_gain(chance, chance + noise)
    assert abs(drift) < 3 * error < 0.01
    assert drift_gain(chance + slow, slow + noise)[0] == pytest.approx(slow.var(), rel=0.05)


def test_the_drift_score_is_small_until_something_slow_moves_both():
    """Actions that wander while the outcomes do not are no drift."""
    rng, slow = np.random.default_rng(0), np.linspace(-1, 1, 600)[:, None]

    def score(confounding):
        actions = np.eye(3)[(rng.gumbel(size=(600, 3)) + slow * [1, 0, -1]).argmax(axis=1)]
        return drift_score(actions, rng.normal(size=600) + confounding * slow[:, 0])

    scores = [score(0) for _ in range(400)]
    assert 0.01 < np.mean(np.array(scores) > ndtri(0.95)) < 0.07
    assert score(1) > 5


def test_one_excursion_that_the_model_has_wrong_is_no_drift():
    actions, errors = np.random.default_rng(0).normal(size=(2, 50_000))
    actions[100:130], errors[100:130] = 1, 300
    assert drift_score(actions[:, None], errors) < 2.5


def test_a_late_effect_is_no_drift():
    actions = np.random.default_rng(0).normal(size=(5000, 1))
    errors = np.convolve(actions[:, 0], np.append(0, np.ones(30)))[:5000]
    assert drift_score(actions, errors + np.random.default_rng(1).normal(0, 20, 5000)) < 2.5


@pytest.mark.parametrize("continuous", [False, True])
def test_a_fixed_rule_is_told_from_one_that_varies(continuous):
    logs = (Pitfall(kind, continuous).record(1500, np.random.default_rng(0)) for kind in ("thresholds", "none"))
    fixed, varied = (exploration_of(encode(log)) for log in logs)
    assert (fixed.fixed, varied.fixed, varied.nearly_deterministic) == (True, False, False)


def excess_leverage(logged, visited):
    run = Rollouts(np.array([visited, visited]), None, None, None, np.zeros((1, len(visited))))
    return support_of(lambda states: states, logged).excess_leverage(run, 0.0)


def test_leverage_sees_states_that_break_the_logs_correlation():
    rng = np.random.default_rng(0)
    logged = rng.normal(size=(3000, 1)) + 0.1 * rng.normal(size=(3000, 2))
    assert excess_leverage(logged, logged[:500]) < 0.01 < 1 < excess_leverage(logged, logged[:500] * [1, -1])


@pytest.mark.parametrize("rows", [6000, 12_000, 117_000])
def test_a_long_log_of_hours_supports_every_hour(rows):
    hours = np.eye(24)[np.arange(rows) % 24]
    assert thinned(hours, 2400).sum(axis=0) == pytest.approx(100, abs=10)
    assert excess_leverage(hours, hours[:24]) < 0.01
