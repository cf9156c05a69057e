"""What all evaluators on a log share: blocks of candidates, the objective, and the guards."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from offce.estimate import guards
from offce.estimate.counts import CountSystem
from offce.estimate.predict import Form, TraceSystem
from offce.estimate.visits import Visits
from offce.logs.log import Log
from offce.policies.features import FeatureMap, is_one_hot
from offce.task import Task
from offce.types import Floats, Ints

LANES = 16  # candidates in a block. Blocks are padded to this, so a score does not depend on the batch around it
RIDGE = 1e-9
FLOOR_GRID = 1025


class Evaluator(ABC):
    """Scores candidates (n, d) from a log.

    A `guarded` evaluator finds some candidates unusable. They score below every usable one, and lower the further
    off they are, so that a search can find its way back.
    """

    name = "custom"

    def __init__(self, task: Task, log: Log, features: FeatureMap, case: Ints, guarded: bool) -> None:
        self.guarded = guarded
        self._task, self._feature_map = task, features
        self._visits = Visits.of(log, case)
        self._features = features(self._visits.states)
        self._frequencies = self._visits.frequencies()
        self._hot = None
        if is_one_hot(features):
            self._hot = self._features.argmax(axis=1), self._features.sum(axis=1, keepdims=True)
        starts = task.objective.start_states
        self._start_features = None if starts is None else features(starts)
        self._weights = self._frequencies if starts is None else np.full(len(starts), 1 / len(starts))
        self._range = guards.value_range(log, task.gamma)

    @abstractmethod
    def _assess(self, candidates: Floats) -> tuple[Floats, Floats]:
        """For one block: each estimate, and how far the candidate is from usable."""

    @abstractmethod
    def values(self, w: Floats, states: Floats) -> Floats:
        """One policy's estimated value at each of these states."""

    def improvements(self, w: Floats) -> Floats:
        """Candidates that a step of policy iteration from w suggests, if this evaluator can take one."""
        return np.empty((0, len(w)))

    def diagnostics(self, w: Floats) -> dict[str, float]:
        """Figures by which to judge one policy's estimate."""
        return {"behaviour_estimate": self.behaviour_estimate()}

    def __call__(self, candidates: Floats) -> Floats:
        estimates, faults = self._assess_all(candidates)
        if not self.guarded:
            return estimates
        floor, span = self._score_floor
        return np.where(faults == 0, estimates, floor - span * (1 + np.log1p(faults)))

    def estimates(self, candidates: Floats) -> Floats:
        """The objective of each candidate, and NaN for an unusable one."""
        estimates, faults = self._assess_all(candidates)
        return np.where(faults == 0, estimates, np.nan) if self.guarded else estimates

    def behaviour_estimate(self) -> float:
        """The objective of the policy that made the log, by on-policy LSTD(0) on the same features."""
        values = self._values(self._behaviour_x)[1]
        with np.errstate(all="ignore"):
            return float(self._mean_performance(values)[0])

    def _assess_all(self, candidates: Floats) -> tuple[Floats, Floats]:
        count = len(candidates)
        if count % LANES:
            candidates = np.vstack([candidates, np.repeat(candidates[-1:], -count % LANES, axis=0)])
        estimates, faults = np.empty(len(candidates)), np.empty(len(candidates))
        with np.errstate(all="ignore"):  # a wild candidate may overflow; it then has a score that is not finite
            for start in range(0, count, LANES):
                block = slice(start, start + LANES)
                estimates[block], faults[block] = self._assess(candidates[block])
        return estimates[:count], faults[:count]

    def _judge(self, values: Floats, counted: Floats) -> tuple[Floats, Floats]:
        """What `_assess` returns, from what `_values` does."""
        if not self.guarded:
            return self._mean_performance(counted), np.zeros(values.shape[1])
        return self._mean_performance(counted), np.maximum(self._overshoots(values, counted) - self._slack, 0).sum(
            axis=0
        )

    def _values(self, x: Floats) -> tuple[Floats, Floats]:
        """From x (k, candidates): values at the log's distinct states, and at those that the objective counts."""
        values = self._features @ x if self._hot is None else x[self._hot[0]] * self._hot[1]
        return values, values if self._start_features is None else self._start_features @ x

    def _mean_performance(self, values: Floats) -> Floats:
        if self.guarded:
            values = np.minimum(np.maximum(values, self._range[0]), self._range[1])
        return self._weights @ self._task.objective(values)

    def _overshoots(self, values: Floats, counted: Floats) -> Floats:
        """(2, candidates): the mean overshoot over the log, and the overshoot of the objective's mean value."""
        low, high = self._range
        in_log = self._frequencies @ guards.overshoot(values, low, high)
        return np.array([in_log, guards.overshoot(self._weights @ counted, low, high)])

    @cached_property
    def _slack(self) -> Floats:
        # What the features get wrong for the behaviour policy, where no ratio is involved, is not a candidate's fault.
        own = np.nan_to_num(self._overshoots(*self._values(self._behaviour_x)))
        return 2 * own + np.array([[guards.RANGE_SLACK], [0.0]])

    @cached_property
    def _behaviour_x(self) -> Floats:
        return self._system(0.0, "weighted", RIDGE).solve(np.ones((self._visits.case.max() + 1, 1)))

    @cached_property
    def _score_floor(self) -> tuple[float, float]:
        """The lowest score that a value in range can get, and a step in the objective's own units."""
        scores = self._task.objective(np.linspace(*self._range, FLOOR_GRID))
        scores = scores[np.isfinite(scores)]
        if not scores.size:
            return 0.0, 1.0
        return float(scores.min()), float(np.ptp(scores) or abs(scores[0]) or 1.0)

    def _system(self, lam: float, form: Form, ridge: float) -> TraceSystem | CountSystem:
        gamma = self._task.gamma
        visits = self._visits if lam else self._visits.merged()
        if self._hot is not None and not lam and form == "weighted":
            return CountSystem(visits, self._features, gamma, ridge)
        return TraceSystem(visits.steps(self._features, gamma, lam), visits.shares, gamma, form, ridge)
