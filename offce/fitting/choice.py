"""Which candidates are proven, which are worth a trial, and which one is handed over."""

from dataclasses import dataclass

import numpy as np

from offce.common.types import Flags, Floats
from offce.fitting.cross_fitting import CrossFit
from offce.fitting.result import Decision
from offce.ope import thresholds
from offce.ope.evidence import Evidence

NOT_FINITE = "The objective is not finite at the estimated values, so there is no bound."
TOO_SHORT = "The log is too short to judge a policy by: it is only {:.1f} times as long as an action's effects last."
TOO_FEW = "The gain rests on only about {:.0f} logged steps: too few to judge it by."
ELSEWHERE = "The policy leads to states far from any in the log, so nothing shows what it would do there."
FIXED = (
    "The logged actions follow a nearly fixed rule, and most that seem to depart from it lie at its thresholds. They "
    "are no real trials, so there is no bound. Random trials, or logged propensities, would help."
)
FRAGILE = (
    "The logged actions hardly vary in a given state, and models of the log's two halves disagree on what follows "
    "them, so there is no bound. Random trials would help."
)
DRIFTS = (
    "Something slow that the state lacks seems to move both the actions and the outcomes, so there is no bound. "
    "Log it as a state column if you can."
)


@dataclass(frozen=True)
class Standing:
    """An entry for each candidate.

    faults      sentences on why it has no bound, of which the `doubts` hold for all
    improved    its bound on the gain in the objective is above 0
    proven      and so is its headline's, where that counts the same thing; and every limit's bound is on the right side
    merit       see `merit_of`; or minus infinity if it is not worth a trial
    lower, upper   the bounds on the gain that it is chosen by
    """

    faults: list[list[str]]
    improved: Flags
    proven: Flags
    merit: Floats
    lower: Floats
    upper: Floats
    doubts: list[str]

    def decision(self, place: int, imitates: bool) -> Decision:
        """A candidate that only `imitates` the log is never worth a trial."""
        if self.proven[place]:
            return "deploy"
        return "try" if not imitates and np.isfinite(self.merit[place]) else "keep"


def merit_of(evidence: Evidence) -> Floats:
    """Beyond the log, a gain counts for less in proportion to its leverage."""
    trust = np.exp(np.minimum(thresholds.MOST_LEVERAGE - evidence.figures["excess_leverage"], 0.0))
    return trust * _credited(evidence) - thresholds.CAUTION * evidence.errors


def _credited(evidence: Evidence) -> Floats:
    """The correction is noisy and the model may be wrong, so a candidate gets credit only for what both show."""
    return np.minimum(evidence.gains, evidence.figures["model_gain"])


def standing_of(
    found: CrossFit, confidence: float, history: int = 0, doubts: tuple[str, ...] = (), barred: bool = False
) -> Standing:
    """`doubts` bar a bound for every candidate, and `barred` a trial. The state holds `history` earlier steps."""
    objective, headline, choice = found.objective, found.headline, found.choice
    of_log = _faults_of_log(found)
    faults = [[*doubts, *_faults(found, place), *of_log] for place in range(len(found.candidates))]
    improved = (objective.bootstrap.lower(confidence) > 0) & np.array([not each for each in faults])
    proven, merit = improved, merit_of(choice)

    # A nearly deterministic behaviour is often a good one, and the errors of cloning it pass for trials. Drift
    # passes for an effect, once for each action in the state. Either way, only a clear gain is worth a trial. A fixed
    # rule has no trials at all, so its model's gains are guesses.
    figures, lower = choice.figures, (choice.bootstrap.own or choice.bootstrap).lower(confidence)
    drift = thresholds.DRIFT_FADING * (history + 1) * np.hypot(figures["drift"], figures["drift_error"])
    promising = (merit > 0) & np.isfinite(merit) & ~_fragile(found)  # to keep has a merit of 0

    # Nothing shows what a policy does beyond the log. It must promise more than it would lose at the worst outcomes.
    promising &= (figures["excess_leverage"] <= thresholds.MOST_LEVERAGE) | (_credited(choice) > -choice.worst)
    promising[1:] &= ~np.isclose(choice.scores[:, 1:], choice.scores[:, :1], atol=0).all(axis=0)  # a mere imitation
    if _drifts(found):
        promising &= lower > drift
    clear = lower > 0
    if found.plain:
        overall = headline.bootstrap.lower(confidence) > 0
        improved = improved & (headline.gains > 0)
        proven, clear = improved & overall, clear & overall
        promising &= headline.gains > 0
    if found.exploration.nearly_deterministic:
        promising = proven | (promising & clear & (not found.exploration.fixed))
    else:
        promising |= improved

    eligible = np.array([each.eligible for each in found.candidates])
    for limit in found.limits:
        proven, eligible = proven & limit.kept(confidence), eligible & limit.likely
        merit = np.where(merit > 0, merit * limit.chances**thresholds.LIMIT_CAUTION, merit)
    proven, promising = proven & eligible, promising & eligible
    if not all(limit.log_keeps for limit in found.limits) and not promising[1:].any():
        promising = eligible & np.array([not each for each in faults])  # to keep would break a limit, whatever it saves
    merit = np.where(promising & (not barred), merit, -np.inf)
    return Standing(faults, improved, proven, merit, lower, choice.bootstrap.upper(confidence), [*doubts, *of_log])


def chosen(found: CrossFit, standing: Standing) -> int:
    """The place of the candidate to hand over. The first only imitates the log, and is taken if no other will do."""
    merit, gains = standing.merit.copy(), found.choice.gains
    if not standing.proven[0]:
        merit[0] = -np.inf
    best = int(merit.argmax())
    nearly_as_good = standing.proven & (gains >= standing.lower[best])
    if found.limits and standing.improved[best] and not nearly_as_good.any():  # proof of a limit has its price
        nearly_as_good = standing.proven & (gains >= thresholds.PROVEN_SHARE * standing.lower[best])
    if not nearly_as_good.any():
        return best
    best = int(np.where(nearly_as_good, merit, -np.inf).argmax())

    # A linear policy has less room to err beyond the rollouts, so the rows must show that a network is better.
    linear = np.array([each.kind == "linear" for each in found.candidates])
    ties = nearly_as_good & linear & (standing.upper >= gains[best])
    return int(ties.argmax()) if ties.any() and not linear[best] else best


def boldest(found: CrossFit) -> int:
    """The best in the models that it was trained in, with nothing held against it."""
    gains = np.nan_to_num(found.choice.figures["training_gain"], nan=-np.inf)
    gains = np.where([each.eligible for each in found.candidates], gains, -np.inf)
    return 1 + int(gains[1:].argmax()) if len(gains) > 1 else 0


def _faults(found: CrossFit, place: int) -> list[str]:
    evidence, faults = found.objective, []
    if not np.isfinite(evidence.gains[place] + evidence.errors[place]):
        return [NOT_FINITE]
    samples = evidence.figures["matching_samples"][place]
    if evidence.horizons >= thresholds.FEWEST_HORIZONS and samples < thresholds.FEWEST_MATCHING:
        faults.append(TOO_FEW.format(samples))
    if evidence.figures["excess_leverage"][place] > thresholds.MOST_LEVERAGE:
        faults.append(ELSEWHERE)
    if _fragile(found)[place] and not found.exploration.fixed:
        faults.append(FRAGILE)
    return faults


def _faults_of_log(found: CrossFit) -> list[str]:
    faults = []
    if (horizons := found.objective.horizons) < thresholds.FEWEST_HORIZONS:
        faults.append(TOO_SHORT.format(horizons))
    if found.exploration.fixed:
        faults.append(FIXED)
    if _drifts(found):
        faults.append(DRIFTS)
    return faults


def _fragile(found: CrossFit) -> Flags:
    """Errors in the dynamics compound, and rows that hardly vary their actions cannot show them."""
    disputed = found.objective.figures["state_disagreement"] > thresholds.MOST_DISAGREEMENT
    return disputed & found.exploration.nearly_deterministic


def _drifts(found: CrossFit) -> bool:
    return found.drift > thresholds.DRIFT_SIGNIFICANCE
