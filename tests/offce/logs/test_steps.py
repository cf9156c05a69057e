"""Rows that are not simply one step each, and empty cells that are not missing."""

import numpy as np
import pandas as pd
import pytest
from made_logs import assert_reads_as, in_episodes, machine, noise, tank

import offce


@pytest.mark.parametrize("name", ["NextState", "state'", "State (next)", "new state", "State (t+1)"])
def test_spellings_of_the_next_state(name):
    log = machine().assign(next_state=machine().state.shift(-1))[:-1].sample(frac=1, random_state=0)
    assert_reads_as(log.set_axis(["State", "Action", "Reward", name], axis=1), log)


def test_a_last_row_that_only_shows_the_state():
    log = in_episodes(length=3)
    closing = log[log.terminated].assign(action=None, reward=np.nan)
    assert_reads_as(pd.concat([log.assign(terminated=False), closing]).sort_index(kind="stable"), log)


def test_an_outcome_on_the_last_row_alone():
    log = in_episodes()
    assert_reads_as(*(log.assign(reward=log.reward.where(log.terminated, other)) for other in (np.nan, 0)))


def test_a_word_that_is_often_left_out_is_none(saved):
    tags = np.random.default_rng(0).choice(["", "promo"], 120, p=[0.7, 0.3])
    found = offce.read_log(path := saved(noise().assign(state_1=tags)))
    assert [found.state_categories[1][int(code)] == "promo" for code in found.states[:, 1]] == list(tags[:-1] != "")
    assert len(offce.read_log(path, blanks="missing")) < 30


def test_a_sensor_that_reports_now_and_then_keeps_its_last_reading():
    sparse = noise().assign(state_1=noise().state_1[::4])
    assert_reads_as(sparse, sparse.ffill())


def test_rows_that_hold_the_state_after_their_action():
    after = tank().assign(state=tank().state.shift(-1))[:-1]
    assert "--row-state after" in offce.read_log(after).reading.doubts[0]
    assert_reads_as(after, tank()[1:], row_state="after")
