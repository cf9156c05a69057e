"""Finding a policy in a log: in a model of it if it is large, and by LSTD or a table if it is small or tabular."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from offce.common.arrays import thinned
from offce.common.categories import decoded
from offce.common.errors import InputError
from offce.common.progress import Progress
from offce.estimate.guards import value_range
from offce.fitting.effort import EffortName, effort_for
from offce.fitting.inputs import MAX_SEARCHED_ROWS, History, Method, Request
from offce.fitting.kinds import MAX_SEARCHED_TABLE, kinds_for
from offce.fitting.tasks import MAX_STARTS, judging_task, refuse_unlearnable, task_of
from offce.learn.base import Learner, Outcome, Point
from offce.learn.policy_search import nothing_to_learn
from offce.logs.log import Log
from offce.model.history import lags_of, steps_needed
from offce.policies.for_log import is_tabular
from offce.policies.lags import Lags
from offce.policies.policy import Policy
from offce.policies.rows import encoded
from offce.task import Objective, Task
from offce.verdicts.split import halves_of, seen_rows
from offce.verdicts.verdict import Verdict, cross_fitted, imitation_verdict, on_unseen_log

MIN_MODELLED_ROWS, FEWEST_ROWS = 2000, 200  # for a model by default, and for one that the user asks for
MIN_EVENTS = 30  # endings or unusual rewards: fewer cannot be shared among a model, its validation and its judges
NO_SEARCH = "Policy iteration took the search's place, so evaluator, weighting and budget had no effect."
USES_HISTORY = "The policy has a history of {}: it acts on that many earlier steps, and on the state."
OWN_VISITS = (
    "The policy was chosen by the performance function in the states that it leads to. "
    "The verdict is about the logged states, where a cautious policy can look worse."
)


@dataclass(frozen=True, kw_only=True)
class Found(Outcome):
    """With what was chosen on the way, and a function from random numbers and a confidence level to its verdict."""

    judge: Callable[[Generator, float], Verdict]
    settings: dict[str, Any] = field(default_factory=dict)


class Fit(Learner):
    """What `offce fit` runs, as a method for sweeps. It takes the task's discount and objective, but not its class."""

    def __init__(self, history: History = "auto", effort: EffortName = "normal") -> None:
        self._method = Method(history=history, effort=effort)

    def learn(self, task: Task, log: Log, rng: Generator) -> Outcome:
        starts = task.objective.start_states
        rows = "visited" if starts is None else decoded(starts, task.state_categories)
        return find(log, Request(task.gamma, task.objective, rows, "auto", "auto"), self._method, rng, Progress())


def find(log: Log, request: Request, method: Method, rng: Generator, progress: Progress) -> Found:
    refuse_unlearnable(log, request)
    modelled, effort = _is_modelled(log, request, method), effort_for(method.effort, log.states.shape[1])
    if modelled and isinstance(request.start_states, str) and request.start_states == "first":
        firsts = thinned(log.start_states, MAX_STARTS)  # a sample of the log would begin episodes of its own
        request = replace(request, start_states=decoded(firsts, log.state_categories))
    log = log.sample(effort.rows) if modelled else log
    if method.history == "auto":
        steps = steps_needed(log.sample(effort.tested_rows)) if modelled else 0
    else:
        steps = method.history
    lags = lags_of(log, steps) if steps else None
    if lags and log.state_names and not log.action_names:
        log = replace(log, action_names=tuple(f"action_{place}" for place in range(len(lags.usual))))
    whole, request = (lags.applied(log), with_history(request, log, lags)) if lags else (log, request)
    found = (_in_a_model if modelled else _by_search)(whole, request, method, rng, progress)
    plain: dict[str, Any] = {"state_names": log.state_names, "state_categories": log.state_categories, "lags": lags}
    curve = [replace(point, policy=replace(point.policy, **plain)) for point in found.curve]

    def judge(rng: Generator, confidence: float) -> Verdict:
        verdict = found.judge(rng, confidence)
        return replace(verdict, reasons=[*verdict.reasons, *[USES_HISTORY.format(steps)] * bool(steps)])

    return replace(
        found, curve=curve, judge=judge, settings=found.settings | {"history": steps, "effort": method.effort}
    )


def with_history(request: Request, log: Log, lags: Lags) -> Request:
    """Start states that the user gave are taken to begin an episode."""
    if isinstance(request.start_states, str):
        return request
    starts = encoded(request.start_states, log.state_names, width := log.states.shape[1], log.state_categories)
    joined = lags.joined(starts, np.full((len(starts), lags.steps, width + len(lags.usual)), np.nan))
    return replace(
        request, start_states=decoded(joined, lags.categories(log.state_categories, log.action_labels, width))
    )


def _is_modelled(log: Log, request: Request, method: Method) -> bool:
    if request.policy == "network":
        if method.evaluator != "auto":
            raise InputError("a network is found in a model, and not by an evaluator; leave evaluator at auto")
        if len(log) < FEWEST_ROWS:
            raise InputError(
                f"a network needs at least {FEWEST_ROWS} transitions, not {len(log)}; leave policy at auto"
            )
        return not nothing_to_learn(log)
    asks_for_search = method.evaluator != "auto" or request.features != "auto" or request.policy == "tabular"
    events = np.count_nonzero(log.terminated | (log.rewards != np.median(log.rewards)))
    small = len(log) < MIN_MODELLED_ROWS or bool(log.action_labels and (events < MIN_EVENTS or is_tabular(log)))
    return not (asks_for_search or small or nothing_to_learn(log))


def _own_visits_matter(log: Log, request: Request) -> bool:
    """Over fixed states, every L that rises has the same best policy. Caution lies in which states are reached."""
    objective, values = Objective(request.performance), value_range(log, request.gamma)
    visited = isinstance(request.start_states, str) and request.start_states == "visited"
    return visited and request.gamma > 0 and objective.is_curved(*values)


def _in_a_model(log: Log, request: Request, method: Method, rng: Generator, progress: Progress) -> Found:
    from offce.fitting.candidates import Candidates, choice  # these start JAX, which small logs should not wait for
    from offce.fitting.models import Models

    started, seen = time.perf_counter(), seen_rows(log, request.gamma)
    if method.weighting == "auto":
        method = replace(method, weighting="target" if _own_visits_matter(log, request) else "behaviour")
    task, features = judging_task(log, request)
    if request.policy not in ("auto", "network"):  # a class that cannot serve is refused before any training
        task_of(log, request, replace(kinds_for(log, request), features="constant"))
    models = Models(log, seen, request.gamma, task.objective, method, rng, progress)
    contest = Candidates(models, request, method, rng, progress)
    candidates, scores = contest.made, contest.scores
    best = candidates[place := choice(scores)]
    policy = Policy(best.policy_class, best.w, log.state_names, log.state_categories, log.action_names)

    def judge(rng: Generator, confidence: float) -> Verdict:
        progress("Judging the policy on rows that it never saw", 0.15)
        if place == 0 and log.action_labels:
            return imitation_verdict(task, log, "no_estimated_gain", scores[0].unseen, confidence)
        unseen = log.subset(~seen).sample(models.effort.tested_rows)
        verdict = on_unseen_log(task, unseen, policy, rng, confidence, chosen_among=len(candidates) - 1)
        notes = [
            f"Of {len(candidates)} candidates, the policy is {best.name}.",
            *[OWN_VISITS] * (method.weighting == "target"),
        ]
        return replace(verdict, reasons=[*verdict.reasons, *notes])

    answer = Point(len(candidates), time.perf_counter() - started, policy, scores[place].seen)
    settings = {
        "policy": best.kind,
        "features": features,
        "weighting": method.weighting,
        "searched_transitions": int(seen.sum()),
    }
    reason, figures = "best_candidate" if place else "no_estimated_gain", {"behaviour_estimate": scores[0].seen}
    return Found(
        [answer], reason, figures, evaluator="model", judge=judge, settings=settings | {"candidate": best.name}
    )


def _by_search(log: Log, request: Request, method: Method, rng: Generator, progress: Progress) -> Found:
    kinds = kinds_for(log, request)
    task = task_of(log, request, kinds)
    by_lstd = log.action_labels and method.evaluator in ("auto", "lstd") and task.region.dimension <= MAX_SEARCHED_TABLE
    own_visits = method.weighting == "auto" and bool(by_lstd) and _own_visits_matter(log, request)
    searched = replace(method, weighting="target" if own_visits or method.weighting == "target" else "behaviour")
    learner = searched.search(warm_start=not own_visits)
    progress("Searching", 0.4)
    outcome = learner.learn(task, log, rng)

    def judge(rng: Generator, confidence: float) -> Verdict:
        progress("Searching each half again, to judge it on the other", 0.6)
        verdict = cross_fitted(task, log, learner, outcome, halves_of(log, request.gamma), rng, confidence)
        asked = method.evaluator != "auto" or method.weighting == "target" or bool(method.budget)
        notes = [NO_SEARCH] * (outcome.stop_reason == "policy_iteration" and asked) + [OWN_VISITS] * own_visits
        return replace(verdict, reasons=[*verdict.reasons, *notes])

    rows = len(log) if outcome.evaluator == "counts" else min(len(log), MAX_SEARCHED_ROWS)
    settings = {
        "policy": kinds.policy,
        "features": kinds.features,
        "weighting": searched.weighting,
        "searched_transitions": rows,
    }
    return Found(**vars(outcome), judge=judge, settings=settings)
