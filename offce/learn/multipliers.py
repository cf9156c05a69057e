"""A Lagrange multiplier for each limit on a mean, which a PI controller sets (Stooke, Achiam and Abbeel 2020)."""

import jax.numpy as jnp
import numpy as np

from offce.common.types import Array, Floats
from offce.model.dataset import Dataset, single

PROPORTIONAL, INTEGRAL = 0.5, 0.25  # the controller's gains. It works on the multipliers' logarithms
LEAST, MOST = 0.1, 100.0  # in standard deviations of the reward, for one of the slack
FAR_SHORT = 0.1  # of a slack's standard deviation: a greater shortfall moves its multiplier hardly faster


class Multipliers:
    """They start at these `values`, and aim at mean slacks of `margins`."""

    def __init__(self, dataset: Dataset, margins: Floats, values: Floats) -> None:
        shift, scale = (each[1 : 1 + len(margins)] for each in dataset.outcome_units)
        self.values, self._targets, self._shortfalls = values, (margins - shift) / scale, np.zeros(len(margins))

    def prices(self) -> Array:
        """For `priced`: the multipliers, and the standardised slacks to aim at."""
        return single([self.values * np.exp(PROPORTIONAL * self._shortfalls), self._targets])

    def update(self, slacks: Array, pace: float = 1.0) -> None:
        """From the mean standardised slacks of a round."""
        self._shortfalls = np.tanh((self._targets - np.asarray(slacks)) / FAR_SHORT)
        self.values = (self.values + pace * INTEGRAL * (self.values + LEAST) * self._shortfalls).clip(0, MOST)


def priced(rewards: Array, outcomes: Array, prices: Array) -> tuple[Array, Array]:
    """The Lagrangian of some steps, at about the rewards' own scale; and their mean slacks."""
    multipliers, targets = prices
    slacks = outcomes[:, 1 : 1 + len(targets)]
    if len(targets):
        rewards = (rewards + (slacks - targets) @ multipliers) / jnp.sqrt(1 + multipliers @ multipliers)
    return rewards, slacks.mean(axis=0)
