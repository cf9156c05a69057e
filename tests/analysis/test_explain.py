import numpy as np
import pandas as pd
import pytest

import offce
from analysis.explain import Explanation
from offce.policies.user_function import policy_of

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


def test_a_rule_names_each_categorical_column_once():
    table = pd.DataFrame({"state": RNG.choice(list("abcde"), 2000), "action": RNG.integers(3, size=2000), "reward": 1})
    for words, rest in (
        (["a", "b", "c"], {"state is c"}),
        (list("abcde"), {"state is not a or b", "state is not b or a"}),
    ):
        log = offce.read_log(table[table.state.isin(words)], one_step=True)
        policy = policy_of(lambda states: states.state.map({"a": 1, "b": 2}).fillna(0).astype(int), log)
        rules = set(Explanation.of(policy, log).rules()[0]["when"])
        assert len(rules) == 3 and rules <= {"state is a", "state is b", *rest}
