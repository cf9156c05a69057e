"""What `fit` and `evaluate` return."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from offce.fitting.effect import Effect
from offce.fitting.means import Mean, Option
from offce.logs.log import Log
from offce.policies.policy import Policy

CONFIDENCE = 0.95
Decision = Literal["deploy", "try", "keep"]
MEANINGS: dict[Decision, str] = {
    "deploy": "The log shows that the policy does better than the present operation.",
    "try": "The policy is promising but unproven. Run it as a trial, and compare it with the present operation.",
    "keep": "Stay with the present operation: the log gives no good reason to change it.",
}


@dataclass(frozen=True)
class Verdict:
    """`estimate` and `behaviour_estimate` are the objective of the policy and of the logged behaviour, or NaN.

    `effect` is the gain in the log's own units, if there is an estimate. `advice` says what would help to prove it.
    Unless it is `bounded`, `gain_lower_bound` is only the greatest loss that the logged rewards allow.
    The `decision` is "deploy" if the gain is proven, "try" if it is worth a trial, and otherwise "keep". With
    `limits`, "deploy" needs each to be proven too. `options` are what each candidate would gain, and at what means.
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
    decision: Decision = field(default="keep", kw_only=True)
    limits: list[Mean] = field(default_factory=list, kw_only=True)
    tracked: list[Mean] = field(default_factory=list, kw_only=True)
    options: list[Option] = field(default_factory=list, kw_only=True)

    def decision_sentence(self) -> str:
        return f"Decision: {self.decision}. {MEANINGS[self.decision]}"

    def headline(self) -> list[str]:
        """The verdict, and the objective's figures if they have a bound."""
        meaning = "is better" if self.verdict == "improved" else "is unproven: the log does not show it to be better"
        verdict = f"Verdict: {self.verdict}. The policy {meaning} than the logged behaviour."
        if not (self.bounded and np.isfinite(self.estimate)):
            return [verdict, "The log gives no bound on the gain, so no estimate is shown."]
        return [
            verdict,
            f"The objective is an estimated {self.estimate:.4g}, against {self.behaviour_estimate:.4g} for the logged "
            f"behaviour. The gain is at least {self.gain_lower_bound:.3g}, with {100 * self.confidence:g}% confidence.",
        ]


@dataclass(frozen=True)
class Result(Verdict):
    """A verdict, with the policy and the log that it is about, and the `settings` that were used or chosen.

    After a fit whose decision is "keep", the policy only imitates the logged behaviour, and is not for use. A fit also
    has its boldest `candidate`, and the `choice`: why the policy is that one, or is not. `accuracy` is the share of the
    variance of the reward, and of each column's change, that its models explain on held-out rows. `keywords` would
    repeat the fit. The `challenger` is the boldest policy of half the log; a trial explores where it differs.
    """

    policy: Policy
    log: Log
    settings: dict[str, Any]
    candidate: Policy | None = None
    choice: str = ""
    accuracy: dict[str, float] = field(default_factory=dict)
    keywords: dict[str, Any] = field(default_factory=dict)
    challenger: Policy | None = None
