"""Whether a policy is better than the one that made the log, judged on rows that it was not made from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from offce.estimate.guards import value_range
from offce.logs.log import Log
from offce.policies.policy import Policy
from offce.task import Objective, Task
from offce.verdicts.advice import more_rows
from offce.verdicts.effect import Effect, effect_of, has_whole_episodes
from offce.verdicts.gain import Gain
from offce.verdicts.split import MIN_BLOCKS, MIN_ROWS, full_horizon

CONFIDENCE = 0.95
ESTIMATED = "The log has no usable propensities, so they were estimated from its states and actions."
MISREAD = "The log may be misread, so there is no bound. {}"
NOT_OVERALL = "The policy gains from the logged states, but not over whole episodes."
NOT_HELD_OUT = " The estimate is not from held-out rows."
UNBOUNDED = "There is no bound on the gain."
WORSE = "The policy looks worse than the logged behaviour, by more than chance would explain."
OPPOSED = (
    "The objective and the gain in the log's own units point opposite ways, as they weigh states or values "
    "differently. The verdict is about the objective."
)

Plain = Callable[[bool], Gain]  # the gain in the plain value: over whole episodes, or else from every logged state


@dataclass(frozen=True)
class Verdict:
    """`estimate` and `behaviour_estimate` are the objective of the policy and of the logged behaviour, or NaN.

    `effect` is the gain in the log's own units, if there is an estimate. `advice` says what would help to prove it.
    Unless it is `bounded`, `gain_lower_bound` is only the greatest loss that the logged rewards allow.
    """

    verdict: Literal["improved", "inconclusive"]
    estimate: float
    behaviour_estimate: float
    gain_lower_bound: float
    confidence: float
    reasons: list[str]
    diagnostics: dict[str, float]
    effect: Effect | None = field(default=None, kw_only=True)
    advice: list[str] = field(default_factory=list, kw_only=True)
    bounded: bool = field(default=True, kw_only=True)

    def headline(self) -> list[str]:
        meaning = "is better" if self.verdict == "improved" else "is unproven: the log does not show it to be better"
        known = np.isfinite(self.behaviour_estimate)
        against = f", against {self.behaviour_estimate:.4g} for the logged behaviour" if known else ""
        bound = f"The gain is at least {self.gain_lower_bound:.3g}, with {100 * self.confidence:g}% confidence."
        figures = f"The objective is an estimated {self.estimate:.4g}{against}. {bound if self.bounded else UNBOUNDED}"
        return [
            f"Verdict: {self.verdict}. The policy {meaning} than the logged behaviour.",
            figures if np.isfinite(self.estimate) else "There is no estimate.",
        ]

    def noting(self, *notes: str) -> "Verdict":
        return replace(self, reasons=[*self.reasons, *notes])

    def withheld(self, reason: str, bound: float, bounded: bool = False) -> "Verdict":
        """For a reason that no figure shows, with a `bound` that holds in spite of it."""
        effect = self.effect and replace(self.effect, low=np.nan)
        reasons = [reason, *self.reasons]
        return replace(
            self, verdict="inconclusive", gain_lower_bound=bound, reasons=reasons, effect=effect, bounded=bounded
        )


@dataclass(frozen=True)
class Result(Verdict):
    """A verdict, with the policy and the log that it is about, and the `settings` that were used or chosen.

    A fit also has its boldest `candidate`, and the `choice`: why the policy is that one, or is not. `accuracy` is the
    share of the variance of the reward, and of each column's change, that its model explains on unseen rows.
    """

    policy: Policy
    log: Log
    settings: dict[str, Any]
    candidate: Policy | None = None
    choice: str = ""
    accuracy: dict[str, float] = field(default_factory=dict)


def verdict_of(
    task: Task, log: Log, gain: Gain, confidence: float, risk: float = 1.0, plain: Plain | None = None
) -> Verdict:
    """`risk` is this policy's share of the chance of error, where it was chosen among several by the same rows."""
    strict, floor = 1 - (1 - confidence) * risk, no_bound(task.objective, log, task.gamma)
    bound = floor if gain.faults else max(gain.bound(strict), floor)
    notes = [*gain.faults, *gain.notes, *[ESTIMATED] * bool(log.action_labels and log.log_propensities is None)]
    figures = gain.diagnostics(strict) | {"standard_error": gain.error}
    verdict = Verdict(
        "inconclusive",
        gain.estimate,
        gain.behaviour_estimate,
        bound,
        confidence,
        notes,
        figures,
        bounded=not gain.faults,
    )
    doubts = log.reading.doubts if log.reading else ()
    if doubts:
        verdict = verdict.withheld(MISREAD.format(doubts[0]), floor)
    elif bound > 0:
        verdict = replace(verdict, verdict="improved")
    else:
        worse = not gain.faults and gain.size + special.ndtri(strict) * gain.error < 0
        verdict = replace(verdict, advice=[more_rows(log, gain, strict)], reasons=[WORSE] * bool(worse) + notes)
    if plain is None or not np.isfinite(gain.size):
        return verdict
    whole, probe = has_whole_episodes(log, task.gamma), np.linspace(*value_range(log, task.gamma), 9)
    as_given = task.objective.start_states is None and np.array_equal(task.objective(probe), probe)
    counted = gain if as_given and not whole else plain(whole)
    low = np.nan if counted.faults or doubts else counted.bound(strict)
    verdict = replace(verdict, effect=effect_of(log, task.gamma, counted, low, confidence))
    if as_given and verdict.gain_lower_bound > 0 >= counted.size:
        return verdict.withheld(NOT_OVERALL, 0.0, bounded=True)
    return verdict.noting(*[OPPOSED] * bool(gain.size * counted.size < 0))


def unjudged(task: Task, log: Log, confidence: float, reason: str, *estimates: float) -> Verdict:
    estimate, behaviour = estimates or (np.nan, np.nan)
    floor = no_bound(task.objective, log, task.gamma)
    return Verdict("inconclusive", estimate, behaviour, floor, confidence, [reason], {}, bounded=False)


def too_short_verdict(task: Task, log: Log, confidence: float, parts: int, *estimates: float) -> Verdict:
    """For a log that would have to be judged in so many parts."""
    horizon = full_horizon(log, task.gamma)
    reason = (
        f"The log is too short to judge a policy by: its {len(log):,} transitions hold too few separate stretches of "
        f"{horizon:.0f} steps." + NOT_HELD_OUT * bool(estimates)
    )
    wanted = float(f"{max(1.3 * parts * max(MIN_BLOCKS * horizon, MIN_ROWS) - len(log), len(log) / 4):.2g}")
    advice = f"A verdict needs at least about {wanted:,.0f} more rows, or a lower gamma."
    return replace(unjudged(task, log, confidence, reason, *estimates), advice=[advice])


def no_bound(objective: Objective, log: Log, gamma: float) -> float:
    """The greatest loss that the logged rewards allow."""
    scores = objective.scores_between(*value_range(log, gamma))
    return 0.0 - float(np.ptp(scores)) if scores.size else -np.inf
