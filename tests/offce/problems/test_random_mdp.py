import numpy as np
import pytest
from scipy.stats import binom

from offce.problems.random_mdp import RandomMDP
from sweeps.run import sweep

# From an independent implementation: the behaviour policy, then all mass on each group of actions.
OBJECTIVES = {
    "printed": [
        4.0617873996856435,
        3.71074398993145,
        4.537819651652416,
        4.494093663007511,
        4.226711132299723,
        3.327169121621694,
    ],
    "spread": [
        36.75502845475445,
        34.10934010468797,
        40.5107873096625,
        41.91819409324571,
        37.16455636430524,
        30.530994730714,
    ],
}


@pytest.mark.parametrize("features", OBJECTIVES)
def test_exact_figures(features):
    problem = RandomMDP(features=features)
    policies = map(problem.task.policy, [problem.task.behaviour, *1e6 * np.eye(5)])
    assert [problem.truth(policy).objective for policy in policies] == pytest.approx(OBJECTIVES[features], rel=1e-9)
    assert problem.behaviour_truth.value == pytest.approx(19.254156307321345, rel=1e-10)
    assert problem.best_objective >= max(OBJECTIVES[features]) - 1e-9


def test_transitions_are_binomial(random_mdp):
    rng = np.random.default_rng(0)
    rng.uniform(1, 4, 500)
    expected = binom.pmf(np.arange(500), 499, rng.random((500, 30))[17, 4])
    assert random_mdp.transitions()[[17 * 30 + 4]].toarray()[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("length", "seeds", "least"), [(1000, 10, 0.6), (20_000, 3, 0.95)])
def test_the_default_search_wins_most_of_the_possible_gain(length, seeds, least, tmp_path, no_figures):
    overrides = f"log.length={length}", f"seeds={seeds}", "algos=[offce]", "budget=600", f"out={tmp_path}", "ray=off"
    assert sweep("+exp=random_mdp", *overrides).runs.gain_share.mean() >= least
