import numpy as np
import pytest

import offce
from offce.estimate.automatic import evaluator
from offce.problems.logged import Logged


def test_rollouts_give_the_value_of_a_known_system_and_are_not_chosen_for_a_noisy_one():
    rng = np.random.default_rng(0)
    states, actions = rng.uniform(-1, 1, (500, 2)), rng.integers(2, size=500)
    table = {
        "state": states,
        "action": actions,
        "reward": states[:, 0],
        "next_state": 0.5 * states + 0.2 * actions[:, None],
    }
    log = offce.read_log(table)
    scorer = evaluator(Logged(0.5).task_for(log), log)
    exact = sum(0.5**t * (0.4 + 0.5**t * (0.6 - 0.4)) for t in range(60))
    assert scorer.values(np.array([0, 0, 0, 99, 0, 0.0]), np.array([[0.6, 0]]))[0] == pytest.approx(exact, rel=0.02)
    noisy = offce.read_log(table | {"next_state": table["next_state"] + rng.normal(0, 0.2, (500, 2))})
    assert evaluator(Logged(0.5).task_for(noisy), noisy).name == "lstd"
