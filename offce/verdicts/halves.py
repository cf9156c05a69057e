"""Judging a policy that was found on the whole log: its learner is run on each half, and scored on the other."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from offce.common.arrays import thinned
from offce.common.types import Flags
from offce.learn import Learner, Outcome
from offce.logs.log import Log
from offce.model.behaviour import with_propensities
from offce.model.exploration import fixedness
from offce.policies.policy import Policy
from offce.task import Objective, Task
from offce.verdicts.by_features import gain_by_features, linear_gain
from offce.verdicts.gain import Gain
from offce.verdicts.split import STRETCHES, halves_of, shortened
from offce.verdicts.verdict import Verdict, too_short_verdict, unjudged, verdict_of

MAX_STARTS = 2000
RETURNED = {
    "no_reward_in_log": "The log has no reward at all",
    "constant_reward": "Every reward in the log is the same, and no episode terminates",
    "no_usable_candidate": "The log supports no other policy's estimate",
    "no_estimated_gain": "No policy was estimated above the logged behaviour",
}


class Halves:
    """Making one runs the learner on each."""

    def __init__(self, task: Task, log: Log, learner: Learner, policy: Policy, rng: Generator) -> None:
        self._log, self._policy, self._rng = with_propensities(log), policy, rng
        self._fixedness = fixedness(log)
        self._found = [
            (learner.learn(task, log.subset(seen), rng).curve[-1].policy, self._log.subset(~seen))
            for seen in any_halves(log, task.gamma)
        ]

    def gain(self, task: Task, changed: Callable[[Policy], Policy] = lambda policy: policy) -> Gain:
        """Of the policy, after a change that is made to each half's as well."""
        parts = [linear_gain(task, unseen, changed(policy), self._rng) for policy, unseen in self._found]
        own = linear_gain(task, self._log, changed(self._policy), self._rng)
        return gain_by_features(task, self._log, parts, self._fixedness, own)


def any_halves(log: Log, gamma: float) -> list[Flags]:
    """Those that a verdict needs; or else rougher ones, which can still tell whether to hand a policy over."""
    return halves_of(log, gamma) or halves_of(log, shortened(log, gamma, 2 * STRETCHES))


def plain_task(task: Task, log: Log, whole_episodes: bool) -> Task:
    """With the plain value as its objective: at each episode's start, or in every logged state."""
    return replace(
        task, objective=Objective(start_states=thinned(log.start_states, MAX_STARTS) if whole_episodes else None)
    )


def without_halves(task: Task, log: Log, outcome: Outcome, confidence: float) -> Verdict | None:
    """The verdict, if the learner returned the behaviour or the log is too short to cut in two."""
    level = outcome.diagnostics.get("behaviour_estimate", np.nan)
    if outcome.stop_reason in RETURNED:
        reason = f"{RETURNED[outcome.stop_reason]}, so the policy only imitates the logged behaviour."
        verdict = unjudged(task, log, confidence, reason, level, level)
        exact = replace(verdict, gain_lower_bound=0.0, bounded=True)  # a problem's own behaviour policy is known
        return verdict if log.reading else exact
    if not halves_of(log, task.gamma):
        return too_short_verdict(task, log, confidence, 2, outcome.curve[-1].estimate, level)
    return None


def cross_fitted(
    task: Task, log: Log, learner: Learner, outcome: Outcome, rng: Generator, confidence: float
) -> Verdict:
    """For the policy that `learner` found on the whole log."""
    return without_halves(task, log, outcome, confidence) or verdict_of(
        task, log, Halves(task, log, learner, outcome.curve[-1].policy, rng).gain(task), confidence
    )
