"""The rule that chooses among a fit's candidates: first by the models, and then by rows that they never saw."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from offce.common.types import Floats
from offce.fitting.models import Score
from offce.verdicts.gain import Gain
from offce.verdicts.verdict import CONFIDENCE

LONGEST_STEP = 0.05
HURDLE = 0.003  # in a Score's units: a smaller gain is no reason to leave the clone
SHORTFALLS = 4.0  # nor is one under this many times its shortfall: it may only mend what the models get wrong
TIE, DOUBT = 0.01, 0.25  # shares of the best gain, and of the gap between the two estimates of its lead
STRAYING, NO_CHARGE = 2.0, 1e-4  # a ratio of charges, and a charge too small to count
WORTH_PROOF = 0.75  # a proven candidate with this share of an unproven one's gain is taken in its place
EVEN_RISK = 0.1  # of the verdict's chance of error is shared evenly


def preferred(scores: list[Score]) -> int:
    """The place of the first candidate that ties with the best. They come simplest first, and the first is the clone.

    One that ties but strays from the log far more than another is left out: its trouble may lie beyond the rollouts.
    """
    gains, hurdle = _gains(scores)
    sure = gains.min(axis=1)
    best = sure.argmax()
    if not sure[best] > hurdle:
        return int(np.isfinite(sure).argmax())
    ties = TIE * sure[best] + DOUBT * np.ptp(gains[best] - np.where(np.isfinite(gains), gains, 0.0), axis=1)
    tied, charges = sure[best] - sure <= np.minimum(ties, sure[best] / 2), np.array([each.charge for each in scores])
    return int(np.argmax(tied & (charges <= STRAYING * charges[tied].min() + NO_CHARGE * scores[0].unit)))


def preferred_unjudged(scores: list[Score]) -> int:
    """For a candidate that others are made from, which must not be fitted to the rows that will judge them."""
    return preferred([replace(score, unseen=score.seen) for score in scores])


def handed_over(
    scores: list[Score], clones: int, favoured: Callable[[int], bool], gain_of: Callable[[int], Gain]
) -> int:
    """The preferred candidate if unseen rows favour it, else the next best that they do, else one of the `clones`."""
    (gains, hurdle), first, risk = _gains(scores), preferred(scores), risks(scores)
    sure, unproven = gains.min(axis=1), None
    lesser = [int(place) for place in np.argsort(-sure, kind="stable") if hurdle < sure[place] < sure[first]]
    for place in [first, *lesser] if first else []:
        if unproven is not None and sure[place] < WORTH_PROOF * sure[unproven]:
            break
        if favoured(place):
            if not gain_of(place).faults and gain_of(place).bound(1 - (1 - CONFIDENCE) * risk[place]) > 0:
                return place
            unproven = place if unproven is None else unproven
    if unproven is not None:
        return unproven
    return max([0, *(place for place in range(1, clones) if sure[place] > 0)], key=lambda place: gain_of(place).size)


def boldest(scores: list[Score]) -> int:
    """The best in the models that it was made in, with nothing held against it."""
    return int(np.nan_to_num([score.seen for score in scores], nan=-np.inf).argmax())


def risks(scores: list[Score]) -> Floats:
    """Each candidate's share of the verdict's chance of error. It owes nothing to the rows that give the verdict."""
    gains = np.nan_to_num([score.seen - scores[0].seen for score in scores], posinf=0.0, neginf=0.0).clip(0)
    shares = (gains / gains.max()) ** 4 if gains.any() else np.eye(len(scores))[0]
    return EVEN_RISK / len(scores) + (1 - EVEN_RISK) * shares / shares.sum()


def _gains(scores: list[Score]) -> tuple[Floats, float]:
    """(candidates, 2): over the clone, in both ensembles and less the charge; and the least gain that counts.

    A candidate that steps too far for these models has minus infinity.
    """
    levels = np.array([[score.seen - score.charge, score.unseen - score.charge] for score in scores])
    allowed = np.isfinite(levels).all(axis=1)
    allowed[1:] &= [score.step <= LONGEST_STEP for score in scores[1:]]
    levels = np.where(allowed[:, None], levels, 0.0)
    gains = np.where(allowed[:, None], levels - levels[allowed.argmax()], -np.inf)
    return gains, HURDLE * scores[0].unit + SHORTFALLS * scores[0].shortfall
