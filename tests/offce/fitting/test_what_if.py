"""What if the logged action had been shifted?"""

import numpy as np
import pytest
from job_logs import TANK
from scipy.signal import lfilter

import offce


@pytest.mark.parametrize("what_if", [{"shift": {"order": -0.5}}, {"policy": lambda states: states.order - 0.5}])
@pytest.mark.slow
def test_what_if_the_logged_action_had_been_shifted_in_a_known_system(what_if):
    told = TANK | {"cost": "level", "known": "next(level) = level / 2 + order", "allowed": "-9 <= order <= 9"}
    order = np.random.default_rng(0).uniform(1, 3, 3000)
    table = {"order": order, "level": lfilter([0, 1], [1, -0.5], order), "demand": order * 0}
    assert offce.evaluate(log=table, **what_if, **told).effect.gain == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_and_in_a_learnt_one():
    rng = np.random.default_rng(0)
    push = rng.normal(size=8000)
    heat = lfilter([0, 1], [1, -0.5], push + rng.normal(0, 0.3, 8000))
    result = offce.evaluate({"state": heat, "action": push, "reward": heat}, shift={"action": 0.25}, gamma=0.8)
    assert result.effect.low < 0.5 < result.effect.high and result.effect.gain == pytest.approx(0.5, abs=0.08)


def test_and_among_labels():
    rng = np.random.default_rng(0)
    table = {
        "state": rng.integers(3, size=9000),
        "action": (action := rng.integers(3, size=9000)),
        "reward": rng.normal(action**2),
    }
    result = offce.evaluate(table, shift={"action": 1}, gamma=0)
    assert result.effect.low < 4 / 3 < result.effect.high < 1.5 and "in 33% of the rows" in " ".join(
        result.reasons
    ).replace("34%", "33%")
