"""Finding a policy in a log: in a model of it if it is large, and by LSTD or a table if it is small or tabular."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from offce.common.arrays import thinned
from offce.common.categories import decoded
from offce.common.errors import InputError
from offce.common.progress import Progress
from offce.common.types import Count
from offce.estimate.guards import value_range
from offce.fitting.by_search import by_search
from offce.fitting.effort import EffortName, effort_for
from offce.fitting.found import Found
from offce.fitting.imitated import only_imitated
from offce.fitting.inputs import History, Method, Request
from offce.fitting.tasks import own_visits_matter, refuse_unlearnable
from offce.learn.base import Learner, Outcome
from offce.learn.policy_search import NEEDS_NETWORK, nothing_to_learn
from offce.logs.log import Log
from offce.model.history import lags_of, steps_needed
from offce.policies.for_log import is_tabular
from offce.policies.lags import Lags
from offce.policies.rows import encoded
from offce.task import Objective, Task
from offce.verdicts.halves import MAX_STARTS

MIN_MODELLED_ROWS, FEWEST_ROWS = 2000, 200  # for a model by default, and for one that the user asks for
MIN_EVENTS = 30  # endings or unusual rewards: fewer cannot be shared among a model, its validation and its judges
USES_HISTORY = "The policy has a history of {}: it acts on that many earlier steps, and on the state."


class Fit(Learner):
    """What `offce fit` runs, as a method for sweeps. It takes the task's discount and objective, but not its class."""

    def __init__(self, history: History = "auto", effort: EffortName = "normal", budget: Count | None = None) -> None:
        self._method = Method(history=history, effort=effort, budget=budget)

    def learn(self, task: Task, log: Log, rng: Generator) -> Outcome:
        starts = task.objective.start_states
        rows = "visited" if starts is None else decoded(starts, task.state_categories)
        return find(log, Request(task.gamma, task.objective, rows, "auto", "auto"), self._method, rng, Progress())


def find(log: Log, request: Request, method: Method, rng: Generator, progress: Progress) -> Found:
    refuse_unlearnable(log, request)
    modelled, effort = is_modelled(log, request, method), effort_for(method.effort, log.states.shape[1])
    if modelled:
        log, request = sampled(log, request, effort.rows)
    if method.history == "auto":
        steps = steps_needed(log.sample(effort.tested_rows)) if modelled else 0
    else:
        steps = method.history
    lags = lags_of(log, steps) if steps else None
    if lags and log.state_names and not log.action_names:
        log = replace(log, action_names=tuple(f"action_{place}" for place in range(len(lags.usual))))
    whole, request = (lags.applied(log), with_history(request, log, lags)) if lags else (log, request)
    if modelled:
        from offce.fitting.in_a_model import in_a_model  # this starts JAX, which small logs should not wait for
    method_for_log = in_a_model if modelled else only_imitated if needs_network(log, request, method) else by_search
    found = method_for_log(whole, request, replace(method, history=steps), rng, progress)
    plain: dict[str, Any] = {"state_names": log.state_names, "state_categories": log.state_categories, "lags": lags}
    added = whole.state_names[log.states.shape[1] :]
    curve = [replace(point, policy=replace(point.policy, **plain)) for point in found.curve]

    return replace(
        found,
        curve=curve,
        accuracy={
            name: share for name, share in found.accuracy.items() if name.removeprefix("change in ") not in added
        },
        candidate=replace(found.candidate, **plain),
        judge=lambda confidence: found.judge(confidence).noting(*[USES_HISTORY.format(steps)] * bool(steps)),
        settings=found.settings | {"history": steps, "effort": method.effort},
    )


def sampled(log: Log, request: Request, rows: int) -> tuple[Log, Request]:
    """A sample begins episodes of its own, so the log's first states are taken beforehand."""
    if isinstance(request.start_states, str) and request.start_states == "first":
        request = replace(request, start_states=decoded(thinned(log.start_states, MAX_STARTS), log.state_categories))
    return log.sample(rows), request


def with_history(request: Request, log: Log, lags: Lags) -> Request:
    """Start states that the user gave are taken to begin an episode."""
    if isinstance(request.start_states, str):
        return request
    starts = encoded(request.start_states, log.state_names, width := log.states.shape[1], log.state_categories)
    joined = lags.joined(starts, np.full((len(starts), lags.steps, width + len(lags.usual)), np.nan))
    return replace(
        request, start_states=decoded(joined, lags.categories(log.state_categories, log.action_columns, width))
    )


def needs_network(log: Log, request: Request, method: Method) -> bool:
    """Only a network mixes labels with amounts. Only a network or a table keeps to the actions on offer."""
    if not log.offered:
        return bool(log.action_categories)
    plain = method.history in ("auto", 0) and method.weighting != "target" and not own_visits_matter(log, request)
    monotone = Objective(request.performance).direction(*value_range(log, request.gamma))
    return not (plain and monotone and request.policy in ("auto", "tabular") and is_tabular(log))


def is_modelled(log: Log, request: Request, method: Method) -> bool:
    if request.policy == "network":
        if method.evaluator != "auto":
            raise InputError("a network is found in a model, and not by an evaluator; leave evaluator at auto")
        if len(log) < FEWEST_ROWS:
            raise InputError(
                f"a network needs at least {FEWEST_ROWS} transitions, not {len(log)}; leave policy at auto"
            )
        return not nothing_to_learn(log)
    if needs_network(log, request, method):
        if request.policy != "auto" or method.evaluator != "auto":
            raise InputError(f"{NEEDS_NETWORK}; leave policy and evaluator at auto")
        return len(log) >= FEWEST_ROWS and not nothing_to_learn(log)
    asks_for_search = method.evaluator != "auto" or request.features != "auto" or request.policy == "tabular"
    events = np.count_nonzero(log.terminated | (log.rewards != np.median(log.rewards)))
    small = len(log) < MIN_MODELLED_ROWS or bool(log.action_labels and (events < MIN_EVENTS or is_tabular(log)))
    return not (asks_for_search or small or nothing_to_learn(log))
