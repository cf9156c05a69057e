"""The paper's kind of learner: any optimiser, searching the scores of any evaluator."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from offce.common.errors import InputError
from offce.common.types import Count, Floats
from offce.estimate.evaluator import Evaluator
from offce.learn.base import Learner, Outcome, Point
from offce.learn.radial_basis import improved_weights, suits_radial_basis
from offce.learn.tabular import improved_table, suits_table
from offce.logs.log import Log
from offce.search.driver import Optimizer, Search, search
from offce.search.region import Region
from offce.search.warm_start import WarmStart
from offce.task import Task

MakeOptimizer = Callable[[Region, np.random.Generator], Optimizer]
MakeEvaluator = Callable[[Task, Log], Evaluator]
NEEDS_NETWORK = "the search by LSTD can neither mix discrete with continuous actions, nor keep to the actions on offer"
MAX_SEARCHED = 400
SETTLED = 0.9  # a mean with less of the best candidate's estimated gain than this has not settled on it
WARM_UP = 48  # evaluations that load every kernel before the clock starts


class PolicySearch(Learner):
    """Scores at most `budget` candidates: by default 100 for each parameter, from 1,000 to 10,000.

    With `warm_start`, policy iteration goes first where it can. A log longer than `max_transitions` is sampled.

    With a guarded evaluator the answer is usable and is estimated above the behaviour policy, or it is the behaviour
    policy and the stop reason says why.
    """

    def __init__(
        self,
        search: MakeOptimizer,
        evaluator: MakeEvaluator,
        budget: Count | None = None,
        warm_start: bool = True,
        max_transitions: Count | None = None,
    ) -> None:
        self._make_optimizer, self._make_evaluator, self._budget = search, evaluator, budget
        self._warm_start, self._max_transitions = warm_start, max_transitions

    def learn(self, task: Task, log: Log, rng: np.random.Generator) -> Outcome:
        budget = self._budget or int(np.clip(100 * task.region.dimension, 1000, 10_000))
        if log.action_categories or (log.offered and not (self._warm_start and suits_table(task, log))):
            raise InputError(f"{NEEDS_NETWORK}; leave policy and evaluator at auto, or in a sweep use offce_model")
        if self._max_transitions and not suits_table(task, log):
            log = log.sample(self._max_transitions)
        if self._warm_start and suits_radial_basis(task, log) and log.rewards.any():
            return _iterated(improved_weights, task, log, "bumps")
        evaluator = self._make_evaluator(task, log)
        if evaluator.guarded and (reason := nothing_to_learn(log)):
            start = Point(0, 0.0, task.policy(task.behaviour), evaluator.behaviour_estimate())
            return _with_evidence(Outcome([start], reason), evaluator)
        if self._warm_start and evaluator.guarded and suits_table(task, log):
            return _with_evidence(_iterated(improved_table, task, log, "counts"), evaluator)
        if task.region.dimension > MAX_SEARCHED:
            raise InputError(
                f"the policy has {task.region.dimension:,} parameters, over the search's limit of {MAX_SEARCHED}; "
                "use a simpler policy, fewer state columns or fewer actions"
            )

        shortened = lru_cache(maxsize=1)(lambda length: self._make_evaluator(task, log.head(length)))

        def objective(candidates: Floats, length: int | None) -> Floats:
            scorer: Evaluator = evaluator if length is None or length >= len(log) else shortened(length)
            return scorer(candidates)

        search(self._make_optimizer(task.region, np.random.default_rng(0)), objective, min(WARM_UP, budget))
        if self._warm_start and len(evaluator.improvements(task.region.mean)):
            optimizer: Optimizer = WarmStart(
                task.region, evaluator.improvements, lambda at: self._make_optimizer(at, rng)
            )
        else:
            optimizer = self._make_optimizer(task.region, rng)
        found = search(optimizer, objective, budget)
        outcome = outcome_of(found, task, evaluator.estimates(np.array([point.w for point in found.checkpoints])))
        return _with_evidence(_vetted(outcome, found, task, evaluator) if evaluator.guarded else outcome, evaluator)


class TableIteration(Learner):
    """What PolicySearch does on a table, without the diagnostics that take it longer than the policy does."""

    def learn(self, task: Task, log: Log, rng: np.random.Generator) -> Outcome:
        return _iterated(improved_table, task, log, "counts")


def outcome_of(found: Search, task: Task, estimates: Floats) -> Outcome:
    curve = [
        Point(point.evaluations, point.seconds, task.policy(point.w), float(estimate))
        for point, estimate in zip(found.checkpoints, estimates, strict=True)
    ]
    return Outcome(curve, found.stop_reason, {"nonfinite_scores": found.nonfinite_scores, "repairs": found.repairs})


def _iterated(improve: Callable[[Task, Log], tuple[Floats, float, int]], task: Task, log: Log, name: str) -> Outcome:
    started = time.perf_counter()
    w, estimate, rounds = improve(task, log)
    answer = Point(rounds, time.perf_counter() - started, task.policy(w), estimate)
    return Outcome([answer], "policy_iteration", evaluator=name)


def nothing_to_learn(log: Log) -> str | None:
    """The reason, if no policy can differ from another."""
    if not log.rewards.any():
        return "no_reward_in_log"
    return "constant_reward" if not np.ptp(log.rewards) and not log.terminated.any() else None


def _vetted(outcome: Outcome, found: Search, task: Task, evaluator: Evaluator) -> Outcome:
    answer, reason = outcome.curve[-1], outcome.stop_reason
    to_beat = float(evaluator.estimates(task.behaviour[None])[0])
    if not np.isfinite(to_beat):
        to_beat = evaluator.behaviour_estimate()
    if found.best_w is not None:
        # The mean can lie between two peaks, or among usable candidates without being usable.
        best = float(evaluator.estimates(found.best_w[None])[0])
        if np.isfinite(best) and not answer.estimate - to_beat >= SETTLED * (best - to_beat):
            answer = replace(answer, policy=task.policy(found.best_w), estimate=best)
    if not np.isfinite(answer.estimate) or answer.estimate <= to_beat:
        reason = "no_estimated_gain" if np.isfinite(answer.estimate) else "no_usable_candidate"
        answer = replace(answer, policy=task.policy(task.behaviour), estimate=to_beat)
    return replace(outcome, curve=[*outcome.curve[:-1], answer], stop_reason=reason)


def _with_evidence(outcome: Outcome, evaluator: Evaluator) -> Outcome:
    w = outcome.curve[-1].policy.w
    name = outcome.evaluator or evaluator.name
    diagnostics = outcome.diagnostics | evaluator.diagnostics(w)
    return replace(outcome, diagnostics=diagnostics, values=partial(evaluator.values, w), evaluator=name)
