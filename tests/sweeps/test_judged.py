"""A verdict, its bound and the table's true score are about one quantity."""

import numpy as np
import pytest
from conftest import stored

from offce.problems.chain_walk import ChainWalk

pytestmark = pytest.mark.usefixtures("no_figures")
STUDY = "+exp=sensitivity_gamma", "problem.gamma=0.3", "algos=[offce]", "seeds=2", "budget=300", "ray=off", "out=r"


def test_the_judged_quantity_is_the_mean_of_the_performance_over_the_logged_states():
    chain = ChainWalk(size=12, goals=(4,), gamma=0.5, lean=0.3)
    log, policy = chain.record(500, np.random.default_rng(0)), chain.task.policy(np.arange(10.0))
    squares = chain.value(policy)[log.states[:, 0].astype(int) - 1] ** 2
    assert chain.truth_on(policy, log).more["true_judged"] == pytest.approx(squares.mean())


def test_a_table_shows_verdicts_only_beside_their_quantity_and_with_how_often_the_bound_holds(command, tmp_path):
    out = " ".join(command(*STUDY)[1].split())
    assert "verdict improved bound holds" in out and "true objective in the logged states" in out
    runs = stored(tmp_path / "r")
    assert runs.improved.all() and (runs.gain_lower_bound <= runs.true_judged - runs.behaviour_judged).all()
    assert runs.bound_holds.all()
    out = " ".join(command(*STUDY, "report.metric=value_share")[1].split())
    assert "verdict improved" not in out and "report.metric=true_judged shows them" in out


@pytest.mark.slow
def test_a_field_systems_bound_is_in_the_units_of_its_true_score(command, tmp_path):
    command(
        "+exp=field",
        "problem.system=reactor",
        "log.length=3000",
        "algo.offce_model.effort=quick",
        *STUDY[3:4],
        *STUDY[5:],
    )
    runs = stored(tmp_path / "r")
    assert runs.gain_lower_bound.tolist() == pytest.approx(runs.headline_low.tolist())
    assert runs.improved.tolist() == (runs.headline_low > 0).tolist()


@pytest.mark.slow
def test_held_out_rows_stop_a_search_that_fits_noise(command, tmp_path):
    command(
        "+exp=cart_pole", "algos=[offce,offce_stopped]", "verdicts=[]", "measure_memory=false", "seeds=4", *STUDY[5:]
    )
    means = stored(tmp_path / "r").groupby("algo")[["true_objective", "estimate", "evaluations"]].mean()
    assert (np.sign(means.loc["offce_stopped"] - means.loc["offce"]) == [1, -1, -1]).all()


@pytest.mark.slow
def test_the_study_of_estimators_scores_them_against_the_truth(command, tmp_path):
    status, out, _ = command("+exp=ope", "problem.system=offers", "algos=[ope_wis,ope_fqe]", "seeds=1", *STUDY[5:])
    runs = stored(tmp_path / "r")
    assert status == 0 and "regret" in out and runs.rank_correlation.min() > 0.8 and runs.regret.max() < 0.2


def test_the_bound_allows_for_the_noise_of_a_policy_that_takes_every_fifth_action(command, tmp_path):
    """It rests on 200 rewards that vary by 70%, so 0.1 V² is known to about 3.7, and the bound lies some 6 lower."""
    command("+exp=random_mdp", "algos=[offce]", "budget=500", "seed=6", "seeds=2", "ray=off", "out=r")
    runs = stored(tmp_path / "r")
    assert (runs.held_out_gain - runs.gain_lower_bound).between(4.5, 10).all()
