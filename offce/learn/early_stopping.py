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
PARTS = 3  # of a fold's held-out rows, each of which gives its own score
CONFIDENCE = 0.975  # of Student's test on those. The best of many noisy scores would merely be the luckiest


class EarlyStopping(Learner):
    """Each fold's search is scored along its course by the rows that it held out.

    The search on all the rows then gets the budget after which those rows show no further gain.
    """

    def __init__(self, search: MakeOptimizer, evaluator: MakeEvaluator, budget: Count | None = None) -> None:
        self._make_optimizer, self._make_evaluator, self._budget = search, evaluator, budget

    def learn(self, task: Task, log: Log, rng: Generator) -> Outcome:
        started, folds = time.perf_counter(), folds_of(log, task.gamma) if len(log) >= FEWEST_ROWS else []
        courses = [self._course(task, log.subset(each.training), log.subset(each.held_out), rng) for each in folds]
        budgets = np.unique([count for counts, _ in courses for count in counts.tolist() if count])
        scores = np.array([row[(at.searchsorted(budgets, "right") - 1).clip(0)] for at, own in courses for row in own])
        stopped = np.isfinite(scores).any() and (best := int(budgets[_last_sure_gain(scores)])) < budgets[-1]
        spent = time.perf_counter() - started
        outcome = self._search(best if stopped else self._budget).learn(task, log, rng)
        curve = [replace(point, seconds=point.seconds + spent) for point in outcome.curve]
        reason = "held_out" if stopped and outcome.stop_reason == "budget" else outcome.stop_reason
        return replace(outcome, curve=curve, stop_reason=reason)

    def _course(self, task: Task, training: Log, held_out: Log, rng: Generator) -> tuple[Ints, Floats]:
        """The evaluations at each checkpoint, and its scores (PARTS, checkpoints). Where a part cannot judge, -inf."""
        curve = self._search(self._budget).learn(task, training, rng).curve
        ws, parts = np.array([point.policy.w for point in curve]), np.arange(len(held_out)) * PARTS // len(held_out)
        scores = [self._make_evaluator(task, held_out.subset(parts == part)).estimates(ws) for part in range(PARTS)]
        return np.array([point.evaluations for point in curve]), np.where(np.isfinite(scores), scores, -np.inf)

    def _search(self, budget: int | None) -> PolicySearch:
        return PolicySearch(self._make_optimizer, self._make_evaluator, budget)


def _last_sure_gain(scores: Floats) -> int:
    """Among `scores` (parts, checkpoints). Each is compared with the last that was surely better than its own."""
    best, known = 0, np.isfinite(scores)
    for place in range(1, scores.shape[1]):
        both = known[:, place] & known[:, best]
        gains = scores[both, place] - scores[both, best]
        if len(gains) < 2:
            best = place if known[:, place].sum() > known[:, best].sum() else best
        elif gains.mean() > stdtrit(len(gains) - 1, CONFIDENCE) * gains.std(ddof=1) / len(gains) ** 0.5:
            best = place
    return best
