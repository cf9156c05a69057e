"""Bounds that hold for all candidates at once, by a block bootstrap of the greatest studentised error.

The max-t construction is Romano and Wolf's (2005). Studentising each resample allows for skew, as from rare, great
losses (Hall 1992).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import stdtrit

from offce.common.types import Floats, Ints

RESAMPLES = 2000


@dataclass(frozen=True)
class Bootstrap:
    """Each candidate's estimate and standard error; and in each resample, its error, plain and studentised."""

    estimates: Floats
    errors: Floats
    deviations: Floats
    statistics: Floats
    blocks: int
    own: "Bootstrap | None" = None  # as it was, before it was joined with others

    def alone(self, confidence: float) -> Floats:
        """Each candidate's lower bound, had it been the only one."""
        return self.estimates - stdtrit(max(self.blocks - 1, 1), confidence) * self.errors

    def lower(self, confidence: float) -> Floats:
        return self.estimates - self._margin(self.statistics, confidence) * self.errors

    def upper(self, confidence: float) -> Floats:
        return self.estimates + self._margin(-self.statistics, confidence) * self.errors

    def selection_bias(self, merits: Floats) -> float:
        """How far chance raises the estimate of the candidate with the greatest merit: the winner's curse."""
        winners = (merits + self.deviations).argmax(axis=1)
        return max(float(self.deviations[np.arange(RESAMPLES), winners].mean()), 0.0)

    def _margin(self, statistics: Floats, confidence: float) -> float:
        """In standard errors, and never under Student's for one candidate."""
        joint = np.quantile(statistics.max(axis=1), confidence, method="higher")
        return float(max(joint, stdtrit(max(self.blocks - 1, 1), confidence)))


def jointly(bootstraps: list[Bootstrap]) -> list[Bootstrap]:
    """With bounds that hold for all of them at once. They must come from the same resamples."""
    statistics = np.hstack([each.statistics for each in bootstraps])
    return [replace(each, statistics=statistics, own=each) for each in bootstraps]


def bootstrap(scores: Floats, blocks: Ints, other_errors: Floats, rng: Generator, rare: bool = False) -> Bootstrap:
    """For the mean of `scores` (rows, candidates), whose `blocks` are nearly independent.

    `other_errors` are standard errors that the rows do not show. They are taken as normal, and as moving together.
    If the scores may be of `rare` events, the greatest block's part is one more such error. Or else a resample that
    misses the few blocks with events would have no spread at all.
    """
    estimates, count = scores.mean(axis=0), int(blocks.max()) + 1
    sums = np.zeros((count, scores.shape[1]))
    np.add.at(sums, blocks, np.nan_to_num(scores - estimates) / len(scores))
    other_errors, correction = np.nan_to_num(other_errors), count / max(count - 1, 1)

    if rare:
        other_errors = np.hypot(other_errors, np.abs(sums).max(axis=0))

    drawn = rng.multinomial(count, np.full(count, 1 / count), RESAMPLES)
    shifts = drawn @ sums
    variances = correction * (drawn @ sums**2 - shifts**2 / count).clip(0) + other_errors**2
    others = rng.standard_normal((RESAMPLES, 1)) * other_errors
    deviations = shifts + others
    errors = np.sqrt(correction * (sums**2).sum(axis=0) + other_errors**2)
    statistics = np.divide(deviations, np.sqrt(variances), out=np.zeros_like(deviations), where=variances > 0)
    return Bootstrap(estimates, errors, deviations - deviations.mean(axis=0), statistics, count)
