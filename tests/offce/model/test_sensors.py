"""Spikes and stuck readings are set aside; real events and real rests are not."""

import numpy as np
import pytest
from made_logs import noise

import offce
from offce.fitting.inputs import Method, Request
from offce.fitting.preparation import prepare
from offce.model.sensors import without_faults

ROWS = 3000
SPIKES = [100, 900, 2000]


def cleaned(log):
    read = offce.read_log(log)
    kept, found = without_faults(read)
    return len(read) - len(kept), found


def test_the_steps_into_and_out_of_a_spike_are_set_aside():
    log = noise(ROWS)
    log.loc[SPIKES, "state_1"] = 40
    assert cleaned(log) == (6, {"state_1": "spikes 3"})
    prepared = prepare(offce.read_log(log), Request(0.9, "identity", "visited", "auto", "auto"), Method(history=0))
    assert "in state_1, spikes 3" in prepared.notes[0]


def test_a_wild_value_stays_if_it_lasts_or_costs():
    lasting, costly = noise(ROWS), noise(ROWS)
    lasting.loc[100:103, "state_1"] = 40
    costly.loc[SPIKES, ["state_1", "reward"]] = 40, -300
    assert cleaned(lasting) == cleaned(costly) == (0, {})


def test_a_stuck_sensor_is_set_aside():
    log = noise(ROWS)
    log.loc[500:599, "state_0"] = 21.234
    assert cleaned(log) == (101, {"state_0": "rows stuck at one value 100"})


@pytest.mark.parametrize("kind", ["saturated", "idle", "set point"])
def test_a_column_may_rest(kind):
    log, rng = noise(ROWS), np.random.default_rng(1)
    resting = (log.index % 50 == 0) | (log.index // 300 == 4)
    log["state_1"] = {
        "saturated": log.state_1.mask(resting, 5.0),
        "idle": log.state_1.mask(resting, 0.0),
        "set point": log.state_1[np.cumsum(rng.random(ROWS) < 0.02)].array,
    }[kind]
    assert cleaned(log) == (0, {})
