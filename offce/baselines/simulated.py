"""Learners that may run the system: each candidate is scored by on-policy LSTD on a fresh trajectory of its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from offce.common.arrays import solve_each
from offce.common.types import Count, Floats, Probability
from offce.estimate.evaluator import RIDGE
from offce.estimate.systems.predict import Steps, TraceSystem, trace_decay
from offce.learn import Outcome
from offce.learn.policy_search import MakeOptimizer, outcome_of
from offce.logs.log import Log
from offce.search.driver import search
from offce.task import Task


@dataclass
class Simulator:
    """Counts its calls. `length` is that of the log which the other methods get."""

    simulate: Callable[[Floats, int, np.random.Generator], Log]
    length: int
    calls: int = 0

    def __call__(self, w: Floats, length: int, rng: np.random.Generator) -> Log:
        self.calls += 1
        return self.simulate(w, length, rng)


class SimulatorLearner(ABC):
    @abstractmethod
    def learn(self, task: Task, simulator: Simulator, rng: np.random.Generator) -> Outcome: ...


class SimulatorSearch(SimulatorLearner):
    """Makes at most `budget` calls, each for `length` transitions, or as many as the log has.

    The estimate at each point of the curve is the mean score of the batch just before it.
    """

    def __init__(
        self,
        search: MakeOptimizer,
        budget: Count = 2000,
        length: Count | None = None,
        features: str = "default",
        lam: Probability = 0.1,
    ) -> None:
        self._make_optimizer, self._budget = search, budget
        self._length, self._features, self._lam = length, features, lam

    def learn(self, task: Task, simulator: Simulator, rng: np.random.Generator) -> Outcome:
        search_rng, world_rng = rng.spawn(2)
        length, batch_means, scored = self._length or simulator.length, {0: np.nan}, 0

        def objective(candidates: Floats, _: int | None) -> Floats:
            nonlocal scored
            scores = np.array([self._score(task, simulator(w, length, world_rng)) for w in candidates])
            scored += len(scores)
            finite = scores[np.isfinite(scores)]
            batch_means[scored] = finite.mean() if finite.size else np.nan
            return scores

        found = search(self._make_optimizer(task.region, search_rng), objective, self._budget)
        return outcome_of(found, task, np.array([batch_means[point.evaluations] for point in found.checkpoints]))

    def _score(self, task: Task, log: Log) -> float:
        feature_map, count = task.features(self._features), len(log)
        ends, starts = np.flatnonzero(log.episode_ends), task.objective.start_states
        both = np.ascontiguousarray(feature_map(np.vstack([log.states, log.next_states[ends]])))
        features, next_features = both[:count], both[1 : count + 1].copy()  # within an episode, the next row's
        next_features[ends] = both[count:] * ~log.terminated[ends, None]
        decay = trace_decay(log.episode_ends, task.gamma, self._lam)
        steps = Steps(features, next_features, log.rewards, decay, np.zeros(count, np.int64))
        system = TraceSystem(steps, np.full(count, 1 / count), task.gamma, "weighted", RIDGE)
        with np.errstate(all="ignore"):
            matrix, vector = system.build_one(np.ones(1))
            x = solve_each(matrix[None], vector[None]).T
            return float(task.objective((features if starts is None else feature_map(starts)) @ x).mean())
