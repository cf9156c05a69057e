"""Hard limits hold in any state, and the action is the nearest that keeps them."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from limited_policies import WORDS, policy_with, states_of

import offce

pytestmark = pytest.mark.filterwarnings("ignore:.*(category that the log never had|no action keeps)")
ALLOWED = {
    "a <= level / 8 - 1": lambda a, s: a <= s["level"] / 8 - 1,
    "a == 0 or a > 4": lambda a, s: (a == 0) | (a > 4),
    "season != 'dry' or 2 < 3 * a < 20": lambda a, s: (s["season"] != "dry") | ((3 * a > 2) & (3 * a < 20)),
    "abs(a - 5) <= max(`x y`, 1)": lambda a, s: abs(a - 5) <= max(s["x y"], 1),
}
numbers = st.one_of(st.floats(-20, 120), st.floats(-1e12, 1e12))
any_state = st.fixed_dictionaries({"level": numbers, "x y": numbers, "season": st.sampled_from([*WORDS, "new"])})


@cache
def limited(kind, labels, allowed, change, hold, step):
    limits = {
        "allowed": allowed or None,
        "max_change": change and {"a": change},
        "hold": hold,
        "step": step and {"a": step},
    }
    return policy_with(kind, {"a": labels}, **limits)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.sampled_from(["network", "tree", "linear"]),
    st.sampled_from([None, tuple(range(11))]),
    st.lists(st.sampled_from(list(ALLOWED)), max_size=2, unique=True).map(tuple),
    st.sampled_from([None, 2.0]),
    st.sampled_from([2, 3]),
    st.sampled_from([None, 0.5, 2.0]),
    st.lists(any_state, min_size=6, max_size=12),
)
def test_if_any_action_keeps_them_all_so_does_the_policy(kind, labels, allowed, change, hold, step, states):
    policy = limited(kind, labels, allowed, change, hold, step)
    controller, last, held = policy.controller(), None, hold
    options = np.array(labels) if labels else np.arange(0, 10.001, step or 0.125)

    def keeps(a, state):
        kept = np.all([a == a, *(ALLOWED[text](a, state) for text in allowed)], axis=0)
        kept &= a % step == 0 if step else True
        if last is not None:
            kept &= (abs(a - last) <= change + 1e-8 if change else True) & ((a == last) | (held >= hold))
        return kept

    for state in states:
        action = np.ravel(controller.act(state))[:1].astype(float)
        possible = options[keeps(options, state)]
        assert keeps(action, state).all() or not possible.size
        if allowed and ALLOWED[allowed[0]](options[options % (step or 0.125) == 0], state).any():
            assert ALLOWED[allowed[0]](action, state).all()  # the first formula never gives way
        if possible.size and not labels and not step:
            wanted = policy.unlimited.preferences(policy.w, policy.encoded(state))[0, 0]
            assert abs(action[0] - wanted) <= abs(possible - wanted).min() + 1e-4
        last, held = action[0], held + 1 if action[0] == last else 1


def test_tenths_come_out_as_tenths_and_can_move_by_one():
    controller = policy_with("tree", {"a": None}, step={"a": 0.1}, max_change={"a": 0.1}).controller()
    controller.took([0.6])
    actions = [controller.act({"level": 30, "x y": 3, "season": "dry"})[0] for _ in range(4)]
    assert actions == [0.7, 0.8, 0.9, 1.0]


@pytest.mark.parametrize("kind", ["network", "tree"])
def test_a_formula_may_tie_several_columns_together(kind):
    allowed = ["a + 2 * b <= 6", "mode != 'off' or a == 0"]
    policy = policy_with(kind, {"a": None, "mode": ("off", "on"), "b": None}, allowed=allowed)
    a, mode, b = policy.act(states_of(2000)).T
    assert (a + 2 * b <= 6).all() and (a[mode == "off"] == 0).all() and min(a.min(), b.min()) >= 0
    assert (a + 2 * b > 5.999).any()


def test_a_label_is_not_barred_by_the_range_that_it_gives_an_amount():
    actions = {"a": None, "mode": ("off", "on")}
    free, held = (
        policy_with("tree", actions, allowed=each).act(states_of(500)) for each in (None, "mode == 'off' or 3 < a < 5")
    )
    assert (held[:, 1] == free[:, 1]).all() and (abs(held[held[:, 1] == "on", 0] - 4) < 1).all()


@pytest.mark.parametrize(
    "allowed", [["a + b <= 10", "b >= a"], "a + b <= 10 and b >= a", "abs(a - b) <= 1", "a + b == 9"]
)
def test_ties_that_could_not_be_kept_are_refused(allowed):
    with pytest.raises(offce.InputError, match="one inequality only"):
        policy_with("tree", {"a": None, "b": None}, allowed=allowed)


def test_the_next_best_label_stands_in():
    labels = ("low", "mid", "high")
    free, barred = (policy_with("network", {"a": labels}, allowed=each) for each in (None, "a != 'low' or level > 50"))
    states = states_of(2000)
    scores = free.policy_class.preferences(free.w, free.encoded(states))
    assert (free.act(states) != barred.act(states)).any()
    scores[states["level"] <= 50, free.actions.index("low")] = -np.inf
    assert barred.act(states).tolist() == np.array(free.actions)[scores.argmax(axis=1)].tolist()


def test_states_may_bring_their_last_action_and_are_warned_of_otherwise():
    policy, states = policy_with("linear", {"a": None}, hold=3, max_change={"a": 1}), states_of(200)
    with pytest.warns(UserWarning, match="a_lag1 and steps_held"):
        free = policy.act(states)[:, 0]
    held = np.arange(200) % 5 + 1
    found = policy.act(states | {"a_lag1": np.full(200, 5.0), "steps_held": held})[:, 0]
    assert found == pytest.approx(np.where(held < 3, 5, free.clip(4, 6)))


def test_a_conflict_is_warned_of():
    controller = policy_with("constant", {"a": None}, allowed="a <= level", hold=5).controller()
    controller.act({"level": 50, "x y": 0, "season": "dry"})
    with pytest.warns(UserWarning, match="gave way: the hold"):
        assert controller.act({"level": 1, "x y": 0, "season": "dry"}) == [1]
    with pytest.warns(UserWarning, match="gave way: the range of a"):
        policy_with("constant", {"a": None}, allowed="a <= level").act({"level": -3, "x y": 0, "season": "dry"})


@pytest.mark.parametrize("kind", ["network", "tree", "linear", "constant"])
def test_they_are_saved_with_the_policy(kind, tmp_path):
    policy = policy_with(kind, {"a": None}, allowed="a <= level / 10", step={"a": 0.5})
    policy.save(path := tmp_path / "policy.json")
    assert (offce.load_policy(path).act(states_of(300)) == policy.act(states_of(300))).all()
    content = json.loads(path.read_text())
    content["policy_class"]["limits"]["allowed"] = ["__import__('os')"]
    path.write_text(json.dumps(content))
    with pytest.raises(offce.InputError, match="damaged"):
        offce.load_policy(path)


@pytest.mark.parametrize(
    ("limits", "said"),
    [
        ({"allowed": "a <= levle"}, "did you mean level"),
        ({"allowed": "level < 90"}, "nothing of the action"),
        ({"allowed": "a <= next(level)"}, "cannot see the next state"),
        ({"allowed": "a * a <= level"}, "only be added"),
        ({"allowed": "a >= 20"}, "no value; the log has it from 0 to 10"),
        ({"step": {"b": 1}}, "not an action's column"),
        ({"step": {"a": 2}, "max_change": {"a": 1}}, "could never move"),
        ({"hold": 0}, "hold is wrong"),
    ],
)
def test_wrong_limits_are_named(limits, said):
    with pytest.raises(offce.InputError, match=said):
        policy_with("constant", {"a": None}, **limits)
