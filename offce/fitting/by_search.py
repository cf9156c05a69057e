"""A fit to a small or a tabular log: the search by LSTD, and as much of its step as held-out rows favour."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from offce.common.progress import Progress
from offce.fitting.found import OWN_VISITS, Found
from offce.fitting.inputs import MAX_SEARCHED_ROWS, Method, Request
from offce.fitting.kinds import MAX_SEARCHED_TABLE, kinds_for
from offce.fitting.tasks import own_visits_matter, task_of
from offce.learn import tabular
from offce.logs.log import Log
from offce.model.imitation import quick_clone
from offce.policies.features import Lookup
from offce.policies.for_log import is_tabular
from offce.policies.policy import Policy
from offce.task import Task
from offce.verdicts.advice import choices, for_bolder, untried
from offce.verdicts.gain import Gain
from offce.verdicts.halves import RETURNED, Halves, any_halves, plain_task, without_halves
from offce.verdicts.split import halves_of
from offce.verdicts.verdict import NOT_HELD_OUT, Verdict, verdict_of

# How far to go from the clone to the search's policy, with each step's share of the verdict's chance of error.
STEPS = {1.0: 0.8, 0.5: 0.1, 0.25: 0.05, 0.0: 0.05}
FEWEST_CLONED, CLONED_ROWS, FAR_BETTER = 100, 5000, 0.8
NO_SEARCH = "Policy iteration took the search's place, so evaluator, weighting and budget had no effect."
CLONE = "The policy only imitates the logged behaviour, since {}."


def by_search(log: Log, request: Request, method: Method, rng: Generator, progress: Progress) -> Found:
    kinds = kinds_for(log, request)
    task = task_of(log, request, kinds)
    by_lstd = log.action_labels and method.evaluator in ("auto", "lstd") and task.region.dimension <= MAX_SEARCHED_TABLE
    own_visits = method.weighting == "auto" and bool(by_lstd) and own_visits_matter(log, request)
    searched = replace(method, weighting="target" if own_visits or method.weighting == "target" else "behaviour")
    learner = searched.search(warm_start=not own_visits)
    progress("Searching", 0.4)
    outcome = learner.learn(task, log, rng)
    candidate, share = outcome.curve[-1].policy, 0.0
    clone, narrowness = _clone(task, log, any_kind=request.policy == "auto")
    gain: Gain | None = None

    def step(share: float) -> Callable[[Policy], Policy]:
        return partial(_shortened, task, share) if share else lambda _: clone

    if outcome.stop_reason in RETURNED:
        choice = CLONE.format("the search found nothing better")
    elif not any_halves(log, task.gamma):
        choice = CLONE.format("the log is too short to test the search's candidate on")
    else:
        progress("Searching each half again, to judge it on the other", 0.6)
        halves = Halves(task, log, learner, candidate, rng)
        found = outcome.curve[-1].estimate - outcome.diagnostics.get("behaviour_estimate", np.nan)
        own_gain = found if searched.weighting == "target" and found > 0 else None
        for share in STEPS:
            if (gain := halves.gain(task, step(share))).favoured(narrowness, own_gain and share * own_gain):
                break
        rows_favour = "held-out rows favour" if halves_of(log, task.gamma) else "rough tests on held-out rows favour"
        choice = {
            1.0: f"The policy is the search's candidate, which {rows_favour}.",
            0.0: CLONE.format(f"{rows_favour} neither the search's candidate nor a shorter step towards it"),
        }.get(share, f"The policy goes {share:.0%} of the way to the search's candidate: {rows_favour} no more.")
    policy = replace(step(share)(candidate), values=gain.values() if gain and not gain.faults else None)

    def judge(confidence: float) -> Verdict:
        def plain(whole_episodes: bool) -> Gain:
            return halves.gain(plain_task(task, log, whole_episodes), step(share))

        unjudged = without_halves(task, log, outcome, confidence)
        if unjudged and 0 < share < 1:  # the search estimated only its own candidate
            reasons = [reason.removesuffix(NOT_HELD_OUT) for reason in unjudged.reasons]
            verdict = replace(unjudged, estimate=np.nan, reasons=reasons)
        elif unjudged:
            verdict = unjudged if share else replace(unjudged, estimate=unjudged.behaviour_estimate)
        else:
            assert gain
            verdict = verdict_of(task, log, gain, confidence, STEPS[share], plain)
            if verdict.advice and not share:
                verdict = replace(verdict, advice=for_bolder(log, halves.gain(task), confidence))
        if verdict.verdict == "inconclusive":
            verdict = replace(verdict, advice=verdict.advice + untried(log, candidate, "the candidate"))
        asked = method.evaluator != "auto" or method.weighting == "target" or bool(method.budget)
        return verdict.noting(
            *[NO_SEARCH] * (outcome.stop_reason == "policy_iteration" and asked), *[OWN_VISITS] * own_visits
        )

    rows = len(log) if outcome.evaluator == "counts" else min(len(log), MAX_SEARCHED_ROWS)
    settings = {
        "policy": kinds.policy if policy.policy_class == task.policy_class else "network",
        "features": kinds.features,
        "weighting": searched.weighting,
        "searched_transitions": rows,
    }
    outcome = replace(outcome, curve=[*outcome.curve[:-1], replace(outcome.curve[-1], policy=policy)])
    return Found(**vars(outcome), judge=judge, settings=settings, candidate=candidate, choice=choice)


def _clone(task: Task, log: Log, any_kind: bool) -> tuple[Policy, float]:
    """The search's own, unless a network imitates held-out rows far better; and the log's narrowness."""

    def missed(policy: Policy, rows: Log) -> float:
        ours, logged = choices(policy, rows)
        return float(((ours - logged) ** 2).sum() / (((logged - logged.mean(axis=0)) ** 2).sum() or np.inf))

    log, clone = log.sample(CLONED_ROWS), task.policy(task.behaviour)
    least = missed(clone, log)
    if len(log) >= FEWEST_CLONED and not is_tabular(log):
        kept = np.arange(len(log)) * 40 // len(log) % 4 > 0
        network, w = quick_clone(log, kept)
        if (by_network := missed(task.policy(w, network), log.subset(~kept))) < FAR_BETTER * least:
            least = by_network
            clone = task.policy(quick_clone(log, np.ones(len(log), bool))[1], network) if any_kind else clone
    return clone, max(1 - least, 0.0)


def _shortened(task: Task, share: float, policy: Policy) -> Policy:
    """A table's chances are mixed with the clone's. Any other policy's parameters are."""
    if share == 1:
        return policy
    if not isinstance(table := task.policy_class.features, Lookup):
        return task.policy(task.behaviour + share * (policy.w - task.behaviour))
    states = np.vstack([table.states, np.full(table.inputs, np.nan)])  # the last stands for any other
    ours, theirs = (task.policy_class.probabilities(w, states) for w in (policy.w, task.behaviour))
    mixed = theirs + share * (ours - theirs)
    return task.policy(tabular.logits_of(mixed[:-1], mixed[-1]))
