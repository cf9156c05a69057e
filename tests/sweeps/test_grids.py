import pandas as pd
import pytest
from conftest import TOY, stored

from sweeps.compose import compose_all
from sweeps.plan import make_plan

pytestmark = pytest.mark.usefixtures("no_figures")


def plan_of(*arguments):
    return make_plan(compose_all(arguments, True, None))


def test_multirun_and_grid_are_the_same_sweep_on_paired_logs(command, tmp_path):
    command(*TOY, "ray=off", "seeds=2", "out=a", "-m", "problem.gamma=0.5,0.9", "log.length=range(20,41,20)")
    command(*TOY, "ray=off", "seeds=2", "out=b", "-m", "problem.gamma=0.5,0.9", "log.length=20,40")
    command(*TOY[:2], *TOY[3:], "ray=off", "seeds=2", "out=c", "grid={problem:{gamma:[0.5,0.9]},log:{length:[20,40]}}")
    runs = stored(tmp_path / "a")
    for other in "bc":
        pd.testing.assert_frame_equal(runs, stored(tmp_path / other))
    assert len(runs) == 8
    assert (runs.groupby(["seed", "log.length"]).estimate.nunique() == 1).all()  # the probe's is the log's mean reward


def test_each_distinct_log_is_planned_once():
    plan = plan_of("+exp=random_mdp", "seeds=3", "problem.gamma=0.5,0.9", "problem.behaviour=[0,0,0,0,0],[9,0,0,0,0]")
    assert [len(runs) for runs in plan.runs_by_log.values()] == [6] * 6


def test_a_key_of_one_method_does_not_repeat_the_others():
    plan = plan_of("+exp=random_mdp", "seeds=1", "algo.offce.search.elite_fraction=0.1,0.2,0.3")
    assert sorted(run.spec.algo for run in plan.runs) == ["offce"] * 3 + ["offce_paper", "offce_paper_tuned"]


def test_one_value_on_the_command_line_replaces_an_experiments_axis():
    gammas = {run.spec.settings["problem"]["gamma"] for run in plan_of("+exp=chain_walk_60", "problem.gamma=0.3").runs}
    assert gammas == {0.3}


def test_several_experiments_go_into_one_plan():
    assert list(plan_of("+exp=random_mdp,cart_pole").experiments) == ["random_mdp", "cart_pole"]


def test_a_dry_run_prints_the_plan_and_writes_nothing(command, tmp_path):
    status, out, _ = command(*TOY, "-m", "problem.gamma=0.5,0.9", "--dry-run")
    assert status == 0
    assert "probe problem.gamma=0.9: 10 seeds, 10 to do" in out
    assert not list(tmp_path.iterdir())
