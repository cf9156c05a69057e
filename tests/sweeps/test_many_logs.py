"""+exp=logged over a pattern of files, or over the groups of a column."""

import re

import pandas as pd
import pytest
from conftest import stored
from made_logs import machine

import analysis
import offce
from analysis.figures import plots

pytestmark = pytest.mark.usefixtures("no_figures")
LOGGED = "+exp=logged", "seeds=1", "problem.gamma=0.5", "ray=off"
SITES = {"site2": machine(600, 0), "site10": machine(600, 1), "site11": machine(600, 2).assign(reward=[0, 1, 1] * 200)}


def test_files_and_groups_give_the_same_fits_with_verdicts_that_allow_for_their_number(command, saved, tmp_path):
    for name, log in SITES.items():
        saved(log, f"sites/{name}.csv")
    saved(pd.concat(log.assign(site=name) for name, log in SITES.items()).sort_index(kind="stable"))
    status, out, _ = command(*LOGGED, "log.path=log.csv", "log.by=site", "out=groups")
    assert status == 0 and "3 logs that were tried" in out and "2 of 3 logs were judged improved: site2, site10." in out
    assert command(*LOGGED, "log.path=sites/*.csv", "out=files")[0] == 0
    assert command(*LOGGED, "log.path=sites/site2.csv", "out=alone")[0] == 0
    groups, files, alone = (stored(tmp_path / name) for name in ("groups", "files", "alone"))
    assert files["log.name"].tolist() == [f"{name}.csv" for name in groups["log.name"]] == [f"{n}.csv" for n in SITES]
    assert files[["w", "gain_lower_bound"]].equals(groups[["w", "gain_lower_bound"]])
    assert alone.w[0] == files.w[0] and alone.gain_lower_bound[0] > files.gain_lower_bound[0]
    (plot,) = (plot for plot in plots(analysis.load(tmp_path / "groups")) if plot.name == "logged-logs")
    assert [label.get_text() for label in plot.figure.axes[0].get_yticklabels()] == list(SITES)
    assert "3 already done" in command(*LOGGED, "log.path=sites/*.csv", "out=files")[2]


def test_a_log_that_cannot_be_read_fails_alone(command, saved, tmp_path):
    saved(machine(300), "a.csv"), saved("no,log\n1,2\n", "b.csv"), saved("", "c.csv")
    status, _, err = command(*LOGGED, "log.path=*.csv", "out=r")
    assert status == 1 and "no column known as the state" in err and "it is empty" in err
    assert analysis.load(tmp_path / "r").runs.status.tolist() == ["ok", "failed", "failed"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (["log.path=x*.csv"], "no file matches x*.csv"),
        (["log.path=log.csv", "log.by=sight"], "no column 'sight'"),
        (["log.path=log.csv", "log.by=site"], "site in row 3 is empty"),
        (["log.path=*.csv", "log.cost=loss"], "log.csv: --cost: there is no column"),
    ],
)
def test_what_leaves_no_log_is_refused(command, saved, keys, cause):
    saved(machine(4).assign(site=["a", "a", None, "b"]))
    status, _, err = command(*LOGGED, *keys)
    assert status == 2 and cause in err


@pytest.mark.parametrize("names", [["1.1", "1.10"], ["007", "7"], ["A1", "007"], ["2", "10"]])
def test_groups_keep_their_spelling(names, command, saved):
    saved(pd.concat(machine(250).assign(site=name) for name in reversed(names)))
    out = command(*LOGGED, "log.path=log.csv", "log.by=site", "--dry-run")[1]
    assert sorted(re.findall(r"log.name=(\S+):", out)) == sorted(names)


def test_a_name_is_one_group_however_its_accents_are_encoded(command, saved):
    saved(pd.concat(machine(250).assign(site=name) for name in ("Z\u00fcrich", "Zu\u0308rich", "Bern")))
    out = command(*LOGGED, "log.path=log.csv", "log.by=site", "--dry-run")[1]
    assert re.findall(r"log.name=(\S+):", out) == ["Bern", "Z\u00fcrich"]


def test_the_summary_says_what_an_earlier_command_left_and_why_there_is_no_verdict(command, saved):
    saved(machine(30), "a.csv"), saved(machine(31), "b.csv"), (bad := saved("no,log\n1,2\n", "c.csv"))
    _, out, err = command(*LOGGED, "log.path=*.csv", "out=r")
    assert "--state is log.state=" in err and "does only those" in out
    assert "2 of the inconclusive verdicts came with a note like this: The log is too short" in out
    assert analysis.load(bad.parent / "r").runs.held_out_gain.isna().all()
    bad.unlink(), saved(machine(32), "a.csv")
    status, out, _ = command(*LOGGED, "log.path=*.csv", "out=r")
    assert status == 0 and "An earlier command left 1 of them" in out and "does only" not in out


def test_the_summary_names_the_latest_form_of_an_edited_log(command, saved):
    for rows in (30, 31):
        path = saved(machine(rows))
        out = command(*LOGGED, "log.path=log.csv", "out=r")[1]
    assert f"The latest one read log.digest {offce.read_log(path).digest()[:8]}." in out
