"""A job from the command line: its settings, its report, acting within hard limits, exports, and sweeps."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from limited_policies import policy_with, states_of

import offce
from offce import pumps
from offce.common.categories import decoded
from offce.fitting.settings_file import SETTINGS, with_settings
from offce.problems.field import Field

JOB = """\
state: [hour, level, price]
action: flow
action-kind: continuous
cost: price * flow
gamma: 0.9
effort: quick
exogenous: hour,price,demand
known:
  - next(level) = clip(level + flow - demand, 0, 3000)
limits: ["mean(level < 600) <= 0.02"]
step: {flow: 10}
"""
RULE = "def pump(states, top):\n    return (top - states['level']) / 4 * (states['price'] < 0.25)\n"


@pytest.mark.slow
def test_a_job_from_its_settings_to_its_report_and_again(cli, saved, tmp_path):
    saved(JOB, "job.yaml"), saved(RULE, "pump_rules.py"), saved(pumps.record(2000))
    rule = "--rule", "pump_rules.py:pump"
    flags = *rule, "--tune", "top=1000:3000", "--track", "level", "--hold", 2, "--max-change", "flow=200"
    status, out, _ = cli("fit", "log.csv", "--settings", "job.yaml", *flags)
    assert status == 0 and "Decision: deploy" in out and "<= 0.02 is kept" in out and "top = " in out
    result = json.loads((tmp_path / "fit/result.json").read_text())
    assert result["effect"]["yearly"] == pytest.approx(8766, abs=1) and result["limits"][0]["status"] == "kept"

    page = (tmp_path / "fit/report.html").read_text()
    unfolded = re.sub(r"<img [^>]*>", "", page[: page.index("<details")])
    assert not re.search("candidate|standard error", unfolded)
    assert all(words in unfolded for words in ("In a year", "mean(level &lt; 600)", "Over time", "multiple of 10"))

    assert cli("fit", "log.csv", "--settings", "fit", "--out", "again")[0] == 0
    assert (tmp_path / "again/policy.json").read_text() == (tmp_path / "fit/policy.json").read_text()
    assert "runs no code" in cli("act", "fit", "log.csv")[2]
    assert cli("act", "fit", "log.csv", *rule)[0] == 0
    assert "top=" in cli("export", "fit", "policy.py", *rule)[2]
    saved(pumps.record(2000, seed=1), "later.csv")
    assert "Verdict: improved" in cli("evaluate", "fit", "later.csv", "--settings", "fit")[1]
    assert "rises" in cli("evaluate", "--shift", "flow=+10", "later.csv", "--settings", "job.yaml")[1]
    assert "exogenous = demand" in cli("inspect", "later.csv", "--settings", "fit")[1]


def test_a_fit_never_replaces_settings_that_the_user_wrote(cli, saved):
    saved(JOB, "fit/settings.yaml")
    assert "no fit wrote" in cli("fit", "log.csv")[2]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("gama: 0.9", "did you mean gamma"),
        ("limits: a\nlimits: b", "twice"),
        ("- gamma", "holds no settings"),
        ("cost: `a b` * 2", "line 1.*quotes"),
        ("cost: !!python/object/apply:os.system [true]", "not YAML"),
        ("a: &a [1]\nb: *a", "in quotes"),
        ("gamma: high", "gamma is wrong"),
    ],
)
def test_faults_in_settings_are_named(cli, saved, text, said):
    saved(text, "job.yaml")
    status, _, err = cli("fit", "log.csv", "--settings", "job.yaml")
    assert status == 2 and re.search(said, err)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_names_in_settings_stay_text_and_flags_win(tmp_path, encoding):
    (path := tmp_path / "job.yaml").write_bytes("state: [on, no, 010, é]\r\ncost: 1.10\r\nhold: 2\r\n".encode(encoding))
    assert with_settings({"settings": path}, SETTINGS) == {
        "state": ["on", "no", "010", "é"],
        "cost": "1.10",
        "hold": "2",
    }
    assert with_settings({"settings": path, "reward": "r", "hold": 3}, ["cost", "hold"]) == {"reward": "r", "hold": 3}


@pytest.mark.parametrize("labels", [None, (0, 2, 4, 6, 8, 10)])
def test_act_gives_a_schedule_that_keeps_the_hard_limits(cli, saved, tmp_path, labels):
    policy = policy_with("tree", {"a": labels}, hold=3, max_change={"a": 2}, step={"a": 0.5})
    policy.save(tmp_path / "policy.json")
    states, controller = pd.DataFrame(states_of(300)).assign(t=np.arange(300)), policy.controller()
    expected = [np.ravel(controller.act(state))[0] for state in states.to_dict("records")]

    def acted(table, *flags):
        return pd.read_csv(io.StringIO(cli("act", "policy.json", saved(table), *flags)[1]))

    assert acted(states).a.tolist() == expected and acted(states[::-1]).a.tolist() == expected[::-1]
    assert acted(states.assign(a_lag1=4, steps_held=1)).a.tolist() == [4] * 300
    assert acted(states.assign(a=[*[0] * 298, 10, None])).a.iloc[-1] == 10  # what was really done still stands
    if labels:
        table = acted(states, "--probabilities")
        assert (table.filter(like="probability").to_numpy() @ labels).tolist() == expected


def test_exports_replace_only_their_own_kind(cli, saved, tmp_path):
    policy_with("tree", {"a": None}).save(tmp_path / "policy.json")
    for name in ("policy.py", "policy.py", "policy.sql", "policy.sql", "policy.xlsx"):
        assert cli("export", "policy.json", name)[0] == 0
    for name in (saved("print(1)", "mine.py"), "policy.xlsx"):
        assert "already exists" in cli("export", "policy.json", name)[2]


@pytest.mark.slow
def test_a_sweep_takes_limits_and_scores_them_truly(command, tmp_path, no_figures):
    """The limit must bind. A quick fit's model misses whom an offer pays for, and its tree may then make none."""
    job = "log.limits=[\"mean(action != 'none') <= 0.3\"]", "algo.offce_job.policy=tree"
    shared = "problem=field", "problem.system=offers", "log.length=8000", "seeds=1", "ray=off", *job
    assert command(*shared, "algos=[offce_job]", "out=out")[0] == 0
    (run,) = pd.read_parquet(tmp_path / "out/runs.parquet").itertuples()
    assert run.limit_1_true == pytest.approx(run.limit_1_estimate, abs=0.04) and 0.15 < run.limit_1_true < 0.31
    policy = offce.load_policy(tmp_path / "out" / run.policy)
    assert policy.policy_class.kind == "tree"
    customers = Field("offers").record(40_000, np.random.default_rng(1))
    offers = policy.act(decoded(customers.states, customers.state_categories))
    assert run.limit_1_true == pytest.approx(np.mean(offers != "none"), abs=0.01)


@pytest.mark.slow
def test_and_a_files_equations_with_a_rule(command, saved, tmp_path, no_figures):
    saved(RULE, "pump_rules.py")
    log = "log.state=[hour,level,price]", "log.action=flow", "log.action_kind=continuous", "log.cost='price * flow'"
    told = "log.exogenous=[hour,price,demand]", "log.known=['next(level) = clip(level + flow - demand, 0, 3000)']"
    rule = (
        "algo.offce_job.rule=pump_rules.py:pump",
        "+algo.offce_job.tune={top:[1000,3000]}",
        "algo.offce_job.effort=quick",
    )
    shared = (
        "+exp=logged",
        f"log.path={saved(pumps.record(1500))}",
        *log,
        *told,
        "problem.gamma=0.9",
        "seeds=1",
        "ray=off",
    )
    assert command(*shared, *rule, "algos=[offce_job]", "out=out")[0] == 0
    assert pd.read_parquet(tmp_path / "out/runs.parquet").verdict.tolist() == ["improved"]
    command(*shared, "algos=[offce]", "out=other")
    assert "cannot use limits" in pd.read_parquet(tmp_path / "other/runs.parquet").error[0]
