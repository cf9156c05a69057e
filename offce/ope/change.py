"""Whether an action's effect changed during the log: the greatest Wald statistic over all cuts (Andrews 1993).

The series are each row's evidence on a gain: the model's TD error, times how far the row went towards some change of
action. A model that has the effect wrong by a steady amount leaves evidence in proportion to the square of that
distance. With that part taken off, the mean is the same before and after every cut, even if the actions vary more in
one period.
"""

import numpy as np

from offce.common.types import Floats
from offce.logs.folds import FOLDS
from offce.ope import thresholds

BLOCKS = 40  # for the series' variance; each side of a cut has at least one


def without_level(moves: Floats) -> Floats:
    """A fold's rows, less the mean of their block. A level that creeps, as a sensor's does, is then no effect."""
    blocks = np.array_split(moves, max(min(BLOCKS // FOLDS, len(moves)), 1))
    return np.concatenate([block - block.mean() for block in blocks])


def change_point(series: Floats, squares: Floats, least: float) -> int | None:
    """The first row after the clearest change in `series` (n, k), if it moves a mean by more than `least`.

    `squares` are the rows' squared distances, in any unit for each series.
    """
    count, edge = len(series), len(series) // BLOCKS
    if edge < 2:
        return None
    usual = squares.mean(axis=0)
    series = np.nan_to_num(
        series - series.mean(axis=0) * np.divide(squares, usual, out=0 * squares + 1, where=usual > 0)
    )
    cuts = np.arange(edge, count - edge + 1)
    sums, spreads = (np.cumsum(each, axis=0) for each in (series, series**2))
    before, after = cuts[:, None], count - cuts[:, None]
    shifts = -sums[cuts - 1] / after  # of the later rows' mean from the whole log's
    differences = shifts * count / before

    # A rare, great error must not pass for a change, nor must errors that go together in time.
    by_rows = spreads[cuts - 1] / before**2 + (spreads[-1] - spreads[cuts - 1]) / after**2
    by_blocks = _long_run_variance(series, cuts[(differences**2 * before * after).argmax(axis=0)])
    variances = np.maximum(by_rows, by_blocks * (1 / before + 1 / after))
    scores = np.where(np.abs(shifts) > least, np.abs(differences) / np.sqrt(variances + 1e-300), 0.0)
    if scores.max() <= thresholds.CHANGE_SIGNIFICANCE:
        return None
    return int(cuts[scores.max(axis=1).argmax()])


def _long_run_variance(series: Floats, cuts: np.ndarray) -> Floats:
    """From block sums, about each column's means before and after its own likeliest cut."""
    later = np.arange(len(series))[:, None] >= cuts
    means = [np.mean(series, axis=0, where=side) for side in (later, ~later)]
    blocks = np.array_split(series - np.where(later, *means), BLOCKS)
    return np.sum([block.sum(axis=0) ** 2 for block in blocks], axis=0) / len(series) * BLOCKS / (BLOCKS - 2)
