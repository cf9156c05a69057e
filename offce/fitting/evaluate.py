"""A policy and a new log in; a verdict out."""

from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.random import Generator

from offce.common.categories import decoded, key_of
from offce.common.errors import InputError
from offce.common.types import Confidence, Natural, Probability
from offce.fitting.effort import effort_for
from offce.fitting.finding import is_modelled, sampled, with_history
from offce.fitting.inputs import GAMMA, VERDICT_STREAM, Choice, Method, Request, checked_call
from offce.fitting.reading import as_log
from offce.fitting.tasks import judging_task, refuse_unlearnable
from offce.logs.labels import cells_of
from offce.logs.log import Log
from offce.model.behaviour import with_propensities
from offce.model.exploration import fixedness
from offce.model.history import lags_of, steps_needed
from offce.policies.file import Origin
from offce.policies.policy import Policy
from offce.policies.rule import on_log, policy_of, same_labels
from offce.task import Objective, Performance, Task
from offce.verdicts.advice import choices, untried
from offce.verdicts.by_features import gain_by_features, linear_diagnostics, linear_gain, too_wide
from offce.verdicts.effect import cost_column
from offce.verdicts.gain import Gain
from offce.verdicts.halves import plain_task
from offce.verdicts.split import halves_of, too_short
from offce.verdicts.verdict import CONFIDENCE, Result, Verdict, no_bound, too_short_verdict, unjudged, verdict_of

MOST_BEYOND = 0.01
BEYOND = (
    "In {:.0%} of the logged states the policy takes an action that is not on offer, or that the log never has, "
    "so nothing shows its effect."
)
TOO_WIDE = "The state has too many columns to judge continuous actions by, so there is no bound. Use fewer."
OTHER_SIGN = "The policy was fitted on a {}, but is judged on a {}. Check --cost and --reward."
SAME_ROWS = (
    "These rows include some of the log that the policy was fitted on, so these figures flatter it. "
    "Go by the fit's verdict, or give only new rows."
)


@checked_call
def evaluate(
    policy: Any,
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
    """Say whether a policy is better than the behaviour in a log that it was not made from.

    policy   one that offce saved; or any function from a DataFrame of states to an action for each row

    The other arguments and the Result are those of `fit`. `gamma` and the columns are by default a saved policy's own.

    >>> offce.evaluate(offce.load_policy("fit"), "later.csv", cost="loss").verdict
    >>> offce.evaluate(lambda states: np.where(states.level > 70, "open", "shut"), log, gamma=0.95).verdict
    """
    saved = policy if isinstance(policy, Policy) else None
    if not (saved or callable(policy)):
        raise InputError(f"the policy is a {type(policy).__name__}; pass offce.load_policy(path), or a function")
    origin = saved.origin if saved else None
    gamma = (origin.gamma if origin else GAMMA) if gamma is None else gamma
    log, request = as_log(log, columns, gamma, saved), Request(gamma, performance, start_states, "auto", features)
    log, policy = (_aligned(log, saved), saved) if saved else (log, policy_of(policy, log))
    refuse_unlearnable(log, request)
    verdict, kind = _verdict(policy, log, request, np.random.default_rng([seed, VERDICT_STREAM]), confidence)
    if origin and _overlaps(log, origin):
        verdict = verdict.withheld(SAME_ROWS, no_bound(Objective(performance), log, gamma))
    if origin and log.reading:
        verdict = verdict.noting(*origin.other_units(log.reading.units))
    if policy.values and log.reading and policy.values.of_cost != bool(cost_column(log)):
        then, now = ("cost", "reward") if policy.values.of_cost else ("reward", "cost")
        verdict = verdict.noting(OTHER_SIGN.format(then, now))
    settings = request.settings(seed) | {"features": kind}
    if origin and (fitted := origin.performance) != settings["performance"]:
        verdict = verdict.noting(
            f"The policy was fitted for the performance function {fitted}, but judged by {settings['performance']}."
        )
    return Result(**vars(verdict), policy=policy, log=log, settings=settings)


def _verdict(policy: Policy, log: Log, request: Request, rng: Generator, confidence: float) -> tuple[Verdict, str]:
    """With the kind of features that LSTD used."""
    effort, gamma = effort_for("normal", log.states.shape[1]), request.gamma
    if modelled := is_modelled(log, request, Method()) and bool(halves_of(log, gamma)):
        log, request = sampled(log, request, effort.rows)
    lags = policy.lags and policy.lags.relabelled(policy.policy_class.action_columns, log.action_columns)
    whole, asked = (lags.applied(log), with_history(request, log, lags)) if lags else (log, request)
    (task, kind), unrolled = judging_task(whole, asked), policy.unrolled()
    if too_short(log, gamma) or (log.action_categories and not modelled):
        return too_short_verdict(task, log, confidence, 1), kind
    if modelled:
        from offce.fitting.judging import in_models  # this starts JAX, which small logs should not wait for

        seen, objective, steps = whole, task.objective, policy.history
        if not lags and (steps := steps_needed(log.sample(effort.tested_rows))):  # the model may need what it does not
            more = lags_of(log, steps)
            seen = more.applied(log)
            objective = judging_task(seen, with_history(request, log, more))[0].objective
        gain_of = in_models(seen, gamma, on_log(unrolled, seen), steps, rng)
        verdict = verdict_of(task, whole, gain_of(objective, False), confidence, plain=partial(gain_of, Objective()))
        figures = linear_diagnostics(task, whole.sample(effort.tested_rows), unrolled, rng, confidence)
        verdict = replace(verdict, diagnostics=figures | verdict.diagnostics)
    elif too_wide(task, whole):
        return unjudged(task, log, confidence, TOO_WIDE), kind
    else:
        weighted, fixed = with_propensities(whole), fixedness(whole)

        def gain_for(task: Task) -> Gain:
            return gain_by_features(task, whole, [linear_gain(task, weighted, unrolled, rng)], fixed)

        verdict = verdict_of(
            task, whole, gain_for(task), confidence, plain=lambda by: gain_for(plain_task(task, whole, by))
        )
    if (beyond := _share_beyond(unrolled, whole.sample(effort.tested_rows))) > MOST_BEYOND:
        verdict = verdict.withheld(BEYOND.format(beyond), no_bound(task.objective, log, gamma))
    if verdict.verdict == "inconclusive":
        verdict = replace(verdict, advice=verdict.advice + untried(whole, unrolled, "the policy"))
    return verdict, kind


def _share_beyond(policy: Policy, log: Log) -> float:
    """Of the policy's actions: labels that the log lacks or does not offer, and amounts well outside its range."""
    ours, logged = choices(policy, log)
    if policy.actions:
        offered = log.states[:, list(log.offered)] if log.offered else np.ones((1, len(log.action_labels or ())))
        return float((ours * (1 - offered @ same_labels(policy, log).T)).sum(axis=1).mean())
    low, high = logged.min(axis=0), logged.max(axis=0)
    return float((np.abs(ours - ours.clip(low, high)) > 0.05 * (high - low)).any(axis=1).mean())


def _overlaps(log: Log, origin: Origin) -> bool:
    """Whether the log shares rows with the fit's. It takes two matches, since any two logs may share an idle spell."""
    marks = np.array([int(mark, 16) for mark in origin.log_marks], np.uint64)
    return origin.log_digest == log.digest() or len(np.intersect1d(marks, log.fingerprints())) > 1


def _aligned(log: Log, policy: Policy) -> Log:
    """Check that the policy can act in this log's states, and put the log's columns in the policy's order."""
    ours, theirs = list(map(key_of, policy.state_names)), list(map(key_of, log.state_names))
    if ours != theirs and sorted(ours) == sorted(theirs):
        order = [theirs.index(name) for name in ours]
        categories = tuple(log.state_categories[place] for place in order) if log.state_categories else ()
        moved: dict[str, Any] = {"states": log.states[:, order], "next_states": log.next_states[:, order]}
        log = replace(log, state_names=policy.state_names, state_categories=categories, **moved)
    if log.states.shape[1] != (width := policy.width):
        raise InputError(f"the policy's state has {width} columns and the log's {log.states.shape[1]}; use --state")
    if policy.actions is None:
        outputs = len(replace(policy, origin=None).controller().act(decoded(log.states[:1], log.state_categories)))
        if log.action_labels is not None or log.actions.shape[1] != outputs:
            raise InputError("the log's actions are not continuous like the policy's, or not as many; check --action")
        log = _with_categories_of(policy, _actions_in_order(log, policy))
    elif not set(policy.actions) & set((log := _actions_in_order(log, policy)).action_labels or ()):
        raise InputError(f"the log has none of the policy's actions ({str(policy.actions)[1:100]}); check --action")
    return log


def _actions_in_order(log: Log, policy: Policy) -> Log:
    ours, theirs = list(map(key_of, policy.action_names)), list(map(key_of, log.action_names))
    if ours == theirs or sorted(ours) != sorted(theirs):
        return log
    order, log = list(map(theirs.index, ours)), replace(log, action_names=policy.action_names)
    if log.action_labels:
        return replace(log, action_labels=tuple(tuple(cells_of(a)[i] for i in order) for a in log.action_labels))
    categories = tuple(log.action_categories[i] for i in order) if log.action_categories else ()
    return replace(log, actions=log.actions[:, order], action_categories=categories)


def _with_categories_of(policy: Policy, log: Log) -> Log:
    """Where labels mix with amounts, with each at the position that the policy gives it."""
    columns, actions = policy.policy_class.action_columns, log.actions.copy()
    for place, (ours, theirs) in enumerate(zip_longest(columns, log.action_columns)):
        if bool(ours) != bool(theirs) or not set(theirs or ()) <= set(ours or ()):
            fix = "check --action, or leave out the rows with others"
            raise InputError(f"the log's {log.action_names[place]} has other values than the policy's; {fix}")
        if ours and theirs:
            actions[:, place] = np.array([*map(ours.index, theirs)])[actions[:, place].astype(np.int64)]
    return replace(log, actions=actions, action_categories=columns) if any(columns) else log
