"""The part of each action that only the history foretells, which the test for drift counts as chance."""

import numpy as np
import pytest

import offce
from offce.model.dataset import encode
from offce.model.history import lags_of
from offce.ope.drift import history_offsets


@pytest.mark.parametrize("tabular", [True, False])
@pytest.mark.parametrize(("delay", "share"), [(0, 0), (1, 1)])
def test_the_history_explains_an_action_that_copies_the_last_state_but_not_the_present_one(tabular, delay, share):
    state = np.random.default_rng(0).integers(2, size=4000)
    log = offce.read_log({"state": state, "action": np.roll(state, delay), "reward": state}, as_is=True)
    lags = lags_of(log, 1)
    dataset = encode(lags.applied(log), tabular, lags=lags)
    actions = dataset.heads.inputs(dataset.actions)
    assert history_offsets(dataset)[1:] == pytest.approx(share * (actions[1:] - 0.5), abs=0.05)
