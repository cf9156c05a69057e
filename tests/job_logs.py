"""Two small logs for fits with equations, rules and limits."""

import numpy as np
import pandas as pd

TANK = {"state": "level", "action": "order", "cost": "abs(next(level) - 5)", "gamma": 0.8, "exogenous": "demand"}
TANK |= {"known": "next(level) = level + order - demand"}


def tank(rows=3000, seed=0, noise=0.0, effect=1.0):
    """The operators top the level up to 8 by a fixed rule. The best is 5 plus the median demand, which is 2."""
    rng, level, table = np.random.default_rng(seed), 6.0, []
    for demand, error in zip(rng.uniform(1, 3, rows), rng.normal(0, noise, rows), strict=True):
        table.append((level, order := (8 - level) / 2 + 2, demand))
        level += effect * order - demand + error
    return pd.DataFrame(table, columns=["level", "order", "demand"])


def up_to(states, target):
    return target - states["level"]


def doses(rows=6000, seed=0):
    """Each dose gains x, and has a side effect three times in ten."""
    rng = np.random.default_rng(seed)
    x, dose = rng.normal(size=rows), rng.random(rows) < 0.4
    harm = dose & (rng.random(rows) < 0.3)
    return pd.DataFrame(
        {"x": x, "action": np.where(dose, "dose", "none"), "reward": rng.normal(dose * (x + 1), 0.5), "harm": harm}
    )
