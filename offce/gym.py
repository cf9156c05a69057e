"""Record a log from a Gymnasium environment, and score a policy in one. Needs `pip install gymnasium`."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from offce.common.arrays import leaves
from offce.common.errors import InputError, optional
from offce.policies.policy import Policy


def record(env: Any, steps: int, policy: Policy | None = None, seed: int = 0) -> pd.DataFrame:
    """A plain log of `policy`, or of uniformly random actions. `env` is an environment or its id."""
    return pd.DataFrame(islice(_steps(env, policy, seed), steps))


def score(env: Any, policy: Policy | None, episodes: int = 50, seed: int = 0) -> float:
    """The mean undiscounted return of `policy.act`. The environment must end its episodes."""
    total = 0.0
    for step in _steps(env, policy, seed):
        if step["episode"] >= episodes:
            break
        total += step["reward"]
    return total / max(episodes, 1)


def _steps(env: Any, policy: Policy | None, seed: int) -> Iterator[dict[str, Any]]:
    gymnasium = optional("gymnasium")
    try:
        env = gymnasium.make(env) if isinstance(env, str) else env
    except gymnasium.error.Error as error:
        raise InputError(f"cannot make the environment {env}: {error}") from None
    space, rng = env.action_space, np.random.default_rng(seed)
    discrete = isinstance(space, gymnasium.spaces.Discrete)
    space.seed(seed)
    state, episode = _numbers(env.reset(seed=seed)[0]), 0
    controller = policy and policy.controller(rng)
    action: Any
    while True:
        if policy is None or controller is None:
            action, chance = space.sample(), 1 / space.n if discrete else None
        else:
            chances = controller.probabilities([state]) if policy.actions else None
            action = controller.act([state])
            chance = None if chances is None else chances[(policy.actions or []).index(action)]
            action = int(action) if discrete else _as_member(action, space)
        seen, reward, terminated, truncated, _ = env.step(action)
        row = {"episode": episode, **_named("state", state), **_named("action", action), "reward": float(reward)}
        row |= {} if chance is None else {"propensity": float(chance)}
        yield row | _named("next_state", seen) | {"terminated": bool(terminated), "truncated": bool(truncated)}
        if terminated or truncated:
            seen, episode = env.reset()[0], episode + 1
            if controller:
                controller.reset()
        state = _numbers(seen)


def _as_member(action: Any, space: Any) -> Any:
    if np.dtype(space.dtype).kind != "f":
        action = np.round(action)
    return np.asarray(action, space.dtype).reshape(space.shape)


def _numbers(value: Any) -> list[Any]:
    return [number for leaf in leaves(value) for number in np.ravel(leaf).tolist()]


def _named(name: str, value: Any) -> dict[str, Any]:
    values = _numbers(value)
    return {name: values[0]} if len(values) == 1 else {f"{name}_{i}": value for i, value in enumerate(values)}
