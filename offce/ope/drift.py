"""Whether something slow, that is not logged, moves both the actions and the outcomes.

It is a negative control (Lipsitch, Tchetgen Tchetgen and Cohen 2010). If the state holds all that matters, what chance
adds to an action has no link with the model's errors on other rows. A slow cause links it with both earlier and later
ones. A link on one side has other causes: with later errors, an effect that the model has wrong; with earlier ones, a
set point that is not logged, and that the state betrays.

Earlier actions are a proxy for a slow cause, so a history would hide one from the test. Its part in each action
therefore counts as chance here. A behaviour that really reads the history then has a link, but only on one side.
"""

import numpy as np
from scipy.special import chdtrc, ndtri

from offce.common.types import Floats
from offce.model.dataset import Dataset
from offce.model.residuals import errors_of, less_cell_means
from offce.ope import thresholds

TAIL = 0.01  # of the errors, which is clipped: one excursion that the model has wrong is no drift
ROUNDING = 1e-5  # a direction with a smaller share of the variance has none, like the sum of a one-hot action


def drift_score(offsets: Floats, td_errors: Floats) -> float:
    """The weaker of the two links, as a normal deviate. `offsets` (n, m) are the actions less the behaviour's mean."""
    td_errors = td_errors.clip(*np.quantile(td_errors, [TAIL, 1 - TAIL]))
    return min(_link(offsets, td_errors), _link(offsets[::-1], td_errors[::-1]))


def history_offsets(dataset: Dataset) -> Floats | float:
    """What the history adds to the prediction of each row's action: a linear one, or a table's."""
    if not dataset.lags:
        return 0.0
    actions = dataset.heads.inputs(dataset.actions)
    if dataset.table:
        present = dataset.log.states[:, : dataset.present]
        return less_cell_means(present, actions) - less_cell_means(dataset.states, actions)
    inputs = dataset.coding(dataset.states).astype(np.float64)
    is_present = dataset.coding.columns(dataset.states.shape[1]) < dataset.present
    alone, with_history = (
        errors_of(np.insert(each, 0, 1.0, axis=1), actions) for each in (inputs[:, is_present], inputs)
    )
    return alone - with_history


def _link(offsets: Floats, td_errors: Floats) -> float:
    """A score test that errors do not foretell later offsets.

    The sum has a term for each error, or one for each offset. The first are independent if the errors are, and the
    second if the offsets are. Either rules drift out, so the lesser score counts.
    """
    errors = (td_errors - td_errors.mean())[:, None]
    by_error, by_offset = _later(offsets) * errors, (offsets - offsets.mean(axis=0)) * _later(errors[::-1])[::-1]
    return min(_score(np.nan_to_num(terms)) for terms in (by_error, by_offset))


def _score(terms: Floats) -> float:
    variances, axes = np.linalg.eigh(terms.T @ terms)
    varying = variances > ROUNDING * variances.max()
    statistic = np.sum((terms.sum(axis=0) @ axes[:, varying]) ** 2 / variances[varying])
    return float(-ndtri(chdtrc(varying.sum(), statistic))) if varying.any() else 0.0


def drift_gain(ratios: Floats, td_errors: Floats) -> tuple[float, float]:
    """The part of a candidate's gain that earlier rows' errors foretell, and its standard error.

    `ratios` say how far chance took each action towards the candidate's, so their mean product with the same rows'
    errors is a gain.
    """
    terms = _later(ratios[:, None])[:, 0] * (td_errors - td_errors.mean())
    return float(terms.mean()), float(terms.std() / len(terms) ** 0.5)


def _later(values: Floats) -> Floats:
    """The mean of the centred values in the rows just after each row."""
    sums = np.cumsum(values - values.mean(axis=0), axis=0, dtype=np.float64)
    ends = np.minimum(np.arange(len(values)) + thresholds.DRIFT_ROWS, len(values) - 1)
    return (sums[ends] - sums) / thresholds.DRIFT_ROWS
