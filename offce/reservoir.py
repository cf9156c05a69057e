"""The walk-through's example: a simulated reservoir, its operators' log, and the true score of any policy."""

from typing import Any

import numpy as np
import pandas as pd

from offce.common.types import Floats, Ints
from offce.policies.policy import Policy

GATES = np.array(["shut", "half", "open"])
RELEASES = np.array([0.0, 4.0, 12.0])  # a day, in hundredths of the capacity
DEMAND, FLOOD_LEVEL = 4.0, 85.0
SEASONS, RAIN, SEASON_DAYS = np.array(["dry", "wet"]), np.array([2.0, 7.0]), 30
GAMMA = 0.95


def caution(value: Floats) -> Floats:
    """A performance function under which a bad outlook counts for more than a good one."""
    return -np.exp(-value / 20)


def record(days: int = 20_000, seed: int = 0) -> pd.DataFrame:
    """One unbroken daily record, as the operators would keep it."""
    rng, rows = np.random.default_rng(seed), []
    state = np.array([50.0]), np.array([4.0]), np.array([0])
    for _ in range(days):
        gate = _operators(state[0], rng)
        following, loss = _step(*state, gate, rng)
        rows.append((state[0][0], state[1][0], SEASONS[state[2][0]], GATES[gate[0]], loss[0]))
        state = following
    log = pd.DataFrame(rows, columns=["level", "inflow", "season", "gate", "loss"]).round(2)
    log.insert(0, "date", pd.date_range("1970-01-01", periods=days).strftime("%Y-%m-%d"))
    return log


def true_values(policy: Policy | None, states: pd.DataFrame, repeats: int = 50, seed: int = 0) -> Floats:
    """The discounted value from each row of `states`, by the simulator. None stands for the operators."""
    world, chooser = np.random.default_rng(seed).spawn(2)
    level, inflow = (np.repeat(states[name].to_numpy(float), repeats) for name in ("level", "inflow"))
    season, total = np.repeat((states["season"] == "wet").to_numpy(np.int64), repeats), np.zeros(len(level))
    for day in range(150):
        if policy is None:
            gate = _operators(level, chooser)
        else:
            chosen = policy.act(pd.DataFrame({"level": level, "inflow": inflow, "season": SEASONS[season]}), chooser)
            gate = (chosen[:, None] == GATES).argmax(axis=1)
        (level, inflow, season), loss = _step(level, inflow, season, gate, world)
        total -= GAMMA**day * loss
    return total.reshape(-1, repeats).mean(axis=1)


def _operators(level: Floats, rng: np.random.Generator) -> Ints:
    """They go by the level alone, and not always alike."""
    return np.asarray((np.outer(level - 50, [-0.02, 0.0, 0.02]) + rng.gumbel(size=(len(level), 3))).argmax(axis=1))


def _step(level: Floats, inflow: Floats, season: Ints, gate: Ints, rng: np.random.Generator) -> tuple[Any, Floats]:
    release = np.minimum(RELEASES[gate], level + inflow)
    level = level + inflow - release
    loss = (np.maximum(DEMAND - release, 0) / DEMAND) ** 2 + (np.maximum(level - FLOOD_LEVEL, 0) / 8) ** 2
    season = season ^ (rng.random(len(level)) < 1 / SEASON_DAYS)
    inflow = 0.5 * inflow + 0.5 * RAIN[season] * rng.exponential(size=len(level))
    return (np.minimum(level, 100.0), inflow, season), loss
