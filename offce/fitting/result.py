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
    """What the held-out rows say of a policy. A Result has all these fields.

    decision             "deploy" if the gain and every limit are proven, "try" if it is worth a trial, or else "keep"
    verdict              "improved" if the objective's gain is proven, or else "inconclusive"
    effect               the headline: the gain in the log's own units, as an Effect; None if there is no estimate
    estimate             the policy's estimated objective, or NaN
    behaviour_estimate   the same for the logged behaviour
    gain_lower_bound     the lower bound on their difference, at the level `confidence`
    bounded              whether the log gave a bound. If not, it is the greatest loss that the logged rewards allow
    reasons              sentences that explain the verdict
    advice               sentences that say what would help to prove a gain
    limits, tracked      a Mean for each limit, and for each tracked quantity
    options              with limits or small policies, what each candidate would gain, and its limited means
    diagnostics          the estimator's own figures, by name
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
    """What `fit` and `evaluate` return: a Verdict, with these further fields.

    policy       the policy that was judged. After a fit that ends in "keep", it only imitates the log: do not use it
    log          the Log, as it was read
    settings     what was given or chosen, such as the history and the kind of model
    candidate    the fit's boldest policy, which is unproven
    choice       a sentence that says which candidate became the policy
    accuracy     the share of the variance of the reward, and of each column's change, that the models explain
    keywords     the arguments that would repeat the fit
    challenger   the boldest policy of half the log; a trial explores where it differs
    """

    policy: Policy = field(repr=False)
    log: Log = field(repr=False)
    settings: dict[str, Any]
    candidate: Policy | None = field(default=None, repr=False)
    choice: str = ""
    accuracy: dict[str, float] = field(default_factory=dict)
    keywords: dict[str, Any] = field(default_factory=dict)
    challenger: Policy | None = field(default=None, repr=False)
