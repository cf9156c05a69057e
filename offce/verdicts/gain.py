"""What unseen rows say of a policy's gain over the logged behaviour, whichever way its values were found."""

from collections.abc import Callable
from dataclasses import dataclass

from offce.policies.values import Values

FAVOUR = 1.28  # standard errors by which a gain must show for a policy to be handed over; 90% confidence
FEWEST_TO_FAVOUR, FEWEST_TO_PROVE = 10, 30  # effective samples
TOO_FEW = "Only about {:.0f} logged steps act like this policy: too few to judge it by."
NOT_FINITE = "The objective is not finite at the estimated values, so there is no bound."
FIXED = (
    "The logged actions follow a nearly fixed rule, and those that seem to depart from it lie at its thresholds. "
    "They are no real trials, so {:.0%} of the gain is taken off the bound. "
    "Random trials, or logged propensities, would help."
)
DRIFTS = (
    "Something slow that the state lacks seems to move both the actions and the outcomes. "
    "It may explain {:.3g} of the gain, which is taken off the bound. Log it as a state column if you can."
)


@dataclass(frozen=True, kw_only=True)
class Gain:
    """The objective of the policy and of the logged behaviour, and what is known of their difference.

    error      the difference's standard error
    bound      from a confidence level to a lower bound, less all that is held back for bias; likewise `diagnostics`
    favoured   whether the rows speak for the policy enough to hand it over, which takes less than a bound above 0.
               It is given the log's narrowness: the share of the actions' variance that the state explains;
               and, if the policy was made for the states that it leads to, the gain that it was found to have there
    faults     sentences on why no bound can be relied on; `notes` are others on how the estimate came about
    values     makes the policy's predicted value in any state, where that can be had
    """

    estimate: float
    behaviour_estimate: float
    error: float
    bound: Callable[[float], float]
    favoured: Callable[[float, float | None], bool]
    diagnostics: Callable[[float], dict[str, float]]
    faults: list[str]
    notes: list[str]
    values: Callable[[], Values | None]

    @property
    def size(self) -> float:
        return self.estimate - self.behaviour_estimate


def odds(narrowness: float) -> float:
    return narrowness / max(1 - narrowness, 1e-3)


def wariness(narrowness: float) -> float:
    """More standard errors, for a log whose rule hardly varied: it is often a good rule, and says little of others."""
    return min(0.1 * odds(narrowness), 0.9)


def too_few(samples: float) -> list[str]:
    """The fault, if so many effective samples can prove nothing."""
    return [TOO_FEW.format(samples)] * (samples < FEWEST_TO_PROVE)


def cautions(gain: float, error: float, fixedness: float, drift: float) -> list[str]:
    """Notes on what a fixed rule and drift take off the bound, where that is much."""
    fixed, drifts = fixedness > 0.25 and gain > 0, drift > max(error, gain / 4)
    return [FIXED.format(fixedness)] * fixed + [DRIFTS.format(drift)] * drifts
