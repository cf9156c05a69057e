"""Record a log from a Gymnasium environment, and score a policy in one. Needs `pip install gymnasium`."""

import math
from collections.abc import Iterator, Mapping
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
    if not (space.is_np_flattenable and all(np.asarray(part).dtype.kind in "biuf" for part in leaves(space.sample()))):
        raise InputError(f"the actions of {space} are not a fixed set of numbers; wrap it so that they are")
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
            chance = None if chances is None else chances[(policy.actions or []).index(_as_label(action))]
            action = _as_member(iter(np.ravel(action)), space)
        seen, reward, terminated, truncated, _ = env.step(action)
        row = {"episode": episode, **_named("state", state), **_named("action", action), "reward": float(reward)}
        row |= {} if chance is None else {"propensity": float(chance)}
        yield row | _named("next_state", seen) | {"terminated": bool(terminated), "truncated": bool(truncated)}
        if terminated or truncated:
            seen, episode = env.reset()[0], episode + 1
            if controller:
                controller.reset()
        state = _numbers(seen)


def _as_label(action: Any) -> Any:
    return tuple(action) if np.ndim(action) else action


def _as_member(numbers: Iterator[Any], space: Any) -> Any:
    """From its numbers, in the order in which they are logged."""
    if isinstance(parts := getattr(space, "spaces", None), Mapping):
        return {key: _as_member(numbers, parts[key]) for key in sorted(parts)}
    if parts is not None:
        return tuple(_as_member(numbers, part) for part in parts)
    values = np.array(list(islice(numbers, size := math.prod(space.shape))), np.float64)
    if len(values) < size:
        raise InputError("the policy's action has fewer numbers than the environment's; fit it on this one's log")
    member = (values if np.dtype(space.dtype).kind == "f" else values.round()).astype(space.dtype).reshape(space.shape)
    return member.item() if hasattr(space, "n") and not space.shape else member


def _numbers(value: Any) -> list[Any]:
    return [number for leaf in leaves(value) for number in np.ravel(leaf).tolist()]


def _named(name: str, value: Any) -> dict[str, Any]:
    values = _numbers(value)
    return {name: values[0]} if len(values) == 1 else {f"{name}_{i}": value for i, value in enumerate(values)}
