"""The user's own config files and code."""

import io
import sys

import pytest
import yaml
from conftest import TOY, stored

import analysis
from sweeps.compose import compose_all
from sweeps.user_code import fingerprints

pytestmark = pytest.mark.usefixtures("no_figures")
GLOBAL = "# @package _global_\n"


def test_a_file_with_a_built_in_name_takes_its_place(command, saved):
    saved(
        GLOBAL + "defaults: [{override /problem: chain_walk}]\nseeds: 3\nlog: {length: 9}", "conf/exp/random_mdp.yaml"
    )
    saved("_target_: toys.Probe", "conf/algo/offce.yaml"), saved("seeds: 4", "conf/config.yaml")
    _, out, err = command("--config-dir=conf", "+exp=random_mdp", "--cfg")
    config = yaml.safe_load(out)
    assert (config["seeds"], config["algo"]["offce"]["_target_"]) == (3, "toys.Probe")
    assert "offce.yaml takes the place" in err and "config.yaml is not used" in err


def test_hydras_sweeper_params_are_a_grid(saved, tmp_path, capsys):
    params = {
        "problem.gamma": "0.5,0.9",
        "log.length": "range(10,30,10)",
        "seeds": 2,
        "problem": "chain_walk,random_mdp",
    }
    saved(GLOBAL + yaml.dump({"hydra": {"sweeper": {"params": params}, "run": {"dir": "x"}}}), "exp/mine.yaml")
    parts = compose_all(["+exp=mine"], False, tmp_path)
    assert [part.config["problem"]["_target_"].split(".")[2] for part in parts] == ["chain_walk", "random_mdp"]
    assert (parts[0].grid, parts[0].config["seeds"]) == ({"log.length": [10, 20], "problem.gamma": [0.5, 0.9]}, 2)
    assert "hydra.run.dir is not used" in capsys.readouterr().err
    (only,) = compose_all(["+exp=mine", "problem=chain_walk", "log.length=5"], False, tmp_path)
    assert only.grid == {"problem.gamma": [0.5, 0.9]}


@pytest.mark.parametrize("text", ["2024_01_05", "007", "1e3", "1.10", "true", "run 2", "a/2024_01"])
def test_a_name_that_looks_like_a_number_stays_as_typed(text):
    keys = f"out={text}", f"log.state=[{text},b]", f"report.title={text}", "log.length=2_000"
    config = compose_all(["+exp=logged", *keys], False, None)[0].config
    assert [config["out"], config["log"]["state"][0], config["report"]["title"]] == [text] * 3
    assert config["log"]["length"] == 2000


@pytest.mark.parametrize("flag", ["--cfg", "--dry-run"])
def test_a_terminal_with_few_signs(command, monkeypatch, flag):
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert command(*TOY, "report.title='γ'", "grid.algo.probe.marks=['γ']", flag)[0] == 0
    shown = terminal.buffer.getvalue().decode("cp1252")
    assert yaml.safe_load(shown)["report"]["title"] == "γ" if flag == "--cfg" else "u03b3" in shown


def test_runs_are_done_again_once_their_code_has_changed(command, saved, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    saved("from toys import SmallMDP\nimport my_prices\nclass Mine(SmallMDP): pass\n", "my_problem.py")
    arguments = *TOY, "problem._target_=my_problem.Mine", "ray=off", "seeds=2", "out=r"
    for prices, more, done, said in [
        ("COST = 1", [], 0, ""),
        ("COST  =  1  # a comment", [], 2, ""),
        ("COST = 2", ["keep_stale=true"], 2, "they are kept"),
        ("COST = 2", ["seeds=3"], 2, ""),
        ("COST = 3", [], 0, "my_problem.Mine has changed since 3 runs were made; they were moved"),
    ]:
        saved(prices, "my_prices.py")
        assert f"{done} done" in command(*arguments, *more, "--dry-run")[1]
        err = command(*arguments, *more)[2]
        assert f"{done} already done" in err and said in err and ("has changed" in err) == bool(said)
    assert (len(stored(tmp_path / "r")), len(analysis.load(tmp_path / "r/earlier-1").ok)) == (2, 3)


def test_a_fingerprint_follows_relative_imports_and_leaves_libraries_out(saved, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    saved("", "my_goals/__init__.py"), saved("def f(v):\n    import numpy\n    from . import scale", "my_goals/main.py")
    marks = []
    for name, text in (("scale", "K = 1"), ("unused", "K = 5"), ("scale", "K = 2")):
        saved(text, f"my_goals/{name}.py")
        marks.append(fingerprints(["my_goals.main:f", "absent:f"]))
    assert marks[0] == marks[1] != marks[2] and list(marks[0]) == ["my_goals.main:f"]
