"""Policies and a log in; what each estimator of off-policy evaluation says of them out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from numpy.random import Generator

from offce.common.errors import InputError
from offce.common.progress import Progress
from offce.common.types import Confidence, Natural, Probability
from offce.estimate.actors import actor_for
from offce.fitting.advice import doubts_of_reach
from offce.fitting.candidates import given
from offce.fitting.comparison import Comparison
from offce.fitting.cross_fitting import FEWEST_ROWS, cross_fit
from offce.fitting.evaluate import SAME_ROWS, aligned, for_log, overlaps
from offce.fitting.inputs import GAMMA, VERDICT_STREAM, Method, Request, checked_call
from offce.fitting.preparation import Prepared, prepare
from offce.fitting.reading import as_log, with_unknowns_of
from offce.fitting.recency import case_of
from offce.fitting.result import CONFIDENCE
from offce.fitting.setup import setup_for
from offce.logs.folds import has_whole_episodes
from offce.logs.log import Log
from offce.ope.bounds import bootstrap
from offce.ope.rivals import importance
from offce.ope.rivals.fitted_q import fitted_q
from offce.ope.rivals.lstd_q import lstd_q
from offce.ope.rivals.question import Estimates, Question
from offce.policies.policy import Policy
from offce.policies.rule import Adjusting
from offce.policies.user_function import policy_of

EstimatorName = Literal["pdis", "wis", "fqe", "lstd", "model", "default"]
RIVALS: dict[str, Callable[[Question, Generator], Estimates]] = {
    "pdis": importance.plain,
    "wis": importance.weighted,
    "fqe": fitted_q,
    "lstd": lstd_q,
}
TRUNCATED = "No episode is over {:,} steps long, so importance sampling takes the last step's reward to go on."
APART = "{} and {} differ in their {}, so one log cannot serve both; judge each with offce evaluate"


@checked_call
def compare(
    policies: Any,
    log: Any,
    *,
    estimators: Sequence[EstimatorName] = get_args(EstimatorName),
    gamma: Probability | None = None,
    start_states: Literal["auto", "visited", "first"] = "auto",
    seed: Natural = 0,
    confidence: Confidence = CONFIDENCE,
    settings: str | Path | None = None,
    **columns: Any,
) -> Comparison:
    """Estimate the values of several policies from one log, in several ways, with paired intervals.

    policies       a list, or a dict by name, of what `evaluate` takes: saved policies, or functions of a DataFrame
    estimators     per-decision and weighted importance sampling, fitted Q-evaluation, LSTD-Q, the learnt model alone,
                   and the doubly robust default of `evaluate`
    start_states   where values count: "auto" is each episode's "first" state if episodes end, and else those "visited"

    >>> print(offce.compare({"old": offce.load_policy("fit1"), "new": offce.load_policy("fit2")}, "later.csv").gains)
    """
    named = _named(policies)
    saved = {name: each for name, each in named.items() if isinstance(each, Policy)}
    _refuse_unlike(named)
    leader = max(saved.values(), key=lambda each: each.history, default=None)
    if gamma is None:
        gammas = {each.origin.gamma for each in saved.values() if each.origin} or {GAMMA}
        if len(gammas) > 1:
            raise InputError(f"these policies were fitted with the discounts {sorted(gammas)}; choose one with gamma")
        (gamma,) = gammas
    log = with_unknowns_of(leader, as_log(log, columns, gamma, leader))
    if len(log) < FEWEST_ROWS or not estimators:
        raise InputError(f"a comparison needs an estimator and at least {FEWEST_ROWS} rows; give more")
    log = aligned(log, leader) if leader else log
    for name, policy in named.items():
        named[name] = _checked(name, policy, log)
    first = has_whole_episodes(log, gamma) if start_states == "auto" else start_states == "first"
    request = Request(gamma, "identity", "first" if first else "visited", "auto", "auto")
    lags = leader and leader.lags
    if leader and lags:
        lags = lags.relabelled(leader.policy_class.action_columns, log.action_columns, leader.width)
    prepared = prepare(log, request, Method(), lags or None, searching=False)
    dataset = prepared.dataset
    targets = [for_log(replace(each, policy_class=each.unlimited).unrolled(), dataset.log) for each in named.values()]

    def rng_for(name: str) -> Generator:
        """So that an estimate does not depend on which others were asked for."""
        return np.random.default_rng([seed, VERDICT_STREAM, *name.encode()])

    question = Question.of(dataset, gamma, [actor_for(dataset, each) for each in targets], first, rng_for("halves"))
    found: dict[str, Estimates] = {name: RIVALS[name](question, rng_for(name)) for name in estimators if name in RIVALS}
    doubts = [list(doubts_of_reach(each, dataset, prepared.effort.tested_rows)) for each in targets]
    if set(estimators) - RIVALS.keys():
        ours, faults = _in_a_model(prepared, question, targets, confidence, rng_for("model"))
        found, doubts = found | ours, [own + more for own, more in zip(doubts, faults, strict=True)]
    for own, policy in zip(doubts, named.values(), strict=True):
        own += [SAME_ROWS] if policy.origin and overlaps(log, policy.origin) else []
    notes = [*prepared.notes, *_of_truncation(question, estimators), *_by_doubt(list(named), doubts)]
    return Comparison(list(named), {name: found[name] for name in estimators}, gamma, first, confidence, notes, log)


def _named(policies: Any) -> dict[str, Any]:
    if isinstance(policies, list | tuple):
        policies = {f"policy {number}": each for number, each in enumerate(policies, 1)}
    if not isinstance(policies, Mapping) or not policies:
        raise InputError("compare takes a list of policies, or a dict of them by name; give at least one")
    for name, policy in policies.items():
        if not (isinstance(policy, Policy) or callable(policy)):
            raise InputError(f"{name} is a {type(policy).__name__}; pass offce.load_policy(path), or a function")
    return {str(name): policy for name, policy in policies.items()}


def _refuse_unlike(named: dict[str, Any]) -> None:
    """The log is given one history and one set of hard limits."""
    histories = {name: each.lags for name, each in named.items() if getattr(each, "lags", None)}
    limits = {name: getattr(each, "hard_limits", None) for name, each in named.items()}
    for what, by_name in (("history", histories), ("hard limits", limits)):
        for one, other in zip(by_name, list(by_name)[1:], strict=False):
            if by_name[one] != by_name[other]:
                raise InputError(APART.format(one, other, what))


def _checked(name: str, policy: Any, log: Log) -> Policy:
    try:
        if not isinstance(policy, Policy):
            policy = policy_of(policy, log)
        elif (own := aligned(log, policy)) is not log and own.digest() != log.digest():
            raise InputError("its columns are in another order than the first policy's; judge it with offce evaluate")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if isinstance(policy.policy_class, Adjusting):
        raise InputError(f"{name} reads the logged action, which these estimators cannot replay; use offce evaluate")
    if policy.state_names and log.state_names and not set(policy.state_names) <= set(log.state_names):
        raise InputError(f"{name} reads {', '.join(policy.state_names)}; compare policies of the same state")
    return policy


def _in_a_model(
    prepared: Prepared, question: Question, targets: list[Policy], confidence: float, rng: Generator
) -> tuple[dict[str, Estimates], list[list[str]]]:
    """With and without the correction, and the faults of each policy's estimate.

    The model alone has no measure of its error, so it borrows the corrected estimate's.
    """
    setup = setup_for(prepared.dataset, prepared.kind, question.gamma, prepared.objective, False, prepared.effort)
    found = cross_fit(setup, [partial(given, each) for each in targets], rng, Progress())
    evidence, figures = found.objective, found.objective.figures
    by_rows = bootstrap(evidence.scores, question.blocks, np.zeros(len(targets)), rng)
    unseen = np.hypot(figures["simulation_error"], figures["extrapolation_error"])  # these need not cancel in a pair
    deviations = np.insert(by_rows.deviations + unseen * rng.standard_normal(by_rows.deviations.shape), 0, 0.0, axis=1)
    estimates = {
        name: Estimates(evidence.baseline + np.append(0.0, gains), deviations, by_rows.blocks - 1)
        for name, gains in (("model", figures["model_gain"]), ("default", evidence.gains))
    }
    return estimates, replace(case_of(prepared, None), found=found).standing(confidence).faults


def _of_truncation(question: Question, estimators: Sequence[str]) -> list[str]:
    log = question.dataset.log
    longest = int(np.diff(np.flatnonzero(log.episode_ends), prepend=-1).max())
    cut_short = longest < question.steps and (log.episode_ends & ~log.terminated).sum() > 1
    return [TRUNCATED.format(longest)] if cut_short and {"pdis", "wis"} & set(estimators) else []


def _by_doubt(names: list[str], doubts: list[list[str]]) -> list[str]:
    """Each once, after the policies that it is about."""
    about: dict[str, list[str]] = {}
    for name, own in zip(names, doubts, strict=True):
        for doubt in dict.fromkeys(own):
            about.setdefault(doubt, []).append(name)
    return [f"{', '.join(whom)}: {doubt}" for doubt, whom in about.items()]
