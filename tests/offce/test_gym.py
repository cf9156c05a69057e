import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import offce
from offce import gym

SWITCH, DIAL = spaces.Discrete(2), spaces.Box(0, 1, (1,))


class Panel(gymnasium.Env):
    """One step, which pays 1 if its action's first number is 1."""

    observation_space = DIAL

    def __init__(self, space):
        self.action_space = space

    def reset(self, seed=None):
        super().reset(seed=seed)
        return self.np_random.random(1), {}

    def step(self, action):
        assert self.action_space.contains(action), action
        return np.zeros(1), float((action["a"] if isinstance(action, dict) else action[0]) == 1), True, False, {}


@pytest.mark.slow
@pytest.mark.parametrize(
    "space",
    [
        spaces.Tuple([SWITCH, spaces.Discrete(3)]),
        spaces.Dict(b=spaces.MultiBinary(2), a=SWITCH),
        spaces.MultiDiscrete([2, 2]),
    ],
)
def test_an_action_of_several_parts(space):
    policy = offce.fit(gym.record(Panel(space), 400), gamma=0).policy
    assert gym.score(Panel(space), policy) > 0.8
    assert len(gym.record(Panel(space), 5, policy)) == 5


def test_a_label_beside_an_amount():
    panel = Panel(spaces.Tuple([SWITCH, DIAL]))
    assert 0 <= gym.score(panel, offce.fit(gym.record(panel, 100), gamma=0).policy) <= 1


def test_actions_that_are_no_numbers_are_refused():
    with pytest.raises(offce.InputError, match="not a fixed set of numbers"):
        gym.record(Panel(spaces.Text(3)), 5)


def test_a_function_of_the_observation_is_a_policy():
    def balance(seen):
        return seen[2] + 0.5 * seen[3] > 0

    log = gym.record("CartPole-v1", 300, balance)
    assert (log.action == (log.state_2 + 0.5 * log.state_3 > 0)).all() and "propensity" not in log
    assert gym.score("CartPole-v1", balance, 2) == 500
    assert gym.record("Pendulum-v1", 3, lambda seen: 0.5).action.tolist() == [0.5] * 3


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda seen: 2, "return an action of Discrete"),
        (lambda seen: 0.5, "return an action of Discrete"),
        (lambda seen: None, "return an action of Discrete"),
        (lambda states: states.state_2 > 0, "offce.make_policy"),
        ("fit", "load_policy"),
    ],
)
def test_a_wrong_policy_is_refused(policy, cause):
    with pytest.raises(offce.InputError, match=cause):
        gym.record("CartPole-v1", 5, policy)
