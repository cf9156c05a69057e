"""The performance function and its slopes at a critic's values, by which a curved L enters a linear estimate."""

from dataclasses import dataclass

import numpy as np

from offce.common.types import Array, Floats, Ints
from offce.estimate.critic import Critic
from offce.estimate.simulation import Rollouts
from offce.task import Objective

SPAN = 0.1  # of the critic's unit, either way: about its own error, so that a jump in L shows


@dataclass(frozen=True)
class Tangents:
    """`limits` are the least and the greatest value that there can be."""

    objective: Objective
    critic: Critic
    limits: tuple[float, float]

    def score(self, values: Floats) -> float:
        """A straight L is not clipped, since the critic's errors cancel only if they are all kept."""
        curved = self.objective.is_curved(*self.limits)
        return float(self.objective(values.clip(*self.limits) if curved else values).mean())

    def slopes(self, states: Array) -> Floats:
        low, high = self.limits if self.limits[0] < self.limits[1] else (-np.inf, np.inf)
        values = self.critic(states).clip(low, high)
        below, above = ((values + side * SPAN * self.critic.unit).clip(low, high) for side in (-1, 1))
        return (self.objective(above) - self.objective(below)) / (above - below)

    def carried(self, run: Rollouts, places: tuple[Ints, Ints], states: Array) -> Floats:
        """For each state, the slope at the starts that lead to it: a line through its own, fitted to these visits."""
        at_starts, at_visits = self.slopes(run.states[0, places[1]]), self.slopes(run.states[places])
        centred = at_visits - at_visits.mean()
        rise = centred @ at_starts / (centred @ centred + 1e-6 * at_visits @ at_visits or 1.0)
        carried = at_starts.mean() + rise * (self.slopes(states) - at_visits.mean())
        return carried.clip(at_starts.min(), at_starts.max())
