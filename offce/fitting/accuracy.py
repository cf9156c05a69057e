"""How well the models predict rows that they never saw, for the report."""

import numpy as np
from numpy.random import Generator

from offce.common.arrays import thinned
from offce.common.types import Flags, Floats
from offce.model.base import Model
from offce.model.dataset import Dataset
from offce.policies.for_log import numeric_columns

ROWS, DRAWS = 2000, 8  # for each model


def accuracy_of(dataset: Dataset, models: list[tuple[Model, Flags]], rng: Generator) -> dict[str, float]:
    """The share of the variance of the reward, and of each numeric column's change, explained on held-out rows."""
    log, parts, drawn = dataset.log, [], []
    for model, held_out in models:
        rows = thinned(np.flatnonzero(held_out), ROWS)
        steps = [model.step(dataset.states[rows], dataset.actions[rows], rng, rows) for _ in range(DRAWS)]
        drawn.append([np.column_stack([step.outcomes[:, 0], dataset.raw(step.states)]) for step in steps])
        parts.append(rows)
    rows, draws = np.concatenate(parts), np.concatenate(drawn, axis=1)
    going = ~log.terminated[rows]

    pairs = {"reward": (draws[..., 0], log.rewards[rows])}
    for column in numeric_columns(log):
        name = log.state_names[column] if log.state_names else f"state_{column}"
        before, after = log.states[rows[going], column], log.next_states[rows[going], column]
        pairs[f"change in {name}"] = draws[:, going, 1 + column] - before, after - before
    return {name: _explained(*pair) for name, pair in pairs.items() if _varies(pair[1])}


def _varies(values: Floats) -> bool:
    return bool(len(values) and np.ptp(values) > 1e-9 * np.abs(values).max())


def _explained(draws: Floats, real: Floats) -> float:
    """By the mean of these draws. Their own noise is no fault."""
    missed = np.mean((real - draws.mean(axis=0)) ** 2) - draws.var(axis=0, ddof=1).mean() / len(draws)
    return float(min(1 - missed / real.var(), 1.0))
