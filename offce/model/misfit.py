"""What a known equation misses in the log, and how much of that may be replayed under another policy.

Errors that the state and the action do not foretell are taken as exogenous. So are the usual ones, where a few great
ones are foretold: those come from states in which the log was run otherwise than the equation says, as above a
capacity that has since been lowered.
"""

from dataclasses import dataclass

import numpy as np

from offce.common.arrays import thinned
from offce.common.types import Floats, Ints
from offce.formulas.nodes import evaluate
from offce.logs.evidence import SAMPLE, Coded, explained, flexible, residuals
from offce.logs.job import Equation, Job, Variables
from offce.logs.log import Log

FORETOLD = 0.05  # of the variance that an equation should explain: errors that are foretold by more are not exogenous
TAIL = 0.05  # usual errors lie no further from this quantile or its mirror than those are apart
ROUNDING = 1e-3  # of that variance's root


@dataclass(frozen=True)
class Misfit:
    """replayed     an error for each of the log's rows
    missed       the share of the variance that the equation leaves: of a state column's changes, or of another column
    exceptions   the share of the rows whose errors are great, and are not replayed
    wrong        whether it errs by the action, or by the state in usual rows, so that it would mislead
    """

    equation: Equation
    replayed: Floats
    missed: float
    typical: float
    exceptions: float = 0.0
    wrong: bool = False


def misfits_of(log: Log, job: Job, variables: Variables) -> list[Misfit]:
    """Of the equations that are about a logged column, and that some row can test."""
    values, misfits = job.with_definitions(variables.values), []
    for equation in (each for each in job.equations if each.key in variables.values):
        column = equation.column
        rows = np.flatnonzero(~variables.unfollowed if column else np.ones(len(log), bool))
        with np.errstate(all="ignore"):
            errors = values[equation.key] - evaluate(equation.formula, values)
        logged = values[equation.key] - (values[column] if column else 0.0)
        if len(rows):
            misfits.append(_misfit(log, equation, rows, np.nan_to_num(errors[rows], posinf=0, neginf=0), logged[rows]))
    return misfits


def regressors(log: Log, rows: Ints) -> tuple[Floats, Floats]:
    """The state, with curves of it; and the action."""
    states = Coded.of(log.states[rows], log.state_categories or [None] * log.states.shape[1]).values
    actions = log.action_vectors()[rows]
    return flexible(states), Coded.of(actions, [None] * actions.shape[1]).values


def _misfit(log: Log, equation: Equation, rows: Ints, errors: Floats, logged: Floats) -> Misfit:
    size, sample = logged.var() or np.mean(logged**2) or 1.0, thinned(np.arange(len(rows)), SAMPLE)
    states, actions = regressors(log, rows[sample])

    def is_foretold(errors: Floats, by: list[Floats], given: list[Floats]) -> bool:
        targets = Coded.of(errors[sample, None], [None]).values
        left = residuals(given, targets).var(axis=0)
        return bool((explained(targets, by, given) * left).max(initial=0) * errors.var() / size > FORETOLD)

    kept, wrong = errors, False
    if is_foretold(errors, [states, actions], []):
        low, high = np.quantile(errors, [TAIL, 1 - TAIL])
        reach = high - low + ROUNDING * size**0.5
        kept = np.where((errors < low - reach) | (errors > high + reach), np.median(errors), errors)
        wrong = is_foretold(kept, [states, actions], []) or is_foretold(errors, [actions], [states])
    replayed = np.zeros(len(log))
    replayed[rows] = kept
    missed, typical = float(np.mean(errors**2) / size), float(np.median(np.abs(errors)))
    return Misfit(equation, replayed, missed, typical, float(np.mean(kept != errors)), wrong)
