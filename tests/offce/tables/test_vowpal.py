"""Vowpal Wabbit's text, as its own parser reads it."""

import numpy as np
import pytest

import offce


def test_vowpal_wabbits_lines(saved):
    found = offce.read_log(saved("1:2:0.4 |u age:30 new\n3:-1:0.2 |u age:41\n" * 2))
    assert (found.action_labels, found.rewards[:2].tolist()) == ((1, 3), [-2, 1])
    assert found.states[:2].tolist() == [[30, 1], [41, 0]] and found.terminated.all()
    assert np.exp(found.log_propensities[:2]) == pytest.approx([0.4, 0.2])


def test_vowpal_wabbits_blocks_say_what_is_on_offer(saved):
    blocks = "shared |U user=ann\n0:-1:0.5 |A news\n|A sport\n\nshared |U user=bo\n0:0:1 |A sport\n"
    found = offce.read_log(saved(blocks))
    assert [found.action_labels[action] for action in found.actions] == ["news", "sport"]
    assert found.states[:, list(found.offered)].tolist() == [[1, 1], [0, 1]]


def states_of(log):
    categories = log.state_categories or [None] * len(log.state_names)
    columns = zip(log.state_names, log.states.T, categories, strict=True)
    return {name: [words[int(cell)] if words else cell for cell in cells] for name, cells, words in columns}


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("|f :1 :2", "|f :3 :4", {"f_#0": [1, 3], "f_#1": [2, 4]}),
        ("|f a a a:3", "|f:2 a", {"f_a": [5, 2]}),
        ("|f city:NY", "|f city:LA", {"f_city": ["NY", "LA"]}),
        ("| tag=x tag=y", "| tag=y", {"tag=x": [1, 0], "tag=y": [1, 1]}),
        ("|a b_c:1 |a_b c:2", "|a b_c:3", {"a^b_c": [1, 3], "a_b^c": [2, 0]}),
    ],
)
def test_no_feature_takes_anothers_place(saved, first, second, expected):
    found = offce.read_log(saved(f"1:2:0.5 {first}\n2:0:0.5 {second}\n"))
    assert states_of(found) == {f"state_{name}": cells for name, cells in expected.items()}


@pytest.mark.parametrize("head", ["{}|", "{} 7|", "{} '7 |", "{} order7|"])
def test_a_tag_is_no_action_on_offer(saved, head):
    lines = [f"{head.format(label)}f a:{place}" for place, label in enumerate(["1:2:0.5", "2:0:0.5"])]
    found = offce.read_log(saved("\n".join(lines)))
    assert (found.action_labels, found.offered, found.rewards.tolist()) == ((1, 2), (), [-2, 0])


def test_namespaces_tell_actions_apart_where_their_features_do_not(saved):
    lines = ["|a price:1", "|b price:1", "|c price:2"]
    blocks = [
        ["shared |user age:30", *(f"0:1:0.3 {each}" if each == taken else each for each in lines)] for taken in lines
    ]
    found = offce.read_log(saved("\n\n".join(map("\n".join, blocks))))
    assert [found.action_labels[action] for action in found.actions] == ["a price:1", "b price:1", "price:2"]
