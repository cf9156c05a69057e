"""The gain where there is no model, as for a small or a tabular log. Values and weights are linear in features.

LSTD is then itself the doubly robust estimate, since its errors average 0 under any such weights. But both halves rest
on the same features, so the first-order estimate must agree, and a part of the bound is held back.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from offce.estimate.guards import value_range
from offce.logs.log import Log
from offce.model.behaviour import with_propensities
from offce.policies.features import is_one_hot
from offce.policies.policy import Policy
from offce.policies.values import linear_values
from offce.task import Task
from offce.verdicts.bootstrap import Resamples
from offce.verdicts.continuous_gain import MAX_TERMS, action_terms
from offce.verdicts.gain import (
    FAVOUR,
    FEWEST_TO_FAVOUR,
    NOT_FINITE,
    Gain,
    cautions,
    odds,
    too_few,
    wariness,
)
from offce.verdicts.linear_gain import LinearGain, held_out_gain
from offce.verdicts.split import MAX_BLOCKS, MIN_BLOCKS, blocks_of, shortened, too_short

BIAS_ALLOWANCE = 0.3  # of a bound's size is held back for the features' bias, which no bootstrap sees
LEANING, RULED_OUT = 0.4, 2.0  # standard errors
MEAN_RATIO_RANGE = 0.7, 1.5
MOST_OUTSIDE = 0.5  # of continuous actions, which have no ratios to show a lack of data
MAX_NUMBERS = 4_000_000  # held-out rows times features
COMBINED: dict[str, Any] = {"effective_samples": np.sum, "largest_ratio": np.max, "condition_number": np.max}


def too_wide(task: Task, log: Log) -> bool:
    return not log.action_labels and action_terms(task, log) > MAX_TERMS


def linear_gain(task: Task, log: Log, policy: Policy, rng: Generator) -> LinearGain:
    """Labelled actions need the log's propensities."""
    features = task.features()
    wide = 4 if is_one_hot(features) else features.size * (1 if log.action_labels else 3)  # a table is sparse
    log = log.sample(MAX_NUMBERS // wide)
    with np.errstate(all="ignore"):
        gamma = shortened(log, task.gamma, 2 * MIN_BLOCKS) if too_short(log, task.gamma) else task.gamma
        return held_out_gain(task, log, policy, Resamples.of(blocks_of(log, gamma, MAX_BLOCKS), rng))


def linear_diagnostics(task: Task, log: Log, policy: Policy, rng: Generator, confidence: float) -> dict[str, float]:
    """A second opinion beside a model's, where the log allows one. It does not enter the verdict."""
    if too_short(log, task.gamma) or log.action_categories or too_wide(task, log):
        return {}
    return gain_by_features(task, log, [linear_gain(task, with_propensities(log), policy, rng)], 0.0).diagnostics(
        confidence
    )


def gain_by_features(
    task: Task, log: Log, parts: list[LinearGain], fixedness: float, own: LinearGain | None = None
) -> Gain:
    """From separate sets of unseen rows. If each had a policy of its own, `own` is the saved one's on the whole log.

    Where a search follows noise, the parts' errors are not independent, so LSTD's bounds are only averaged. The
    first-order estimate guards against the features' bias, which is the same in all, so its variances are pooled.
    """
    estimate, behaviour, error, check = (
        float(np.mean([vars(part)[name] for part in parts]))
        for name in ("estimate", "behaviour_estimate", "error", "check")
    )
    figures = {n: float(COMBINED.get(n, np.mean)([p.diagnostics[n] for p in parts])) for n in parts[0].diagnostics}
    figures |= {"lstd_gain": estimate - behaviour, "check_gain": check}
    drift = max(figures["drift"], 0.0)
    held_back = drift + fixedness * max(estimate - behaviour, 0.0)

    def bounds(confidence: float) -> list[float]:
        """LSTD's and the first-order one; then the saved policy's, in case its one search went astray."""
        with np.errstate(all="ignore"):
            margins = (part.check - part.check_bound(confidence) for part in parts)
            found = [
                float(np.mean([p.main_bound(confidence) for p in parts])),
                check - math.hypot(*margins) / len(parts),
            ]
            return [*found, own.main_bound(confidence), own.check_bound(confidence)] if own else found

    def bound(confidence: float) -> float:
        least = float(np.min(bounds(confidence))) - held_back
        return least - BIAS_ALLOWANCE * abs(least)

    faults = [NOT_FINITE] * (not np.isfinite(bounds(0.9)).all())
    if not MEAN_RATIO_RANGE[0] < figures.get("mean_ratio", 1.0) < MEAN_RATIO_RANGE[1]:
        faults.append(
            f"The importance ratios average {figures['mean_ratio']:.2g}, not 1: the policy takes actions that the log "
            "hardly has, or the propensities are wrong."
        )
    whole = own or parts[0]
    if (
        not log.action_labels
        and max(figures["share_outside_data"], whole.diagnostics["share_outside_data"]) > MOST_OUTSIDE
    ):
        faults.append(
            "In most states that count, the policy acts far from all that the log tried there, so there is no bound."
        )
    samples = figures.get("effective_samples", np.inf)

    def favoured(narrowness: float, own_gain: float | None) -> bool:
        """One estimate must show a gain, and all the others must lean the same way.

        In a large table both are too noisy, so it is enough that counts show a gain and LSTD does not rule one out.
        """
        if counted := [part.by_counts for part in parts if part.by_counts]:
            gains, errors = zip(*counted, strict=True)
            shown = sum(gains) > min(LEANING + odds(narrowness), 2 * FAVOUR) * math.hypot(*errors)
            if shown and estimate - behaviour > -RULED_OUT * error:
                return True
        sure, leaning = (bounds(special.ndtr(least + 2 * wariness(narrowness))) for least in (FAVOUR, LEANING))
        credit = 0.0 if own_gain is None else max(own_gain - whole.estimate + whole.behaviour_estimate, 0.0)
        return not faults and samples >= FEWEST_TO_FAVOUR and min(max(sure[:2]), *leaning) + credit > held_back

    return Gain(
        estimate=estimate,
        behaviour_estimate=behaviour,
        error=error,
        bound=bound,
        favoured=favoured,
        diagnostics=lambda level: figures | dict(zip(("lstd_bound", "check_bound"), bounds(level), strict=False)),
        faults=faults + too_few(samples),
        notes=_notes(log, figures) + cautions(estimate - behaviour, error, fixedness, drift),
        values=lambda: (
            None
            if whole.values is None
            else linear_values(task.features(), whole.states, whole.values, *value_range(log, task.gamma))
        ),
    )


def _notes(log: Log, figures: dict[str, float]) -> list[str]:
    notes = [
        f"On held-out rows, LSTD estimates a gain of {figures['lstd_gain']:.3g}. "
        f"The returns that really followed put the first-order gain at {figures['check_gain']:.3g}."
    ]
    if rate := figures.get("hand_back_rate"):
        notes.append(f"The whole gain is unclear, so the estimate counts only its first {1 / rate:.0f} or so steps.")
    if figures["share_outside_data"] > 0.25:
        notes.append(f"About {figures['share_outside_data']:.0%} of its choices are ones that the log seldom makes.")
    if log.action_labels is None:
        notes.append("With continuous actions, both estimates are only as right as the value's features.")
        if figures["misfit"]:
            notes.append(f"They miss about {figures['misfit']:.2g} a step, and LSTD's bound is lowered for that.")
    return notes
