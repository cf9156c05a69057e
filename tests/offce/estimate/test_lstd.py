import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toys import SmallMDP

import offce

# One trajectory and its solutions, from an independent implementation.
PATH = np.array([[9, 7, 6, 8, 1, 3, 9, 5, 2, 2, 8, 4, 7], [6, 9, 7, 3, 3, 8, 1, 8, 8, 5, 3, 3, 3]]).T / 4
REWARDS = np.array([3, 0, 0, 0, 1, 0, 0, 3, 2, 2, 1, 1.0])
RATIOS = np.array([3, 7, 4, 2, 6, 2, 7, 5, 1, 1, 4, 1]) / 4
SOLUTIONS = [
    ("paper", 0.0, [1.7543295622453998, 1.1200753843444395]),
    ("paper", 0.5, [1.6884522243471765, 0.6207698484064471]),
    ("paper", 1.0, [1.7489843743260738, 0.4991863045935724]),
    ("weighted", 0.0, [1.5907548279175447, 1.7550922888253888]),
    ("weighted", 0.5, [1.6767226919443934, 1.3826490195729408]),
    ("weighted", 1.0, [2.2982536285133444, 1.8847673579884674]),
]
GOOD = {"features": PATH[:-1], "next_features": PATH[1:], "rewards": REWARDS, "ratios": RATIOS, "gamma": 0.9, "lam": 0}


@pytest.mark.parametrize(("form", "lam", "x"), SOLUTIONS)
def test_reference_solutions(form, lam, x):
    assert offce.lstd(**GOOD | {"lam": lam, "form": form}) == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize("form", ["paper", "weighted"])
@pytest.mark.parametrize("lam", [0.0, 0.6])
def test_a_long_log_reaches_theorem_1(form, lam):
    problem = SmallMDP(size=5)
    task, rng = problem.task, np.random.default_rng(1)
    target, log = task.policy(rng.normal(size=10)), problem.simulate(task.behaviour, 400_000, rng)
    ratios = target.probabilities(log.states)[np.arange(len(log)), log.actions] / np.exp(log.log_propensities)
    features = task.features()
    x = offce.lstd(features(log.states), features(log.next_states), log.rewards, ratios, gamma=0.7, lam=lam, form=form)
    limit = problem.lstd_limit(target, lam)
    assert x == pytest.approx(limit, rel=0.015)
    assert problem.lstd_limit(task.policy(task.behaviour), lam) != pytest.approx(limit, rel=0.03)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.floats(0, 1), st.sampled_from(["paper", "weighted"]))
def test_lambda_one_on_policy_is_regression_on_returns(seed, gamma, form):
    rng = np.random.default_rng(seed)
    features, rewards, ends = rng.normal(size=(60, 3)), rng.normal(size=60), rng.random(60) < 0.2
    ends[-1] = True
    returns = np.zeros(61)
    for t in reversed(range(60)):
        returns[t] = rewards[t] + gamma * returns[t + 1] * (not ends[t])
    onward = np.roll(features, -1, axis=0) * ~ends[:, None]
    x = offce.lstd(features, onward, rewards, np.ones(60), gamma=gamma, lam=1, form=form, episode_ends=ends)
    assert x == pytest.approx(np.linalg.lstsq(features, returns[:-1])[0], abs=1e-9)


def test_rows_of_ratios_are_solved_each_as_if_alone():
    rows = np.random.default_rng(0).uniform(0.2, 2, (5, 12))
    alone = [offce.lstd(**GOOD | {"ratios": row, "lam": 0.5}) for row in rows]
    assert offce.lstd(**GOOD | {"ratios": rows, "lam": 0.5}) == pytest.approx(np.array(alone), abs=1e-12)


def test_a_repeated_feature_changes_no_value():
    doubled = PATH[:, [0, 1, 1]]
    x = offce.lstd(**GOOD | {"features": doubled[:-1], "next_features": doubled[1:]})
    assert doubled @ x == pytest.approx(PATH @ SOLUTIONS[3][2])


def test_the_ridge_is_added_to_the_mean():
    assert offce.lstd(np.ones((7, 1)), np.ones((7, 1)), [3] * 7, [1] * 7, gamma=0.5, lam=0, ridge=1) == pytest.approx(2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rewards": REWARDS[1:]}, "rewards must have one entry"),
        ({"next_features": PATH}, "share a shape"),
        ({"ratios": -RATIOS}, "not negative"),
        ({"ratios": RATIOS * np.nan}, "NaN"),
        ({"gamma": 1.5}, "gamma"),
        ({"form": "printed"}, "form"),
        ({"ratios": RATIOS * 1e300, "lam": 1}, "overflowed"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(offce.InputError, match=cause):
        offce.lstd(**GOOD | change)
