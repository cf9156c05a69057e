"""A log in; a policy and its evidence out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from offce.common.types import Confidence, Count, Natural, Probability
from offce.estimate import automatic
from offce.estimate.automatic import Method
from offce.estimate.state_value import Weighting
from offce.fitting.candidates import choose
from offce.fitting.inputs import GAMMA, SEARCH_STREAM, VERDICT_STREAM, Choice, Request, as_log, checked_call
from offce.fitting.tasks import refuse_unlearnable, task_of
from offce.learn import PolicySearch
from offce.policies.file import Origin
from offce.search.cross_entropy import CrossEntropy
from offce.task import Performance
from offce.verdicts.split import halves_of
from offce.verdicts.verdict import CONFIDENCE, Result, cross_fitted

MAX_TRANSITIONS = 50_000
FINGERPRINTS = 32
NO_SEARCH = "Policy iteration took the search's place, so evaluator, weighting and budget had no effect."


@checked_call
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
    """Find a policy that is better than the one that made a log, and say how far to trust it.

    log            a Log, or anything that `read_log` takes; `columns` are that function's keywords
    gamma          the discount: a state's value is the sum of the rewards after it, the t-th times gamma^t
    performance    the function of the value whose mean is raised: a function, "identity", "square" or "module:name"
    start_states   where that mean is taken: states "visited", each episode's "first", or rows of states
    policy         the policy's features, and `features` the value's: constant, linear, quadratic, rbf or tabular
    evaluator      how the search scores policies; `weighting` is by whose states, and `budget` how many
    confidence     the level of the lower bound on the gain
    progress       is called with a few words as each step begins

    Returns a Result: the `policy`, and the `verdict` "improved" or "inconclusive" with its evidence.

    >>> result = offce.fit("reservoir.csv", state=["level", "inflow"], action="gate", cost="loss", gamma=0.95)
    >>> result.policy.save("policy.json")
    """
    announce = progress or (lambda _: None)
    announce("Reading the log")
    log, request = as_log(log, columns, gamma, None), Request(gamma, performance, start_states, policy, features)
    refuse_unlearnable(log, request)

    halves = halves_of(log, gamma)

    chosen = choose(log, request)
    task, make = task_of(log, request, chosen), partial(automatic.evaluator, method=evaluator, weighting=weighting)
    learner = PolicySearch(CrossEntropy, make, budget, max_transitions=MAX_TRANSITIONS)
    announce("Searching")
    outcome = learner.learn(task, log, np.random.default_rng([seed, SEARCH_STREAM]))

    announce("Searching each half again, to judge it on the other")
    rng = np.random.default_rng([seed, VERDICT_STREAM])
    verdict = cross_fitted(task, log, learner, outcome, halves, rng, confidence)
    if outcome.stop_reason == "policy_iteration" and (evaluator != "auto" or weighting != "behaviour" or budget):
        verdict = replace(verdict, reasons=[*verdict.reasons, NO_SEARCH])

    answer = outcome.curve[-1]
    settings = request.settings(seed) | {
        "policy": chosen.policy,
        "features": chosen.features,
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
        log_marks=tuple(f"{mark:x}" for mark in log.fingerprints()[:: 1 + len(log) // FINGERPRINTS].tolist()),
    )
    return Result(**vars(verdict), policy=replace(answer.policy, origin=origin), log=log, settings=settings)
