"""The walk-through's example: pumps that fill a town's water tank, their log, and the true score of any policy."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from offce.policies.policy import Policy

CAPACITY, RESERVE, MOST_FLOW = 3000.0, 1200.0, 400.0  # cubic metres, and those in an hour
YEAR = 8760


def record(hours: int = 2 * YEAR, seed: int = 0) -> pd.DataFrame:
    """An hourly record. The operators go by the level alone, by one rule that never varies."""
    return _run(_operators, hours, seed).round(3)


def operate(controller: Any, hours: int, seed: int = 0) -> pd.DataFrame:
    """Later hours, run by the controller of a policy or a trial, with its record of each. A seed is a quarter."""
    records = []

    def act(state: dict[str, float]) -> float:
        flow = np.ravel(controller.act(state, usual=_operators(state)))[0]
        records.append(controller.record)
        return float(np.clip(flow, 0, MOST_FLOW))

    run = _run(act, hours, [seed, 2], pd.Timestamp("2025-01-01") + pd.DateOffset(months=3 * (seed % 400)))
    return run.round(3).join(pd.DataFrame(records))


def true_means(policy: Policy | None, hours: int = YEAR, seed: int = 1) -> dict[str, float]:
    """On hours that no log has: the cost of one, and the share under the reserve. None stands for the operators."""
    controller = policy.controller(seed) if policy else None
    run = _run((lambda state: float(controller.act(state)[0])) if controller else _operators, hours, [seed, 1])
    cost = run.price * run.flow * (0.3 + run.flow / 2000)
    return {"cost": float(cost.mean()), "under_reserve": float((run.level < RESERVE).mean())}


def _operators(state: dict[str, float]) -> float:
    return 10 * round(float(np.clip(150 + (2000 - state["level"]) / 5, 0, MOST_FLOW)) / 10)


def _run(act: Callable[[dict[str, float]], float], hours: int, seed: Any, start: Any = "2023-01-01") -> pd.DataFrame:
    rng, clock = np.random.default_rng(seed), np.arange(hours)
    hour = clock % 24
    thirst, market = (np.convolve(rng.normal(size=hours + 199), 0.97 ** np.arange(200), "valid") / 4 for _ in range(2))
    daily = 1 + 0.5 * np.exp(-((hour - 8) ** 2) / 8) + 0.6 * np.exp(-((hour - 19) ** 2) / 8) - 0.6 * (hour < 5)
    demands = (140 * daily * np.exp(0.15 * thirst + 0.08 * rng.normal(size=hours))).round()
    prices = (np.select([hour < 6, (hour >= 16) & (hour < 21)], [0.08, 0.34], 0.18) * np.exp(0.15 * market)).round(3)
    level, rows = 2000.0, []
    for now, demand, price in zip(hour.tolist(), demands.tolist(), prices.tolist(), strict=True):
        state = {"hour": now, "level": level, "price": price}
        rows.append(state | {"flow": (flow := act(state | {"demand": demand})), "demand": demand})
        level = min(max(level + flow - demand, 0.0), CAPACITY)
    log = pd.DataFrame(rows)
    log.insert(0, "time", pd.date_range(start, periods=hours, freq="h").strftime("%Y-%m-%d %H:%M"))
    return log
