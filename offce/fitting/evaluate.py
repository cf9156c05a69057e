"""A policy and a new log in; a verdict out."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import InstanceOf

from offce.common.categories import decoded, key_of
from offce.common.errors import InputError
from offce.common.types import Confidence, Natural, Probability
from offce.fitting.finding import with_history
from offce.fitting.inputs import GAMMA, VERDICT_STREAM, Choice, Request, as_log, checked_call
from offce.fitting.tasks import judging_task, refuse_unlearnable
from offce.logs.log import Log
from offce.policies.file import Origin
from offce.policies.policy import Policy
from offce.task import Performance
from offce.verdicts.verdict import CONFIDENCE, Result, on_unseen_log


@checked_call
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
    """Say whether a policy is better than the behaviour in a log that it was not fitted on.

    The arguments and the Result are those of `fit`. `gamma` and the columns are by default the policy's own.

    >>> offce.evaluate(offce.load_policy("fit"), "later.csv", cost="loss").verdict
    """
    gamma = (policy.origin.gamma if policy.origin else GAMMA) if gamma is None else gamma
    log = _aligned(as_log(log, columns, gamma, policy), policy)
    request = Request(gamma, performance, start_states, "auto", features)
    refuse_unlearnable(log, request)
    lags = policy.lags and policy.lags.relabelled(policy.policy_class.labels, log.action_labels)
    whole, asked = (lags.applied(log), with_history(request, log, lags)) if lags else (log, request)
    (task, kind), rng = judging_task(whole, asked), np.random.default_rng([seed, VERDICT_STREAM])
    verdict = on_unseen_log(task, whole, policy.unrolled(), rng, confidence)
    if policy.origin and _overlaps(log, policy.origin):
        reason = (
            "These rows include some of the log that the policy was fitted on, so these figures flatter it. "
            "Go by the fit's verdict, or give only new rows."
        )
        bound, reasons = min(verdict.gain_lower_bound, 0.0), [reason, *verdict.reasons]
        verdict = replace(verdict, verdict="inconclusive", gain_lower_bound=bound, reasons=reasons)
    settings = request.settings(seed) | {"features": kind}
    if policy.origin and (fitted := policy.origin.performance) != settings["performance"]:
        note = f"The policy was fitted for the performance function {fitted}, but judged by {settings['performance']}."
        verdict = replace(verdict, reasons=[*verdict.reasons, note])
    return Result(**vars(verdict), policy=policy, log=log, settings=settings)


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
        outputs = len(policy.controller().act(decoded(log.states[:1], log.state_categories)))
        if log.action_labels is not None or log.actions.shape[1] != outputs:
            raise InputError("the log's actions are not continuous like the policy's, or not as many; check --action")
        ours, theirs = list(map(key_of, policy.action_names)), list(map(key_of, log.action_names))
        if sorted(ours) == sorted(theirs) != []:
            log = replace(log, actions=log.actions[:, list(map(theirs.index, ours))], action_names=policy.action_names)
    elif not set(policy.actions) & set(log.action_labels or ()):
        raise InputError(f"the log has none of the policy's actions ({str(policy.actions)[1:100]}); check --action")
    return log
