import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT, TOY, stored

import analysis
import offce
from sweeps.run import sweep

pytestmark = pytest.mark.usefixtures("no_figures")
OFF = *TOY, "ray=off", "out=r"


def stamps(folder):
    return {path.name: (path.stat().st_ino, path.read_bytes()) for path in folder.glob("runs/*.json")}


def test_more_seeds_run_only_the_new_ones(command, tmp_path):
    command(*OFF, "grid.problem.gamma=[0.5,0.9]")
    before = stamps(tmp_path / "r")
    assert "20 already done, 10 to do" in command(*OFF, "grid.problem.gamma=[0.5,0.9]", "seeds=15")[2]
    assert before.items() < stamps(tmp_path / "r").items()
    assert pd.read_csv(tmp_path / "r/summary.csv").runs.tolist() == [15, 15]


def test_a_changed_setting_gets_its_own_runs_and_its_own_column(command, tmp_path):
    command(*OFF, "seeds=2")
    assert "2 already done" in command(*OFF, "seeds=2", "problem.gamma=0.70", "time_limit=100")[2]
    assert "0 already done" in command(*OFF, "seeds=2", "problem.gamma=0.2")[2]
    assert stored(tmp_path / "r")["problem.gamma"].tolist() == [0.2, 0.2, 0.7, 0.7]


def test_a_log_file_counts_by_its_content_and_not_its_name(command, tmp_path):
    logged = "+exp=logged", *TOY[3:], "seeds=1", "ray=off", "out=r"
    for name, reward, done in (("a.csv", 1, 0), ("b.csv", 1, 1), ("a.csv", 5, 0)):
        (tmp_path / name).write_text(f"state,action,reward\n1,0,{reward}\n2,1,0\n3,0,0\n")
        assert f"{done} already done" in command(*logged, f"log.path={name}")[2]
    assert sorted(stored(tmp_path / "r").estimate) == [0.5, 2.5]


@pytest.mark.parametrize("part", ["runs", "policies"])
def test_a_truncated_file_is_noticed_and_redone(command, tmp_path, part):
    command(*OFF)
    whole, victim = stored(tmp_path / "r"), next((tmp_path / "r" / part).iterdir())
    victim.write_bytes(victim.read_bytes()[:200])
    if part == "runs":
        results = analysis.load(tmp_path / "r")
        assert (results.damaged, len(results.missing)) == ([f"runs/{victim.name}"], 1)
    assert "9 already done, 1 to do" in command(*OFF)[2]
    pd.testing.assert_frame_equal(stored(tmp_path / "r"), whole)


def test_a_sweep_that_is_killed_at_any_write_resumes_to_the_same_table(command, tmp_path, monkeypatch):
    states, replace = [], os.replace

    def copy_first(*paths):
        states.append(shutil.copytree(tmp_path / "r", tmp_path / f"killed-{len(states)}"))
        replace(*paths)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copy_first)
        command(*OFF, "seeds=2")
    assert len(states) >= 10
    for state in states:
        assert command(*OFF, "seeds=2", f"out={state}")[0] == 0
        pd.testing.assert_frame_equal(stored(state), stored(tmp_path / "r"))


def test_a_full_disk_is_a_clear_error_and_harms_nothing(command, tmp_path, monkeypatch):
    command(*OFF, "seeds=3")
    before, write = stamps(tmp_path / "r"), os.write

    def write_a_little(file, content):
        if b'"run_id"' not in bytes(content):
            return write(file, content[:100])
        write(file, content[:10])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "write", write_a_little)
    status, _, err = command(*OFF)
    assert status == 2
    assert "No space left on device" in err
    assert stamps(tmp_path / "r") == before
    assert len(list((tmp_path / "r/runs").iterdir())) == 3


def test_failed_runs_are_shown_counted_and_tried_again(command, tmp_path):
    grid = "seeds=2", "grid.algo.probe.fail_unless=[null,mended]"
    status, out, err = command(*OFF, *grid)
    assert status == 1
    assert "RuntimeError: the <b>probe</b> was told to fail" in err
    assert "lacks 2 of 4 runs: 2 failed" in out
    records = [json.loads(path.read_text()) for path in (tmp_path / "r/runs").iterdir()]
    assert sum("in learn" in (record["traceback"] or "") for record in records) == 2
    assert "<b>probe" not in (tmp_path / "r/report.html").read_text()
    (tmp_path / "mended").touch()
    status, _, err = command(*OFF, *grid)
    assert status == 0
    assert "2 already done, 2 to do" in err


def test_a_run_past_its_time_limit_fails_alone(command, tmp_path):
    assert command(*OFF, "seeds=1", "grid.algo.probe.seconds=[0,600]", "time_limit=2")[0] == 1
    runs = pd.read_parquet(tmp_path / "r/runs.parquet")
    assert runs.status.tolist() == ["ok", "failed"]
    assert "time limit of 2 s" in runs.error[1]


def test_compiling_does_not_count_toward_the_time_limit(command):
    slow = "algo.probe._target_=toys.Compiling", "algo.probe.seconds=2"
    assert command(*OFF, "seeds=1", *slow, "time_limit=1")[0] == 0


def test_sweeps_in_the_same_second_get_different_folders(command, tmp_path, monkeypatch):
    monkeypatch.setattr("sweeps.sweep.datetime", type("Clock", (), {"now": lambda: pd.Timestamp("2030-01-01")}))
    assert len({sweep(*TOY, "ray=off", "seeds=1").path for _ in range(3)}) == 3


def test_someone_elses_files_are_not_overwritten(command, tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    assert "not a results folder" in command(*OFF, "out=.")[2]
    assert (tmp_path / "config.yaml").read_text() == "mine"


def test_format_version_1_opens_whole(command, tmp_path):
    folder = Path(shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "old"))
    results = analysis.load(folder)
    assert not results.damaged
    assert results.runs[["algo", "problem.gamma", "status"]].to_numpy().tolist() == [
        [algo, gamma, "ok"] for gamma in (0.5, 0.9) for algo in ("offce", "lspi")
    ]
    for run in results.runs.itertuples():
        assert offce.load_policy(folder / run.policy).w.tolist() == run.w
        assert results.curves.true_value[results.curves.run_id == run.run_id].iloc[-1] == run.true_value

    path = next(folder.glob("runs/*"))
    path.write_text(path.read_text().replace('"format_version":1', '"format_version":2'))
    with pytest.raises(offce.InputError, match="upgrade offce"):
        analysis.load(folder)


@pytest.mark.parametrize("change", ["verdicts=[]", "measure_memory=true"])
def test_runs_that_differ_only_in_what_is_measured_share_a_folder(change, command, tmp_path, no_figures):
    sweep = "+exp=random_mdp", "algos=[offce]", "seeds=1", "budget=50", "log.length=100", "ray=off", "out=r"
    assert [command(*sweep, *more)[0] for more in ([change], [])] == [0, 0]
    results = analysis.load(tmp_path / "r")
    assert len(results.runs.drop_duplicates(results.swept)) == 2 and results.runs.columns.is_unique
    with pytest.warns(UserWarning, match="pooled"):
        analysis.summarize(results.runs)
