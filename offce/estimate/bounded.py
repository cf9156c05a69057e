"""The paper's evaluator, with the bounded L that the paper assumes, in units that suit its search."""

from dataclasses import replace

import numpy as np

from offce.common.types import Floats, Positive, Probability
from offce.estimate.guards import value_range
from offce.estimate.state_value import LSTD
from offce.logs.log import Log
from offce.task import Objective, Task

PILOT = 32  # candidates from the region's first Gaussian, whose scores set the units


class BoundedLSTD(LSTD):
    """Algorithm 1, with L(h) replaced by (L(clip(h)) - origin) / unit, which has the same best policy.

    h is clipped to the values that the logged rewards allow. The search's threshold starts at 0 and moves in fixed
    steps, so the origin and unit give the pilot's scores the median 0 and the interquartile range `score_range`.
    Estimates stay in L's own units.
    """

    def __init__(
        self, task: Task, log: Log, *, lam: Probability = 0.0, ridge: Positive = 0.1, score_range: Positive = 5.0
    ) -> None:
        low, high = value_range(log, task.gamma)
        low, high = min(low, 0.0), max(high, 0.0)  # a ridge pulls values toward 0, where they must not all tie
        objective, region = task.objective, task.region
        bounded = Objective(lambda values: objective(np.clip(values, low, high)), 1.0, objective.start_states)
        task = replace(task, objective=bounded)
        super().__init__(task, log, lam=lam, form="paper", average="running", ridge=ridge, guarded=False)
        draws = np.random.default_rng(0).standard_normal((PILOT, region.dimension))
        scores = self.estimates(region.clip(region.mean + region.std * draws))
        scores = scores[np.isfinite(scores)]
        lower, self._origin, upper = np.quantile(scores, [0.25, 0.5, 0.75]) if scores.size else np.zeros(3)
        self._unit = (upper - lower or 1.0) / score_range

    def __call__(self, candidates: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (self.estimates(candidates) - self._origin) / self._unit
