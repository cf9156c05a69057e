"""A log in; a policy and its evidence out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, ParamSpec

import numpy as np
from pydantic import ConfigDict, InstanceOf, ValidationError, validate_call
from threadpoolctl import threadpool_limits

from offce.categories import decoded, key_of
from offce.errors import InputError
from offce.estimate import automatic
from offce.estimate.automatic import Method
from offce.estimate.objective import Performance
from offce.estimate.state_value import Weighting
from offce.learn import PolicySearch
from offce.logs.log import Log
from offce.logs.options import ReadOptions
from offce.logs.read import log_of
from offce.logs.sources import load_table
from offce.policies.base import Origin, Policy
from offce.problems.logged import Choice, Logged
from offce.search.cross_entropy import CrossEntropy
from offce.types import Confidence, Count, Natural, Probability
from offce.verdict import CONFIDENCE, Verdict, cross_fitted, on_unseen_log

Arguments = ParamSpec("Arguments")
GAMMA = 0.99
MAX_TRANSITIONS = 50_000
MARKS = 32
SEARCH_STREAM, VERDICT_STREAM = 1, 2  # a seed's independent streams of random numbers
NO_SEARCH = "Policy iteration took the search's place, so evaluator, weighting and budget had no effect."


@dataclass(frozen=True)
class Result(Verdict):
    """A verdict, with the policy and the log that it is about, and the `settings` that were used or chosen."""

    policy: Policy
    log: Log
    settings: dict[str, Any]


def _checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    checked = validate_call(config=ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False))(function)

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            with threadpool_limits(1):  # a sum split over threads rounds differently
                return checked(*arguments, **keywords)
        except ValidationError as error:
            if error.title != function.__qualname__:
                raise
            fault = error.errors()[0]
            where = fault["loc"][0] if isinstance(fault["loc"][0], str) else f"argument {fault['loc'][0] + 1}"
            raise InputError(f"{where} is wrong: {fault['msg']} (got {fault['input']!r:.60})") from None

    return call


@_checked
def fit(
    log: Any,
    *,
    gamma: Probability = GAMMA,
    seed: Natural = 0,
    performance: Performance = "identity",
    start_states: Any = "visited",
    policy: Choice = "auto",
    features: Choice = "auto",
    evaluator: Method = "auto",
    weighting: Weighting = "behaviour",
    budget: Count | None = None,
    confidence: Confidence = CONFIDENCE,
    progress: Callable[[str], None] | None = None,
    **columns: Any,
) -> Result:
    """Search for a policy that raises the mean of performance(value) over `start_states`, and judge it.

    `log` is a Log, or anything that read_log takes, with its keywords. `start_states` is "visited", "first" (of each
    episode), or rows of states. `policy` and `features` are constant, linear, quadratic, rbf or tabular.
    """
    announce = progress or (lambda _: None)
    announce("Reading the log")
    log = _as_log(log, columns, gamma, None)
    problem = Logged(gamma, performance, start_states=_starts(start_states), policy=policy, features=features)
    task = problem.task_for(log)
    make = partial(automatic.evaluator, method=evaluator, weighting=weighting)
    learner = PolicySearch(CrossEntropy, make, budget, max_transitions=MAX_TRANSITIONS)
    announce("Searching")
    outcome = learner.learn(task, log, np.random.default_rng([seed, SEARCH_STREAM]))
    announce("Searching each half again, to judge it on the other")
    verdict = cross_fitted(task, log, learner, outcome, np.random.default_rng([seed, VERDICT_STREAM]), confidence)
    if outcome.stop_reason == "policy_iteration" and (evaluator != "auto" or weighting != "behaviour" or budget):
        verdict = replace(verdict, reasons=[*verdict.reasons, NO_SEARCH])

    answer, kinds = outcome.curve[-1], problem.kinds(log)
    settings = _objective_settings(gamma, seed, performance, start_states) | {
        "policy": kinds[0],
        "features": kinds[1],
        "evaluator": outcome.evaluator,
        "weighting": weighting,
        "searched_transitions": len(log) if outcome.evaluator == "counts" else min(len(log), MAX_TRANSITIONS),
        "evaluations": answer.evaluations,
        "stop_reason": outcome.stop_reason,
        "search_estimate": answer.estimate,
    }
    origin = Origin(
        evidence="improved" if verdict.verdict == "improved" else "unproven",
        gamma=gamma,
        performance=str(settings["performance"]),
        log_digest=log.digest(),
        log_marks=tuple(f"{mark:x}" for mark in log.marks()[:: 1 + len(log) // MARKS].tolist()),
    )
    return Result(**vars(verdict), policy=replace(answer.policy, origin=origin), log=log, settings=settings)


@_checked
def evaluate(
    policy: InstanceOf[Policy],
    log: Any,
    *,
    gamma: Probability | None = None,
    seed: Natural = 0,
    performance: Performance = "identity",
    start_states: Any = "visited",
    features: Choice = "auto",
    confidence: Confidence = CONFIDENCE,
    **columns: Any,
) -> Result:
    """Judge a policy against the behaviour in a log that it was not fitted on. `gamma` is by default the fit's."""
    gamma = (policy.origin.gamma if policy.origin else GAMMA) if gamma is None else gamma
    log = _aligned(_as_log(log, columns, gamma, policy), policy)
    problem = Logged(gamma, performance, start_states=_starts(start_states), features=features)
    verdict = on_unseen_log(
        problem.task_for(log), log, policy, np.random.default_rng([seed, VERDICT_STREAM]), confidence
    )
    if policy.origin and _overlaps(log, policy.origin):
        reason = (
            "These rows include some of the log that the policy was fitted on, so these figures flatter it. "
            "Go by the fit's verdict, or give only new rows."
        )
        verdict = replace(
            verdict,
            verdict="inconclusive",
            gain_lower_bound=min(verdict.gain_lower_bound, 0.0),
            reasons=[reason, *verdict.reasons],
        )
    settings = _objective_settings(gamma, seed, performance, start_states) | {"features": problem.kinds(log)[1]}
    if policy.origin and (fitted := policy.origin.performance) != settings["performance"]:
        note = f"The policy was fitted for the performance function {fitted}, but judged by {settings['performance']}."
        verdict = replace(verdict, reasons=[*verdict.reasons, note])
    return Result(**vars(verdict), policy=policy, log=log, settings=settings)


def _overlaps(log: Log, origin: Origin) -> bool:
    """One mark alone may be a stretch in which nothing happens, as any log of the system has."""
    marks = np.array([int(mark, 16) for mark in origin.log_marks], np.uint64)
    return origin.log_digest == log.digest() or len(np.intersect1d(marks, log.marks())) > 1


def _as_log(source: Any, columns: dict[str, Any], gamma: float, policy: Policy | None) -> Log:
    options = ReadOptions.checked(({"one_step": True} if gamma == 0 else {}) | columns)
    if isinstance(source, Log):
        if columns:
            raise InputError(
                f"{next(iter(columns))} is for reading a log, and this one is already read; pass it to read_log"
            )
        return source
    table = load_table(source, options)
    if policy is not None:  # the policy knows its own columns
        for role, names in (("state", policy.state_names), ("action", policy.action_names)):
            if getattr(options, role) is None and names and all(table.find(name) for name in names):
                setattr(options, role, list(names))
        options.action_kind = options.action_kind or ("labels" if policy.actions else "continuous")
        named = zip(policy.state_names, policy.state_categories, strict=False)
        options.categorical = options.categorical or [name for name, names in named if names and table.find(name)]
    return log_of(table, options)


def _aligned(log: Log, policy: Policy) -> Log:
    """Check that the policy can act in this log's states, and put the log's columns in the policy's order."""
    ours, theirs = list(map(key_of, policy.state_names)), list(map(key_of, log.state_names))
    if ours != theirs and sorted(ours) == sorted(theirs):
        order = [theirs.index(name) for name in ours]
        categories = tuple(log.state_categories[place] for place in order) if log.state_categories else ()
        moved: dict[str, Any] = {"states": log.states[:, order], "next_states": log.next_states[:, order]}
        log = replace(log, state_names=policy.state_names, state_categories=categories, **moved)
    if log.states.shape[1] != (width := len(ours) or policy.policy_class.features.inputs or 1):
        raise InputError(
            f"the policy's state has {width} columns and the log's {log.states.shape[1]}; choose them with --state"
        )
    if policy.actions is None:
        if (
            log.action_labels is not None
            or log.actions.shape[1] != policy.act(decoded(log.states[:1], log.state_categories)).shape[1]
        ):
            raise InputError(
                "the log's actions are not continuous like the policy's, or differ in number; check --action"
            )
        ours, theirs = list(map(key_of, policy.action_names)), list(map(key_of, log.action_names))
        if sorted(ours) == sorted(theirs) != []:
            log = replace(log, actions=log.actions[:, list(map(theirs.index, ours))], action_names=policy.action_names)
    elif not set(policy.actions) & set(log.action_labels or ()):
        raise InputError(f"the log has none of the policy's actions ({str(policy.actions)[1:100]}); check --action")
    return log


def _starts(start_states: Any) -> Any:
    if isinstance(start_states, str) and start_states not in ("visited", "first"):
        raise InputError(f"start_states must be 'visited', 'first' or rows of states, not {start_states!r}")
    return start_states


def _objective_settings(gamma: float, seed: int, performance: Performance, start_states: Any) -> dict[str, Any]:
    name = performance if isinstance(performance, str) else getattr(performance, "__name__", "a Python function")
    starts = start_states if isinstance(start_states, str) else "given"
    return {"gamma": gamma, "seed": seed, "performance": name, "start_states": starts}
