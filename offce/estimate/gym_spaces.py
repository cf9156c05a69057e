"""A Gymnasium environment, and its observations and actions as plain numbers."""

import math
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from offce.common.arrays import leaves
from offce.common.errors import InputError, optional


def environment(env: Any, **options: Any) -> Any:
    """From its id, or as it is."""
    gymnasium = optional("gymnasium")
    try:
        env = gymnasium.make(env, **options) if isinstance(env, str) else env
    except (gymnasium.error.Error, ImportError, TypeError) as error:
        raise InputError(f"cannot make the environment {env}: {error}") from None
    space = env.action_space
    if not (space.is_np_flattenable and all(np.asarray(part).dtype.kind in "biuf" for part in leaves(space.sample()))):
        raise InputError(f"the actions of {space} are not a fixed set of numbers; wrap it so that they are")
    return env


def is_discrete(space: Any) -> bool:
    return isinstance(space, optional("gymnasium").spaces.Discrete)


def as_member(numbers: Iterator[Any], space: Any) -> Any:
    """From its numbers, in the order in which they are logged."""
    if isinstance(parts := getattr(space, "spaces", None), Mapping):
        return {key: as_member(numbers, parts[key]) for key in sorted(parts)}
    if parts is not None:
        return tuple(as_member(numbers, part) for part in parts)
    values = np.array(list(islice(numbers, size := math.prod(space.shape))), np.float64)
    if len(values) < size:
        raise InputError("the policy's action has fewer numbers than the environment's; fit it on this one's log")
    member = (values if np.dtype(space.dtype).kind == "f" else values.round()).astype(space.dtype).reshape(space.shape)
    return member.item() if hasattr(space, "n") and not space.shape else member


def numbers_of(value: Any) -> list[Any]:
    return [number for leaf in leaves(value) for number in np.ravel(leaf).tolist()]


def column_names(name: str, count: int) -> tuple[str, ...]:
    return (name,) if count == 1 else tuple(f"{name}_{place}" for place in range(count))
