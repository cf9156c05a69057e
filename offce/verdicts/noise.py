"""How far chance moves the mean of terms that come row after row."""

import numpy as np

from offce.common.types import Floats, Ints

BORROWED_BLOCKS = 60
LEAST_PAIRED = 0.3


def mean_error(terms: Floats, blocks: Ints) -> float:
    """The standard error, if the blocks are independent."""
    sums = np.bincount(blocks, terms - terms.mean())
    return float(sums.std(ddof=1) * len(sums) ** 0.5 / len(terms))


def mean_skew(terms: Floats) -> float:
    centred = terms - terms.mean()
    return float(np.sum(centred**3) / (np.sum(centred**2) ** 1.5 or 1.0))


def least_error(weights: Floats, ratios: Floats, errors: Floats) -> float:
    """Of the mean of weights × errors. Rows with large ratios may have been lucky, so they get a usual error."""
    usual = np.sqrt(ratios) @ errors**2 / (np.sqrt(ratios).sum() or 1.0)
    return float(np.sqrt(np.sum(weights**2 * np.where(ratios > 1, usual, errors**2))) / len(errors))


def pairing(ours: Floats, theirs: Floats, blocks: Ints, borrowed: Floats) -> tuple[float, float, float]:
    """For the mean of ours - theirs, where there are more of theirs, `borrowed` from other rows.

    On shared rows the two may cancel each other's noise, but the others are more. Returns the mean of theirs that
    leaves the least noise, its share from the shared rows, and the variance that the borrowed ones add.
    """
    if not len(borrowed):
        return float(theirs.mean()), 1.0, 0.0
    variance = mean_error(borrowed, np.arange(len(borrowed)) * BORROWED_BLOCKS // len(borrowed)) ** 2
    together = (mean_error(ours + theirs, blocks) ** 2 - mean_error(ours - theirs, blocks) ** 2) / 4
    share = float(np.clip((together + variance) / (mean_error(theirs, blocks) ** 2 + variance or 1.0), LEAST_PAIRED, 1))
    return float(share * theirs.mean() + (1 - share) * borrowed.mean()), share, (1 - share) ** 2 * variance
