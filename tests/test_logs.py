import io

import numpy as np
import pandas as pd
import pytest

import offce

EPISODES = """\
episode,state_0,state_1,action,reward,propensity,terminated,truncated
a,0,5,open,1,0.5,0,0
a,1,6,shut,2,0.25,1,0
b,2,7,shut,3,0.5,0,0
b,3,8,open,4,0.5,0,0
b,4,9,open,5,0.5,0,1
"""


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return offce.read_log(tmp_path / "log.csv")

    return from_text


def test_a_terminal_row_is_a_transition_and_a_truncated_one_only_a_next_state(read):
    log = read(EPISODES)
    assert log.rewards.tolist() == [1, 2, 3, 4]
    assert log.next_states[[0, 2, 3]].tolist() == [[1, 6], [3, 8], [4, 9]]
    assert log.terminated.tolist() == [False, True, False, False]
    assert log.episode_ends.tolist() == [False, True, False, True]
    assert [log.action_labels[action] for action in log.actions] == ["open", "shut", "shut", "open"]
    assert np.exp(log.log_propensities) == pytest.approx([0.5, 0.25, 0.5, 0.5])
    assert log.start_states.tolist() == [[0, 5], [2, 7]]
    assert log.notes == ("Rows used only as a next state, since none follows them: 1.",)
    assert not log.states.flags.writeable


def test_next_state_columns_keep_every_row_and_show_jumps(read):
    log = read("state,action,reward,next_state,comment\n1,0,1,2,x\n2,3,1,3,y\n7,2,1,8,z\n")
    assert (len(log), log.action_labels, log.log_propensities) == (3, (0, 2, 3), None)
    assert log.episode_ends.tolist() == [False, True, True]
    assert "Columns not used: comment." in log.notes


def test_fractional_or_several_action_columns_are_continuous(read):
    assert read("state,action,reward\n1,0.5,1\n2,1,1\n3,1,1\n").actions.tolist() == [[0.5], [1.0]]
    assert read("state,action_1,action_0,reward\n1,0,1,1\n2,1,0,1\n").actions.tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (EPISODES, "utf-8-sig"),
        (EPISODES, "utf-16"),
        (EPISODES.replace("\n", "\r\n"), "utf-8"),
        (EPISODES.replace("\n", "\n\n"), "utf-8"),
        (EPISODES.replace(",", ", ").replace("reward", "Reward "), "utf-8"),
        (EPISODES.replace("1,0\n", "TRUE,no\n"), "utf-8"),
    ],
)
def test_ways_of_saving_change_nothing(read, text, encoding):
    assert read(text, encoding).digest() == offce.read_log(pd.read_csv(io.StringIO(EPISODES))).digest()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("state,action,reward\n", "no rows"),
        ("state,action,reward\n1,1,1\n", "no row has a next state"),
        ("state,action\n1,1\n", "no column reward"),
        ("state,action,reward,Reward\n1,1,1,1\n", "more than one column called reward"),
        (EPISODES + "c,1\n", "Expected 8 columns"),
        (EPISODES.replace("shut,2", "shut,"), "reward in row 2 is empty"),
        (EPISODES.replace("3,8", "3,high"), "state_1 in row 4 is 'high'"),
        (EPISODES.replace("0.25", "0"), "propensity in row 2"),
        (EPISODES.replace("0.25", "25"), "at most 1"),
        (EPISODES.replace("b,3", "a,3"), "episode a starts again in row 4"),
        (EPISODES.replace("0.25,1", "0.25,maybe"), "terminated in row 2"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(offce.InputError, match=cause):
        read(text)
