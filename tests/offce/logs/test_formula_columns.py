"""Formulas as a log is read."""

import numpy as np
import pandas as pd
import pytest

import offce
from offce.logs.job import job_of
from offce.model.knowledge import slacks_of

TABLE = pd.DataFrame(
    {
        "date": pd.date_range("2024-01-01", periods=6).astype(str),
        "level": [5.0, 6.5, 4.0, 7.5, 3.0, 2.5],
        "gate": ["open", "shut", "shut", "open", "shut", "open"],
        "kwh": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0],
        "price per kwh": [2.0, 2.0, 1.0, 1.0, 3.0, 3.0],
        "running": ["yes", "yes", "no", "yes", "yes", "yes"],
    }
)


def read(table=TABLE, **options):
    return offce.read_log(table, **{"state": "level", "action": "gate"} | options)


@pytest.mark.parametrize(
    ("options", "rewards"),
    [
        ({"cost": "kwh * `price per kwh` + 10 * (gate == 'open')"}, [-12, -4, -3, -14, -15]),
        ({"reward": "next(level) - level"}, [1.5, -2.5, 3.5, -4.5, -0.5]),
        ({"reward": "-kwh"}, [-1, -2, -3, -4, -5]),
        ({"cost": "bill", "known": ["bill = 2 * use", "use = kwh + 1"]}, [-4, -6, -8, -10, -12]),
        ({"reward": "level", "row_state": "after"}, [6.5, 4, 7.5, 3, 2.5]),
        ({"reward": "level + 0", "row_state": "after"}, [5, 6.5, 4, 7.5, 3]),
        ({"cost": "2 * kwh", "total": "before"}, [-2] * 5),
        ({"reward": "price*"}, [2, 2, 1, 1, 3]),
    ],
)
def test_a_reward_may_be_a_formula(options, rewards):
    assert read(**options).rewards.tolist() == rewards


def test_a_column_of_that_very_name_wins():
    assert read(TABLE.assign(**{"kwh * 2": 7.0}), reward="kwh * 2").rewards.tolist() == [7] * 5


@pytest.mark.parametrize("where", ["running", "running == 'yes'", "date != '2024-01-03'", "kwh != 3"])
def test_rows_that_are_left_out_break_the_trajectory(where):
    log = read(reward="kwh", where=where)
    assert (log.rewards.tolist(), log.episode_ends.tolist()) == ([1, 4, 5], [True, False, True])
    assert not log.terminated.any() and "Rows left out by --where: 1 where it is false." in log.reading.notes


def test_those_rows_may_hold_anything():
    table = TABLE.astype({"level": object}).assign(running=[1, 1, 0, np.nan, 1, 1])
    table.loc[2, "level"] = "under repair"
    log = read(table, reward="kwh", where="running == 1")
    assert log.states.tolist() == [[5], [3]] and "1 where it is unknown" in " ".join(log.reading.notes)


def test_a_limited_column_is_kept_and_its_blanks_are_counted():
    table = TABLE.assign(warm=[0, 1, np.nan, 0, 1, 0])
    log = read(table, reward="kwh", limits="mean(warm) <= 0.25", track=["price per kwh", "mean(gate == 'open')"])
    assert "(warm 1)" in " ".join(log.reading.notes) and "warm" not in log.reading.unused_columns
    slacks, centres = slacks_of(log)
    assert slacks[:, 0].tolist() == [0.25, -0.75, 0.25, -0.75] and centres.tolist() == [0.25, 2, 0.5]
    assert len(read(table, reward="kwh", limits="mean(warm) <= 0.25", blanks="none")) == 5


def test_what_is_left_to_learn():
    told = {"cost": "kwh", "exogenous": "price per kwh", "known": ["next(level) = level + `price per kwh`"]}
    assert job_of(log := read(**told)).learnt(log) == ["the reward or cost"]
    told["known"].append("kwh = 3 * (gate == 'open')")
    assert job_of(log := read(**told)).learnt(log) == []


def test_the_job_is_part_of_the_digest():
    assert len({read(reward="kwh", **job).digest() for job in ({}, {"hold": 2}, {"hold": 3})}) == 3


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"cost": "kwhh * 2"}, "▶kwhh.*did you mean kwh"),
        ({"cost": "kwhh"}, "no column 'kwhh'; did you mean kwh"),
        ({"cost": "log(level - 3)"}, "no finite number in row 5"),
        ({"where": "level > 100"}, "true in no row"),
        ({"where": "runing"}, "did you mean running"),
        ({"limits": "mean(runing) <= 1"}, "did you mean running"),
        ({"exogenous": "gate"}, "is an action"),
        ({"exogenous": "levle"}, "did you mean level"),
        ({"known": "level = 3"}, r"next\(level\)"),
        ({"known": "next(kwh) = 3"}, "add kwh to --state"),
        ({"known": "next(level) = level + `price per kwh`"}, "add it to --exogenous"),
        ({"known": ["a = b", "b = a"]}, "in a circle"),
        ({"known": ["a = 1", "a = 2"]}, "two equations"),
        ({"known": "next(level) = 1", "exogenous": "level"}, "not both"),
    ],
)
def test_faults_are_named(options, said):
    with pytest.raises(offce.InputError, match=said):
        read(**{"cost": "kwh"} | options)
