"""A decision is about the system as it is now, so rows from before an action's effect changed are set aside."""

from dataclasses import replace

import numpy as np

from offce.common.arrays import scales_of
from offce.common.types import Flags
from offce.fitting.preparation import Prepared
from offce.fitting.setup import FEWEST_NETWORK_ROWS
from offce.fitting.verdict import Case
from offce.logs.folds import horizon_of
from offce.ope import thresholds
from offce.ope.change import change_point

CHANGED = (
    "The system or the actions' effect changed during the log, so only its last {:.0%} was used. If the rows are not "
    "in order of time, give --time. If some column tells the periods apart, add it to --state."
)
JUST_CHANGED = "The actions' effect changed about {:,} steps before the log's end, which leaves too few to judge by."


def case_of(prepared: Prepared, earlier: Case | None) -> Case:
    """With no evidence yet. `earlier` is the case of a longer log, of which these are the rows since a change."""
    log, lags = prepared.dataset.log, prepared.lags
    notes = (CHANGED.format(len(log) / len(prepared.plain)), *prepared.notes) if earlier else prepared.notes
    case = Case(
        log,
        prepared.request.gamma,
        prepared.objective,
        None,
        notes=notes,
        doubts=prepared.doubts,
        barred=prepared.barred,
        yearly=prepared.yearly,
    )
    return replace(case, history=lags.steps if lags else 0, earlier_drift=earlier.drift if earlier else 0.0)


def since_change(prepared: Prepared, case: Case) -> tuple[Prepared | None, Case]:
    """The rows to start again from, if there was a change. Where it leaves too few, the case is barred instead."""
    recent = _recent_rows(case)
    if recent is None:
        return None, case
    if (count := np.count_nonzero(recent)) < FEWEST_NETWORK_ROWS:
        return None, replace(case, doubts=(JUST_CHANGED.format(count), *case.doubts), barred=True)
    return replace(prepared, dataset=prepared.dataset.subset(recent)), case


def _recent_rows(case: Case) -> Flags | None:
    """A change counts if it is greater than the error that the bound allows the model anyway."""
    assert case.found
    log, found, place = case.log, case.found, case.place if case.bolder is None else case.bolder
    if log.clusters is not None or found.backtest:  # clusters' effects differ, in no order; and equations stand
        return None
    if log.trial is not None:  # the actions change by design, and the earlier rows are what the gain counts from
        return None
    if found.objective.horizons < thresholds.FEWEST_HORIZONS:  # its values, and so its TD errors, are guesses
        return None
    moves = horizon_of(log, case.gamma) * found.offsets / scales_of(found.offsets)
    series = np.column_stack([found.objective.corrections[:, place], moves * found.td_errors[:, None]])
    squares = np.column_stack([np.sum(moves**2, axis=1), moves**2])
    order, claim = log.time_order(), max(found.objective.gains[case.place], 0.0)
    cut = change_point(series[order], squares[order], thresholds.CLAIM_DOUBT * claim)
    return None if cut is None else np.isin(np.arange(len(log)), order[cut:])
