import numpy as np
import pandas as pd
import pytest
from scipy import stats

import analysis
from offce import InputError

SCORES = {
    name: np.random.default_rng(seed).gamma(2, size, (8, 5)) for name, seed, size in (("a", 1, 0.4), ("b", 2, 0.3))
}
SCORES["c"] = SCORES["b"][::-1] + 0.01
RUNS = pd.DataFrame(
    [(name, seed, f"task {task}", score) for name in SCORES for (seed, task), score in np.ndenumerate(SCORES[name])],
    columns=["algo", "seed", "experiment", "gain_share"],
).sample(frac=1, random_state=0)

# What rliable 1.2.0 gives for the scores of a, with 20,000 resamples.
RLIABLE = {
    "aggregates": {
        "median": (0.6961303973, 0.535, 0.812),
        "iqm": (0.6146055747, 0.501, 0.744),
        "mean": (0.6942722896, 0.572, 0.826),
        "optimality_gap": (0.3818172169, 0.299, 0.464),
    },
    "profile": [[0.9, 0.6, 0.2], [0.8, 0.45, 0.1], [0.975, 0.75, 0.325]],
    "improvement": 0.5125,
}


def test_aggregates_and_their_intervals_are_rliables():
    table = analysis.aggregate(RUNS).query("algo == 'a'").set_index("statistic")
    for name, (estimate, low, high) in RLIABLE["aggregates"].items():
        assert table.estimate[name] == pytest.approx(estimate, abs=1e-9)
        assert (table.low[name], table.high[name]) == pytest.approx((low, high), abs=0.05 * (high - low))


def test_the_profile_is_rliables():
    table = analysis.performance_profile(RUNS, thresholds=[0.25, 0.5, 1.0]).query("algo == 'a'")
    assert table.share.tolist() == pytest.approx(RLIABLE["profile"][0])
    assert pytest.approx(np.array(RLIABLE["profile"][1:]), abs=0.026) == table[["low", "high"]].to_numpy().T


def test_the_probability_of_improvement_is_rliables_and_warns_if_it_pools_tasks():
    found = analysis.probability_of_improvement(RUNS, "a", "b", "gain_share", by="experiment")
    assert found == pytest.approx(RLIABLE["improvement"])
    with pytest.warns(UserWarning, match="pooled"):
        analysis.probability_of_improvement(RUNS, "a", "b", "gain_share")


def test_paired_tests_are_students_with_holms_correction():
    lifts = {"a": 0.3, "b": 0.0, "c": 0.1}
    table = analysis.paired_tests(RUNS.assign(gain_share=RUNS.gain_share + RUNS.algo.map(lifts))).sort_values("p")
    means = {name: scores.mean(axis=1) + lifts[name] for name, scores in SCORES.items()}
    p = [stats.ttest_rel(means[row.algo], means[row.against]).pvalue for row in table.itertuples()]
    assert table.p.tolist() == pytest.approx(p)
    assert table.p_holm.tolist() == pytest.approx([3 * p[0], max(3 * p[0], 2 * p[1]), max(2 * p[1], p[2])])


def test_one_seed_has_no_interval_and_a_normalised_score_counts_up_to_100():
    runs = RUNS.query("seed == 0").assign(normalised_score=40.0)
    table = analysis.aggregate(runs, "normalised_score")
    assert table.low.isna().all() and set(table.query("statistic == 'optimality_gap'").estimate) == {60}


def test_a_missing_run_or_a_pooled_grid_is_refused():
    with pytest.raises(InputError, match="b has no gain_share for seed 3 of experiment=task 2"):
        analysis.aggregate(RUNS.query("not (algo == 'b' and seed == 3 and experiment == 'task 2')"))
    with pytest.raises(InputError, match="several runs for one seed"):
        analysis.aggregate(pd.concat([RUNS, RUNS], ignore_index=True))
