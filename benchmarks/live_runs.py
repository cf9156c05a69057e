"""What the benchmarks of trials and the monitor share: a fit of each field system, and live runs of it."""

import sys
from collections.abc import Callable
from functools import cache
from typing import get_args

import numpy as np
from numpy.random import Generator

import offce
from offce.common.types import Array, Flags, Floats
from offce.fitting.result import Result
from offce.logs.log import Log
from offce.problems.field.problem import Field, Name

ROWS, SEED = 20_000, 8200  # a seed that nothing was tuned on
Acting = Callable[[Floats, Flags], Array]  # from whole states, and the runs in which an episode has just begun


def chosen_systems() -> list[Name]:
    return [name for name in get_args(Name) if name in sys.argv[1:]] or list(get_args(Name))


@cache
def fit_of(name: Name) -> Result:
    problem = Field(name)
    return offce.fit(problem.record(ROWS, np.random.default_rng(SEED)), gamma=problem.system.gamma)


def runs(name: Name, act: Acting, count: int, steps: int, rng: Generator, offsets: Floats | None = None) -> list[Log]:
    """Side by side, each after a spell of the usual rule. The sensors are off by `offsets` (steps + 1, columns)."""
    system, like = Field(name).system, fit_of(name).log
    width, states, ended, rows = len(system.columns), system.start(count, rng), np.ones(count, bool), []
    for _ in range(0 if system.longest_episode else 200):
        states = system.step(states, system.allowed(system.usual(states, 1.0, rng)), rng)[0]
    errors = np.zeros((steps + 1, states.shape[1]))
    errors[:, :width] = 0 if offsets is None else offsets
    for step in range(steps):
        read = states + errors[step]
        actions = system.allowed(act(read, ended))
        following, rewards, ends = system.step(states, actions, rng)
        ended = np.broadcast_to(ends, count)
        rows.append((read[:, :width], actions, rewards, (following + errors[step + 1])[:, :width], ended))
        states = np.where(ended[:, None], system.start(count, rng), following) if ended.any() else following
    names, last = (
        (like.action_labels, like.state_names, like.state_categories, like.action_names),
        np.arange(steps) == steps - 1,
    )
    each_run = zip(*(np.swapaxes(column, 0, 1) for column in map(np.array, zip(*rows, strict=True))), strict=True)
    return [Log(s, a, r, following, None, ends, ends | last, *names) for s, a, r, following, ends in each_run]
