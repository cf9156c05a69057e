"""What the rows of a log mean."""

import io

import numpy as np
import pandas as pd
import pytest
from made_logs import said

import offce
from offce.model.behaviour import with_propensities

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
    def from_text(text, **options):
        (tmp_path / "log.csv").write_text(text)
        return offce.read_log(tmp_path / "log.csv", **options)

    return from_text


def steps(count, **columns):
    return pd.DataFrame({"state": np.arange(count), "action": np.arange(count) % 2, "reward": 1.0} | columns)


def test_a_terminal_row_is_a_transition_and_a_truncated_one_only_a_next_state(read):
    log = read(EPISODES)
    assert log.rewards.tolist() == [1, 2, 3, 4]
    assert log.next_states[[0, 2, 3]].tolist() == [[1, 6], [3, 8], [4, 9]]
    assert log.terminated.tolist() == [False, True, False, False]
    assert log.episode_ends.tolist() == [False, True, False, True]
    assert [log.action_labels[action] for action in log.actions] == ["open", "shut", "shut", "open"]
    assert np.exp(log.log_propensities) == pytest.approx([0.5, 0.25, 0.5, 0.5])
    assert log.start_states.tolist() == [[0, 5], [2, 7]]
    assert "no state follows them: 1." in said(log)
    assert not log.states.flags.writeable


def test_next_state_columns_keep_every_row_and_show_jumps(read):
    log = read("state,action,reward,next_state,value_targets\n1,0,1,2,9\n2,3,1,3,9\n7,2,1,8,9\n")
    assert (len(log), log.action_labels, log.state_names) == (3, (0, 2, 3), ("state",))
    assert log.episode_ends.tolist() == [False, True, True]
    assert log.reading.unused_columns == ("value_targets",)


@pytest.mark.parametrize(
    ("cells", "options", "labels"),
    [
        ("0.5 1 1", {}, None),
        ("0.5 1 1", {"action_kind": "labels"}, (0.5, 1.0)),
        ("3 0 3", {"action_kind": "continuous"}, None),
        ("None NA None", {}, ("NA", "None")),
        ("TRUE false true", {}, (False, True)),
        ("007 010 007", {}, ("007", "010")),
        ("1 stop 1", {}, ("1", "stop")),
    ],
)
def test_kinds_of_action(read, cells, options, labels):
    text = "state,action,reward\n" + "".join(f"1,{cell},1\n" for cell in cells.split())
    assert read(text, **options).action_labels == labels


def test_named_columns_of_mixed_kinds_and_a_cost(read):
    text = "Level,Ward,Zone,Gate,Loss\n1.5,b,7,x,2\n2.5,a,3,y,0\n3.5,b,7,x,1\n"
    log = read(text, state="level,ward,z*", categorical="zone", action="gate", cost="loss")
    assert (log.state_names, log.state_categories) == (("Level", "Ward", "Zone"), (None, ("a", "b"), ("3", "7")))
    assert (log.states.tolist(), log.rewards.tolist()) == ([[1.5, 1, 1], [2.5, 0, 0]], [-2, 0])


def test_missing_values_break_the_trajectory_and_are_counted():
    log = offce.read_log(steps(8, state=[0, 1, None, 3, 4, 5, 6, 7], reward=[1, 1, 1, 1, 1, "NA", 1, 1]))
    assert np.hstack([log.states, log.next_states]).tolist() == [[0, 1], [3, 4], [4, 5], [6, 7]]
    assert log.episode_ends.tolist() == [True, False, True, True]
    assert "missing values, which break the trajectory: 2 (state 1, reward 1)" in said(log)


def test_a_lone_done_flag_is_terminal_except_at_a_time_limit():
    done = np.isin(np.arange(33), [9, 12, 22, 32])
    log = offce.read_log(steps(33, done=done))
    assert log.states[log.terminated].tolist() == [[12]]
    assert "1 read as terminated and 3 as time limits (all at 10 steps)" in said(log)
    assert offce.read_log(steps(33, done=done), ends="terminated").terminated.sum() == 4
    assert offce.read_log(steps(33, done=done, reward=done * 1.0)).terminated.sum() == 4


def test_shuffled_rows_are_put_in_order_and_gaps_break_the_trajectory():
    table = steps(10, episode=["e9"] * 6 + ["e10"] * 4, t=[0, 1, 2, 5, 6, 7, 0, 1, 2, 3], terminated=False)
    log = offce.read_log(table.sample(frac=1, random_state=0))
    assert log.digest() == offce.read_log(table).digest()
    assert log.states.ravel().tolist() == [0, 1, 3, 4, 6, 7, 8]
    assert "Gaps in time, each of which breaks the trajectory: 1." in said(log)


def test_a_step_counter_that_starts_again_marks_episodes():
    assert offce.read_log(steps(7, t=[0, 1, 2, 0, 1, 2, 3])).start_states.tolist() == [[0], [3]]


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%b %d, %Y", "%d-%b-%y", "%Y/%m/%d %H:%M"]
)
def test_spellings_of_dates(form):
    dates = pd.date_range("2024-01-02", periods=41).delete(20)
    shuffled = steps(40, date=dates.strftime(form)).sample(frac=1, random_state=0)
    assert offce.read_log(shuffled).digest() == offce.read_log(steps(40, date=dates)).digest()


def test_ambiguous_dates_are_asked_about():
    table = steps(3, date=["01/02/2024", "02/01/2024", "03/01/2024"])
    with pytest.raises(offce.InputError, match="--dates day_first"):
        offce.read_log(table)
    assert offce.read_log(table, dates="day_first").states.ravel().tolist() == [1, 2]


def test_log_probabilities_and_densities():
    chances = np.array([0.2, 0.3, 0.6, 0.9])
    assert np.exp(offce.read_log(steps(4, action_logp=np.log(chances))).log_propensities) == pytest.approx(chances[:3])
    assert offce.read_log(steps(4, action=chances, propensity=5 * chances)).log_propensities[2] == pytest.approx(
        np.log(3)
    )


@pytest.mark.parametrize(("chance", "warning"), [(1.0, "placeholder"), (0.1, "contradict"), (0.5, None)])
def test_implausible_propensities_are_set_aside_with_a_warning(chance, warning):
    log = offce.read_log(steps(500, propensity=chance))
    assert (log.log_propensities is None) == bool(warning)
    assert warning in said(log) if warning else not log.reading.warnings


@pytest.mark.parametrize("lean", [(-2, 1), (-2, 1, -1), (2, 1), (0, 2)])
def test_the_chance_of_one_fixed_action_is_no_propensity(lean):
    rng = np.random.default_rng(0)
    state = rng.normal(size=5000)
    odds = np.exp([0 * state, lean[0] + lean[1] * state, *([lean[2] - state] if len(lean) > 2 else [])])
    chances = (odds / odds.sum(axis=0)).T
    action = (chances.cumsum(axis=1) < rng.random((5000, 1))).sum(axis=1)
    table = pd.DataFrame({"state": state, "action": action, "reward": rng.normal(size=5000)})
    right = offce.read_log(table.assign(propensity=chances[range(5000), action].round(2).clip(0.01)), one_step=True)
    assert right.log_propensities is not None and not right.reading.warnings
    wrong = offce.read_log(table.assign(propensity=chances[:, 1]), one_step=True)
    assert wrong.log_propensities is None and "its own row's action" in said(wrong)


@pytest.mark.parametrize("tabular", [False, True])
def test_estimated_propensities_are_near_the_truth(tabular):
    rng = np.random.default_rng(0)
    state = rng.integers(-2, 3, 6000) if tabular else rng.normal(size=6000)
    chance = 1 / (1 + np.exp(-state))
    action = rng.random(6000) < chance
    log = with_propensities(offce.read_log(steps(6000, state=state, action=action), one_step=True))
    assert np.abs(np.exp(log.log_propensities) - np.where(action, chance, 1 - chance)).mean() < 0.02


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("state,action,reward\n", "no rows"),
        ("state,action,reward\n1,1,1\n", "no row has a next state"),
        ("state,action\n1,1\n", "add a reward column"),
        ("level,action,reward\n1,1,1\n", "name the state with --state"),
        ("state,obs,action,reward\n1,1,1,1\n", "both state and obs could be the state"),
        ("state,action,reward,Reward\n1,1,1,1\n", "more than one column is called reward"),
        ('state,action,reward\n"1,234",1,1\n"2,500",0,1\n', "--decimal"),
        (EPISODES + "c,1\n", "has 2 cells where the header has 8"),
        (EPISODES.replace("3,8", "3,high"), "state_1 in row 4 is 'high'"),
        (EPISODES.replace("open,4", "open,inf"), "reward in row 4"),
        (EPISODES.replace("0.25", "0"), "propensity in row 2"),
        (EPISODES.replace("0.25", "-1"), "propensity in row 2"),
        (EPISODES.replace("0.25", "25"), "at most 1"),
        (EPISODES.replace("b,3", "a,3"), "episode in row 4 is 'a'.*that episode has come before"),
        (EPISODES.replace("0.25,1", "0.25,maybe"), "terminated in row 2"),
        (steps(300, action=[f"a{i}" for i in range(300)]).to_csv(), "over the limit of 100"),
        (steps(3000, state=[f"s{i}" for i in range(3000)]).to_csv(), "over the limit of 2,000"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_log_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(offce.InputError, match=cause):
        read(text)


def test_a_dataframe_is_read_like_its_file_and_left_as_it_was(read):
    frame = pd.read_csv(io.StringIO(EPISODES))
    before = frame.copy()
    assert offce.read_log(frame).digest() == read(EPISODES).digest()
    pd.testing.assert_frame_equal(frame, before)


def test_words_that_differ_only_in_spelling_are_kept_apart_with_a_warning():
    frame = pd.DataFrame({"state": ["dry", "Dry", "wet", "wet"], "action": ["open", "open.", "a", "A"], "reward": 1})
    log = offce.read_log(frame.assign(terminated=True))
    assert (len(log.state_categories[0]), len(log.action_labels)) == (3, 4)
    assert [warning.split(", which")[0] for warning in log.reading.warnings] == [
        "state has both 'Dry' and 'dry'",
        "action has both 'open' and 'open.'",
    ]


def test_a_comment_above_json_lines_is_named(tmp_path):
    (tmp_path / "log").write_text('# exported\n{"state": 1, "action": 0, "reward": 1}\n')
    with pytest.raises(offce.InputError, match="line 1 is not JSON"):
        offce.read_log(tmp_path / "log")


@pytest.mark.parametrize("labels", [("10", "20", "none"), ("+10%", "-10%", "None")])
def test_none_among_a_few_numbers_is_an_action(labels):
    log = offce.read_log(pd.DataFrame({"state": range(9), "action": labels * 3, "reward": 1}))
    assert (len(log), log.action_labels) == (8, labels)


def test_a_true_or_false_reward_may_have_blanks(tmp_path):
    (tmp_path / "log.csv").write_text("state,action,reward\n1,0,True\n2,1,False\n3,0,\n")
    assert offce.read_log(tmp_path / "log.csv").rewards.tolist() == [1, 0]


def test_many_comments_with_trailing_spaces_above_a_csv_header(tmp_path):
    (tmp_path / "log").write_bytes(b"# note  \r\n" * 20 + b"state,action,reward\r\n" + b"1,0,1\r\n" * 50)
    assert offce.read_log(tmp_path / "log").rewards.tolist() == [1] * 49
