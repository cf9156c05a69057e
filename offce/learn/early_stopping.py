"""The search by LSTD, stopped where held-out rows cease to gain by it.

A long search fits the noise of its own estimate: that goes on rising while the truth falls.
"""

import time
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.special import stdtrit

from offce.common.types import Count, Floats, Ints
from offce.learn.base import Learner, Outcome
from offce.learn.policy_search import MakeEvaluator, MakeOptimizer, PolicySearch
from offce.logs.folds import folds_of
from offce.logs.log import Log
from offce.task import Task

FEWEST_ROWS = 40
CONFIDENCE = 0.9  # of Student's test on the folds' gains. The best of many noisy scores would merely be the luckiest


class EarlyStopping(Learner):
    """Each fold's search is scored along its course by the rows that it held out.

    The search on all the rows then gets the budget after which the folds do not agree on a further gain.
    """

    def __init__(self, search: MakeOptimizer, evaluator: MakeEvaluator, budget: Count | None = None) -> None:
        self._make_optimizer, self._make_evaluator, self._budget = search, evaluator, budget

    def learn(self, task: Task, log: Log, rng: Generator) -> Outcome:
        started, folds = time.perf_counter(), folds_of(log, task.gamma) if len(log) >= FEWEST_ROWS else []
        courses = [self._course(task, log.subset(each.training), log.subset(each.held_out), rng) for each in folds]
        budgets = np.unique([count for counts, _ in courses for count in counts.tolist() if count])
        scores = np.array([own[(counts.searchsorted(budgets, "right") - 1).clip(0)] for counts, own in courses])
        stopped = np.isfinite(scores).any() and (best := int(budgets[_last_sure_gain(scores)])) < budgets[-1]
        spent = time.perf_counter() - started
        outcome = self._search(best if stopped else self._budget).learn(task, log, rng)
        curve = [replace(point, seconds=point.seconds + spent) for point in outcome.curve]
        reason = "held_out" if stopped and outcome.stop_reason == "budget" else outcome.stop_reason
        return replace(outcome, curve=curve, stop_reason=reason)

    def _course(self, task: Task, training: Log, held_out: Log, rng: Generator) -> tuple[Ints, Floats]:
        """The evaluations at each checkpoint, and its score. One that the held-out rows cannot judge has the worst."""
        curve = self._search(self._budget).learn(task, training, rng).curve
        scores = self._make_evaluator(task, held_out).estimates(np.array([point.policy.w for point in curve]))
        return np.array([point.evaluations for point in curve]), np.where(np.isfinite(scores), scores, -np.inf)

    def _search(self, budget: int | None) -> PolicySearch:
        return PolicySearch(self._make_optimizer, self._make_evaluator, budget)


def _last_sure_gain(scores: Floats) -> int:
    """Among `scores` (folds, checkpoints). Each is compared with the last that was surely better than its own."""
    best, critical = 0, stdtrit(len(scores) - 1, CONFIDENCE) / len(scores) ** 0.5
    for place in np.flatnonzero(np.isfinite(scores).all(axis=0)).tolist():
        gains = scores[:, place] - scores[:, best]
        if not np.isfinite(gains).all() or gains.mean() > critical * gains.std(ddof=1):
            best = place
    return best
