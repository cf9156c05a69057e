"""Whether a policy is better than the one that made the log, judged on rows that its search never saw."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.random import Generator

from offce.common.types import Flags
from offce.estimate.guards import value_range
from offce.learn import Learner, Outcome
from offce.logs.log import Log
from offce.model.behaviour import with_propensities
from offce.policies.features import is_one_hot
from offce.policies.policy import Policy
from offce.task import Task
from offce.verdicts.bootstrap import Resamples
from offce.verdicts.continuous_gain import MAX_TERMS, action_terms
from offce.verdicts.gain import Gain, held_out_gain
from offce.verdicts.split import MAX_BLOCKS, blocks_of, horizon_of, too_short

CONFIDENCE = 0.95
BIAS_ALLOWANCE = 0.3  # of a positive bound is held back for the features' bias, which no bootstrap sees
MIN_EFFECTIVE_SAMPLES = 30
MEAN_RATIO_RANGE = 0.7, 1.5
MOST_OUTSIDE = 0.5  # of continuous actions, which have no ratios to show a lack of data
MAX_NUMBERS = 4_000_000  # held-out rows times features
RETURNED = {
    "no_reward_in_log": "The log has no reward at all",
    "constant_reward": "Every reward in the log is the same, and no episode terminates",
    "no_usable_candidate": "The log supports no other policy's estimate",
    "no_estimated_gain": "No policy was estimated above the logged behaviour",
}


@dataclass(frozen=True)
class Verdict:
    """`estimate` and `behaviour_estimate` are the objective of the policy and of the logged behaviour, or NaN."""

    verdict: Literal["improved", "inconclusive"]
    estimate: float
    behaviour_estimate: float
    gain_lower_bound: float
    confidence: float
    reasons: list[str]
    diagnostics: dict[str, float]

    def headline(self) -> list[str]:
        meaning = "is better" if self.verdict == "improved" else "is unproven: the log does not show it to be better"
        known = np.isfinite(self.behaviour_estimate)
        against = f", against {self.behaviour_estimate:.4g} for the logged behaviour" if known else ""
        figures = (
            f"Estimate {self.estimate:.4g}{against}. "
            f"The gain is at least {self.gain_lower_bound:.3g}, with {100 * self.confidence:g}% confidence."
        )
        return [
            f"Verdict: {self.verdict}. The policy {meaning} than the logged behaviour.",
            figures if np.isfinite(self.estimate) else "There is no estimate.",
        ]


@dataclass(frozen=True)
class Result(Verdict):
    """A verdict, with the policy and the log that it is about, and the `settings` that were used or chosen."""

    policy: Policy
    log: Log
    settings: dict[str, Any]


def cross_fitted(
    task: Task, log: Log, learner: Learner, outcome: Outcome, halves: list[Flags], rng: Generator, confidence: float
) -> Verdict:
    """For the policy that `learner` found on the whole log: learn on each half, and score on the other.

    Where the search follows noise, the halves' errors are not independent, so LSTD's bounds are only averaged. The
    first-order estimate guards against the features' bias, which is the same in both, so its variances are pooled.
    """
    level = outcome.diagnostics.get("behaviour_estimate", np.nan)
    if outcome.stop_reason in RETURNED:
        return imitation_verdict(task, log, outcome.stop_reason, level, confidence)
    if not halves:
        return _unjudged(task, log, confidence, outcome.curve[-1].estimate, level)
    gains, weighted = [], with_propensities(log)
    for seen in halves:
        policy = learner.learn(task, log.subset(seen), rng).curve[-1].policy
        gains.append(_gain(task, weighted.subset(~seen), policy, rng, confidence))
    # The halves vouch for the method. This catches the one search on the whole log going astray.
    own = _gain(task, weighted, outcome.curve[-1].policy, rng, confidence)
    return _verdict(task, log, gains, confidence, min(own.main_bound, own.check_bound))


def imitation_verdict(task: Task, log: Log, stop_reason: str, level: float, confidence: float) -> Verdict:
    """For a learner that found nothing better than the behaviour, whose objective it puts at `level`."""
    reason = f"{RETURNED[stop_reason]}, so the policy only imitates the logged behaviour."
    bound = _no_bound(task, log) if log.reading else 0.0  # an imitation need not be as good as the original
    return Verdict("inconclusive", level, level, bound, confidence, [reason], {})


def on_unseen_log(
    task: Task, log: Log, policy: Policy, rng: Generator, confidence: float, chosen_among: int = 1
) -> Verdict:
    """For a policy that was not fitted on this log. If it was chosen among several, they share the risk of error."""
    if too_short(log, task.gamma):
        return _unjudged(task, log, confidence, np.nan, np.nan)
    if not log.action_labels and action_terms(task, log) > MAX_TERMS:
        reason = "The state has too many columns to judge continuous actions by, so there is no bound. Use fewer."
        return Verdict("inconclusive", np.nan, np.nan, _no_bound(task, log), confidence, [reason], {})
    strict = 1 - (1 - confidence) / chosen_among
    return _verdict(task, log, [_gain(task, with_propensities(log), policy, rng, strict)], confidence)


def _gain(task: Task, log: Log, policy: Policy, rng: Generator, confidence: float) -> Gain:
    features = task.features()
    wide = 4 if is_one_hot(features) else features.size * (1 if log.action_labels else 3)  # a table is sparse
    log = log.sample(MAX_NUMBERS // wide)
    with np.errstate(all="ignore"):
        return held_out_gain(task, log, policy, Resamples.of(blocks_of(log, task.gamma, MAX_BLOCKS), rng), confidence)


def _verdict(task: Task, log: Log, gains: list[Gain], confidence: float, ceiling: float = np.inf) -> Verdict:
    names = "estimate", "behaviour_estimate", "main_bound", "check"
    estimate, behaviour, main_bound, check = (float(np.mean([getattr(g, n) for g in gains])) for n in names)
    check_bound = check - math.hypot(*(g.check - g.check_bound for g in gains)) / len(gains)
    combine: dict[str, Any] = {"effective_samples": np.sum, "largest_ratio": np.max, "condition_number": np.max}
    figures = {n: float(combine.get(n, np.mean)([g.diagnostics[n] for g in gains])) for n in gains[0].diagnostics}
    figures |= {"lstd_gain": estimate - behaviour, "lstd_bound": main_bound}
    figures |= {"check_gain": check, "check_bound": check_bound}

    faults = []
    if not np.isfinite([main_bound, check_bound, min(ceiling, 0)]).all():
        faults.append("The objective is not finite at the estimated values, so there is no bound.")
    if figures.get("effective_samples", np.inf) < MIN_EFFECTIVE_SAMPLES:
        faults.append(
            f"Only about {figures['effective_samples']:.0f} logged steps act like this policy: too few to judge it by."
        )
    if not MEAN_RATIO_RANGE[0] < figures.get("mean_ratio", 1.0) < MEAN_RATIO_RANGE[1]:
        faults.append(
            f"The importance ratios average {figures['mean_ratio']:.2g}, not 1: the policy takes actions that the log "
            "hardly has, or the propensities are wrong."
        )
    if log.action_labels is None and figures["share_outside_data"] > MOST_OUTSIDE:
        faults.append("In most states the policy acts far from all that the log tried there, so there is no bound.")
    bound = _no_bound(task, log) if faults else min(main_bound, check_bound, ceiling)
    if not faults and bound <= 0 < min(main_bound, check_bound):
        faults.append("The halves' policies did well, but the saved one shows no sure gain even on its own log.")
    bound = float(max(min(bound, (1 - BIAS_ALLOWANCE) * bound), _no_bound(task, log)))
    level = f"{100 * confidence:g}%"
    reasons = [
        *faults,
        _finding("On held-out rows, LSTD estimates a gain of", estimate - behaviour, main_bound, level),
        _finding("The returns that really followed put the first-order gain at", check, check_bound, level),
    ]
    if rate := figures.get("hand_back_rate"):
        reasons.append(f"The whole gain is unclear, so the estimate counts only its first {1 / rate:.0f} or so steps.")
    if figures["share_outside_data"] > 0.25:
        reasons.append(f"About {figures['share_outside_data']:.0%} of its choices are ones that the log seldom makes.")
    if log.action_labels is None:
        reasons.append("With continuous actions, both estimates are only as right as the value's features.")
        if figures["misfit"]:
            reasons.append(f"They miss about {figures['misfit']:.2g} a step, and LSTD's bound is lowered for that.")
    elif log.log_propensities is None:
        reasons.append("The log has no usable propensities, so they were estimated from its states and actions.")
    return Verdict(
        "improved" if bound > 0 else "inconclusive", estimate, behaviour, bound, confidence, reasons, figures
    )


def _finding(what: str, gain: float, bound: float, level: str) -> str:
    if bound > 0:
        return f"{what} {gain:.3g}, and at least {bound:.3g} with {level} confidence."
    return f"{what} {gain:.3g}, but cannot rule out {bound:.3g} with {level} confidence."


def _unjudged(task: Task, log: Log, confidence: float, estimate: float, behaviour: float) -> Verdict:
    reason = (
        f"The log is too short to judge a policy by: its {len(log):,} transitions hold too few separate stretches of "
        f"{horizon_of(log, task.gamma):.0f} steps. Log more, or lower gamma. The estimate is not from held-out rows."
    )
    return Verdict("inconclusive", estimate, behaviour, _no_bound(task, log), confidence, [reason], {})


def _no_bound(task: Task, log: Log) -> float:
    """The greatest loss that the logged rewards allow."""
    scores = task.objective.scores_between(*value_range(log, task.gamma))
    return 0.0 - float(np.ptp(scores)) if scores.size else -np.inf
