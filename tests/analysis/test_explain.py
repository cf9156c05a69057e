import numpy as np
import pandas as pd
import pytest

import offce
from analysis.explain import Explanation
from offce.policies.rule import policy_of

RNG = np.random.default_rng(0)
STATES = pd.DataFrame({"level": RNG.integers(100, size=2000), "idle": RNG.normal(size=2000)})


def explained(function, action):
    log = offce.read_log(STATES.assign(action=action, reward=1, terminated=True), state=list(STATES))
    return Explanation.of(policy_of(function, log), log)


def test_a_threshold_is_recovered_with_where_it_departs_from_the_log():
    found = explained(lambda s: np.where(s.level > 40, "open", "shut"), np.where(STATES.level > 70, "open", "shut"))
    rules, fidelity = found.rules()
    assert rules.to_numpy()[:, :2].tolist() == [["level ≤ 40", "shut (100%)"], ["level > 40", "open (100%)"]]
    assert "in 100% of" in fidelity
    assert found.differences().to_numpy()[:, :3].tolist() == [["40 < level ≤ 70", "shut (100%)", "open (100%)"]]
    assert found.columns() == [("level", pytest.approx(1))]


def test_the_logs_own_noise_is_no_difference():
    assert explained(lambda s: s.level / 100, STATES.level / 100 + RNG.normal(size=2000)).differences().empty
