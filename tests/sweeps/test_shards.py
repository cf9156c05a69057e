import os
import subprocess
import sys

import pandas as pd
import pytest
from conftest import ROOT, TOY, stored

import analysis
import offce
from analysis.__main__ import main
from offce.common.errors import exit_status

pytestmark = pytest.mark.usefixtures("no_figures")
GRID = *TOY, "ray=off", "seeds=3", "algos=[probe,lspi]", "grid.problem.gamma=[0.9,0.5]"
EDITED = """from toys import Outcome, Probe
class Mine(Probe):
    def learn(self, *given):
        return Outcome(super().learn(*given).curve, "budget", dict(level={}))
"""


def summary(folder):
    table = pd.read_csv(folder / "summary.csv")
    return table.drop(columns=[name for name in table if "seconds" in name])


@pytest.mark.parametrize("count", [5, pytest.param(14, marks=pytest.mark.slow)])
def test_merged_shards_give_the_table_of_one_sweep(command, tmp_path, count):
    command(*GRID, "out=whole")
    for number in range(count, 0, -1):
        assert command(*GRID, "out=parts", f"shard={number}/{count}")[0] == 0
    assert len(list(tmp_path.glob("parts/shards/*/runs/*.json"))) == 12
    unmerged = analysis.load("parts")
    assert unmerged.runs.run_id.tolist() == stored(tmp_path / "whole").run_id.tolist()
    assert offce.load_policy(unmerged.path / unmerged.runs.policy[0]).w.tolist() == unmerged.runs.w[0]
    assert main(["parts"]) == main(["parts"]) == 0
    pd.testing.assert_frame_equal(stored(tmp_path / "parts"), stored(tmp_path / "whole"), check_exact=True)
    pd.testing.assert_frame_equal(summary(tmp_path / "parts"), summary(tmp_path / "whole"), check_exact=True)


def test_a_lost_shard_is_counted_as_missing_and_the_plain_sweep_does_only_that(command, capsys):
    for number in (1, 3):
        command(*GRID, "out=r", f"shard={number}/3")
    assert "8 done, 4 to do" in command(*GRID, "out=r", "--dry-run")[1]
    main(["r"])
    assert "lacks 4 of 12 runs" in capsys.readouterr().out
    assert "8 already done, 4 to do" in command(*GRID, "out=r")[2]


def test_several_folders_are_read_and_merged_as_one(command, tmp_path):
    command(*GRID, "out=whole")
    command(*GRID, "seeds=2", "out=a")
    command(*GRID, "seed=1", "seeds=2", "out=b")
    assert analysis.load("a", "b").runs.run_id.tolist() == stored(tmp_path / "whole").run_id.tolist()
    assert main(["a", "b", "--out", "both"]) == 0
    pd.testing.assert_frame_equal(stored(tmp_path / "both"), stored(tmp_path / "whole"), check_exact=True)


def test_runs_of_different_code_are_not_merged(command, saved, monkeypatch, tmp_path, capsys):
    monkeypatch.syspath_prepend(tmp_path)
    for number in (1, 2):
        saved(f"from toys import Probe as Mine\nVERSION = {number}\n", "changing.py")
        command(*GRID, "algo.probe._target_=changing.Mine", "out=r", f"shard={number}/2")
    assert exit_status(lambda: main(["r"])) == 2
    assert "other code for changing.Mine" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["shard=0/3", "out=r"], "from 1/20"),
        (["shard=4/3", "out=r"], "from 1/20"),
        (["shard=3", "out=r"], "from 1/20"),
        (["shard=1/3"], "add out="),
        (["resources.prob.cpus=2"], "did you mean probe"),
        (["resources.probe.cpu=2"], "did you mean cpus"),
    ],
)
def test_wrong_shards_and_resources_are_refused(command, arguments, cause):
    status, _, err = command(*GRID, *arguments)
    assert status == 2 and cause in err


def test_problems_of_one_experiment_have_their_own_lines_in_a_dry_run(command):
    out = command("+exp=cart_pole", "-m", "problem=pendulum,pendulum_controllable", "algos=[offce]", "--dry-run")[1]
    assert len({line.rpartition(":")[0] for line in out.splitlines()[:2]}) == 2


def python(code, folder, **env):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | env
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)


def test_a_folder_of_data_is_not_taken_for_a_package_but_one_of_code_is(tmp_path):
    for name in ("coverage", "bottleneck", "mine"):
        (tmp_path / name).mkdir()
    (tmp_path / "mine/method.py").touch()
    assert python("import offce.kernels.compiled, coverage", tmp_path).returncode == 0
    hidden = "import sweeps, importlib.util as u, mine.method; s = u.find_spec('bottleneck'); assert not s or s.loader"
    assert python(hidden, tmp_path).returncode == 0


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="only Linux has a mask of cores")
def test_a_local_ray_counts_only_the_cores_that_it_may_use(tmp_path):
    count = "from sweeps.ray_session import allowed_cores; print(allowed_cores())"
    masked = f"import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); {count}"
    assert python(masked, tmp_path).stdout == python(count, tmp_path, SLURM_CPUS_PER_TASK="1").stdout == "1\n"


@pytest.mark.slow
def test_a_run_gets_the_cpus_that_it_asks_for_or_a_refusal(launch, tmp_path):
    (tmp_path / "coverage").mkdir()  # which Ray's workers must not import either
    asking = *TOY[:3], "algo.needy._target_=toys.Needy", "algos=[needy]", "seeds=2", "ray.workers=2", "out=r"
    assert launch(*asking, "resources.needy.cpus=2").wait() == 0
    assert stored(tmp_path / "r")[["cpus", "threads"]].to_numpy().tolist() == [[2, 2], [2, 2]]
    refused = launch(*asking, "seed=5", "resources.needy.gpus=64")
    assert refused.wait() == 2 and "which no node has" in refused.stdout.read()


def test_shards_that_were_run_again_with_new_code_replace_the_merged_runs(command, saved, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    line = *GRID, "algo.probe._target_=edited.Mine", "out=r", "shard=1/1"
    for level in (1, 22):
        saved(EDITED.format(level), "edited.py")
        sys.modules.pop("edited", None)
        command(*line)
        assert set(analysis.load("r").runs.level.dropna()) == {level}
        assert main(["r"]) == 0 and set(stored(tmp_path / "r").level.dropna()) == {level}
    assert set(analysis.load("r/earlier-1").runs.level) == {1}


def test_the_shards_tuning_is_not_done_again(command):
    line = (
        *TOY[:3],
        "algo.dial._target_=toys.Dial",
        "algos=[dial]",
        "tune.grid.algo.dial.lean=[1,2]",
        "ray=off",
        "out=r",
    )
    command(*line, "shard=1/2")
    assert "tuning: 10 already done, 0 to do" in command(*line)[2]
