import numpy as np
import pytest
from toys import SmallMDP

import analysis
from offce.problems.convergence import Convergence
from offce.problems.self_drive import SelfDrive
from sweeps.run import sweep


def test_with_exact_features_the_optimum_is_the_highest_peak_of_the_true_objective():
    problem = SelfDrive()
    measured = Convergence(problem)
    for preference in (-8.0, 3.0, 30.0):
        truth = measured.truth(problem.task.policy(np.array([0.0, preference])))
        share = (truth.objective - problem.behaviour_truth.objective) / (1 - problem.behaviour_truth.objective)
        assert truth.more["optimum_gap"] == pytest.approx(1 - share, abs=1e-3)


def test_the_distance_is_0_at_the_optimal_policy_and_1_at_its_opposite():
    problem = SmallMDP(size=2)  # two bumps span both states' values
    best = 30.0 * np.eye(2)[problem.optimal_action_values.argmax(axis=1)].T.ravel()
    distances = [Convergence(problem).truth(problem.task.policy(w)).more["optimum_distance"] for w in (best, -best)]
    assert distances == pytest.approx([0, 1], abs=0.01)


def test_the_tuned_search_nears_the_optimum_as_the_log_grows(tmp_path):
    settings = "grid.log.length=[1000,300000]", "seeds=4", "algos=[offce_paper_tuned]", "ray=off"
    sweep("+exp=convergence/self_drive", *settings, f"out={tmp_path}")
    results = analysis.load(tmp_path)
    short, long = results.runs.groupby("log.length").optimum_distance.mean()
    assert long < 0.5 * min(short, results.curves.optimum_distance.iloc[0])
    assert list(tmp_path.glob("figures/*-convergence.png"))
