"""From a log whose action never changed to a trial and its monitor, by the commands."""

import json

import pandas as pd
import pytest
from live_plant import constant, operate

import offce


@pytest.fixture
def fitted(cli, saved):
    saved(operate(constant(2.5).controller(), 400))
    status, out, _ = cli(
        "fit", "log.csv", "--state", "room,outside", "--cost", "bill", "--action", "heat", "--gamma", 0.9
    )
    assert status == 0 and "Decision: keep" in out and "offce trial fit --actions heat=LOW:HIGH" in out


@pytest.mark.usefixtures("fitted")
def test_a_trial_is_planned_run_and_watched(cli, saved, tmp_path):
    status, _, err = cli("trial", "fit")
    assert status == 2 and "--actions heat=LOW:HIGH" in err
    status, out, _ = cli("trial", "fit", "--actions", "heat=0:4", "--rows", 200, "--hold", 10, "--schedule", "plan.csv")
    assert status == 0 and "For 200 steps" in out and len(pd.read_csv("plan.csv")) == 20
    assert "The schedule varies heat=" in out

    run = operate(offce.load_trial("fit/trial.json").controller(0), 200)
    saved(run.head(100), "<b>.csv"), saved(run, "all.csv"), saved(run.assign(bill=run.bill + 9), "dear.csv")
    status, out, _ = cli("monitor", "fit", "<b>.csv", "--json")
    assert status == 0 and json.loads(out)["status"] == "go on" and json.loads(out)["followed"] == 1
    assert "&lt;b&gt;.csv" in (tmp_path / "fit/monitor.html").read_text()
    assert [cli("monitor", "fit", name)[0] for name in ("all.csv", "dear.csv")] == [4, 3]

    saved(run.head(100)[["room", "outside", "heat", "bill"]], "by hand.csv")
    by_hand = "monitor", "fit", "by hand.csv", "--plan", "fit/trial.json"
    assert "do not record what was planned" in cli(*by_hand)[1]
    assert json.loads(cli(*by_hand, "--json")[1])["followed"] is None


@pytest.mark.usefixtures("fitted")
def test_no_file_of_the_users_is_replaced_and_a_damaged_one_is_named(cli, tmp_path):
    for command in (("trial", "fit", "--actions", "heat=0:4"), ("monitor", "fit", "log.csv")):
        status, _, err = cli(*command, "--out", "log.csv")
        assert status == 2 and "did not write it" in err
    (tmp_path / "fit/profile.json").write_text('{"format": "offce-profile"}')
    assert "is damaged" in cli("monitor", "fit", "log.csv")[2]
    (tmp_path / "fit/profile.json").unlink()
    assert "run offce fit again" in cli("trial", "fit")[2]


def test_act_keeps_the_columns_that_it_is_told_to(cli, saved):
    constant(2.5).save("policy.json")
    saved("id,time,room,outside,heat\n007,2024-01-01 08:00,20,3,1\n=A1,2024-01-01 09:00,,3,2\n")
    out = cli("act", "policy.json", "log.csv", "--keep", "id", "time", "heat")[1]
    assert out == "id,time,heat_logged,heat\n007,2024-01-01 08:00:00,1,2.5\n'=A1,2024-01-01 09:00:00,2,\n"
