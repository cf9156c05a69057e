"""A policy's value at any state, learnt from its rollouts in a model."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from offce.common.types import Array, Floats
from offce.estimate.simulation import Rollouts
from offce.model.training import first_weights, single, trained
from offce.policies.layers import HIDDEN, Coding, forward
from offce.policies.network import Inputs
from offce.policies.values import Values

LOOK_AHEAD = 12  # steps of simulated reward in each target, before the critic's own guess takes over
TARGETS = 30_000


@dataclass(frozen=True)
class Critic:
    """Takes standardised states, in an array of any shape. The network's output v stands for `level` + `unit` v."""

    coding: Coding
    w: Array
    level: float
    unit: float

    def __call__(self, states: Array) -> Floats:
        return self.level + self.unit * forward(self.w, self.coding(states))[0][..., 0].astype(np.float64)

    def raised(self, by: float) -> "Critic":
        return replace(self, level=self.level + float(by))

    def stored(self, inputs: Inputs, low: float, high: float) -> Values:
        """For raw states."""
        w = tuple(self.w.tolist())
        return Values(features=inputs, hidden=HIDDEN, w=w, level=self.level, unit=self.unit, low=low, high=high)


def critic_of(runs: list[Rollouts], coding: Coding, steps: int, rng: np.random.Generator) -> Critic:
    """By temporal differences. Each run gives as many targets, and the first sets the critic's scale."""
    returns = runs[0].total(runs[0].rewards) * runs[0].stretch
    states, earned, discounts, later = map(np.concatenate, zip(*(_targets(run, rng) for run in runs), strict=True))
    level, unit = float(returns.mean()), float(returns.std() + earned.std()) or 1.0
    arrays = single((states, (earned - (1 - discounts) * level) / unit, discounts, later))
    rows, w = np.arange(len(states)), first_weights(rng, coding(states[:1]).shape[1], 1)
    return Critic(coding, trained(_loss, w, coding, arrays, (rows, rows), steps, rng), level, unit)


def _targets(run: Rollouts, rng: np.random.Generator) -> tuple[Array, Floats, Floats, Array]:
    """States; the discounted rewards of the next few steps; and the discount and the state after those."""
    chances = np.sqrt(run.weights).ravel()  # late steps count for little, but the early ones' targets rest on them
    step, rollout = np.unravel_index(rng.choice(len(chances), TARGETS, p=chances / chances.sum()), run.weights.shape)
    later, weight = np.minimum(step + LOOK_AHEAD, len(run.weights)), run.weights[step, rollout]
    to_come = np.vstack([np.cumsum((run.weights * run.rewards)[::-1], axis=0)[::-1], 0 * run.left])
    discounts = np.vstack([run.weights, run.left])[later, rollout] / weight
    earned = (to_come[step, rollout] - to_come[later, rollout]) / weight
    return run.states[step, rollout], earned, discounts, run.states[later, rollout]


def _loss(w: Array, coding: Coding, states: Array, earned: Array, discounts: Array, later: Array) -> Any:
    here, there = (forward(w, coding(each))[0][:, 0] for each in (states, later))
    return ((here - earned - discounts * jax.lax.stop_gradient(there)) ** 2).mean(), 0.0
