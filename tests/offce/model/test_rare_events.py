"""A rare event is learnt from the state that it follows."""

import numpy as np
import pytest
from scipy.signal import lfilter

import offce
from offce.formulas.nodes import evaluate
from offce.logs.job import variables_of
from offce.model.dataset import encode
from offce.model.rare_events import chance_of


def test_a_rare_event_is_tied_to_the_tail_that_makes_it():
    def logged(level, seed):
        rng = np.random.default_rng(seed)
        push = rng.normal(level, 1, 20_000)
        heat = lfilter([0, 1], [1, -0.5], push + rng.normal(size=20_000))
        table = {"state": heat, "action": push, "reward": push, "hot": np.roll(heat, -1) > 5}
        return variables_of(offce.read_log(table, track="hot", as_is=True))

    seen, shifted = logged(0, 0), logged(0.6, 1)
    assert seen.values["hot"].sum() < 40 and shifted.values["hot"].sum() > 150
    chances = evaluate(chance_of(seen.values["hot"], seen), shifted.values)
    assert chances.mean() == pytest.approx(shifted.values["hot"].mean(), rel=0.25)


def after_a_restart(**job):
    """The only steps that are too hot follow a restart. The log hardly has any between those and the usual ones."""
    rng = np.random.default_rng(0)
    heat = rng.normal(size=4000)
    heat[1000:1004] = 9, 10, 9, 8
    table = {"state": heat, "action": rng.normal(size=4000), "reward": heat, "hot": np.roll(heat, -1) > 4}
    return encode(offce.read_log(table, as_is=True, **job))


def hot_at(dataset, heat):
    slack = evaluate(dataset.knowledge.outcomes[1], {"state": np.zeros(1), "next(state)": np.array([heat])})
    return (dataset.centres - slack).item()


def test_a_limit_assumes_the_worst_beyond_what_the_log_has_often_shown():
    limited = after_a_restart(limits="mean(hot) <= 0.01")
    assert [hot_at(limited, heat) for heat in (-5, 2, 4.2)] == pytest.approx([0, 0, 1], abs=0.02)


def test_rows_with_no_event_keep_what_the_whole_log_told_of_it():
    recent = after_a_restart(limits="mean(hot) <= 0.01").subset(np.arange(3999) > 2000)
    assert np.ptp(recent.outcomes[:, 1]) == 0 and hot_at(recent, 9) == pytest.approx(1)
