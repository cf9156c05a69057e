"""Propensities of 1.0 in some of a log's rows, which may be true or may only fill the column."""

import numpy as np
from scipy.special import bdtrc

from offce.common.arrays import thinned
from offce.common.types import Flags, Floats, Ints
from offce.logs.evidence import Coded
from offce.logs.log import Log

FEWEST_ROWS, MOST_ROWS = 20, 3000
FOLDS, BLOCKS = 4, 20
CHANCE = 1e-3  # of so many errors, if the actions do follow a rule
SURE_ERRORS, BORDER_ERRORS = 0.01, 0.05  # the shares allowed to a rule: where a classifier is surest, and in all rows
HEAP = 3  # times as often as any other density near it


def placeholders(log: Log) -> Flags:
    """The rows whose propensity is 1.0, if others have real ones and the actions contradict it."""
    none = np.zeros(len(log), bool)
    if log.log_propensities is None:
        return none
    ones = log.log_propensities == 0
    others = log.log_propensities[~ones & ~np.isnan(log.log_propensities)]
    if ones.sum() < FEWEST_ROWS or not others.size:
        return none
    if log.action_labels is None:
        believed = _could_be_densities(np.asarray(log.actions[ones], np.float64), others)
    else:
        believed = _could_follow_a_rule(log, thinned(np.flatnonzero(ones), MOST_ROWS))
    return none if believed else ones


def could_be_uniform(actions: Ints | Floats, log_density: float) -> bool:
    """Whether actions drawn uniformly from their logged range would have this density."""
    uniform = -np.log(np.ptp(actions, axis=0) + 1e-300).sum()
    return bool(abs(log_density - uniform) < 0.2 + 10 / len(actions))


def _could_be_densities(actions: Floats, others: Floats) -> bool:
    """A density is just 1.0 by rounding, and then no more often than its neighbours are; or if it is uniform."""
    counts = np.unique(others[np.abs(others) < np.log(2)], return_counts=True)[1]
    return len(actions) < HEAP * counts.max(initial=0) or could_be_uniform(actions, 0.0)


def _could_follow_a_rule(log: Log, rows: Ints) -> bool:
    """An action that was certain is a function of the state, so a classifier can predict it in held-out rows.

    It errs only near the rule's borders, and less with more rows. Chance makes it err even where it is surest.
    """
    actions = log.actions[rows].astype(np.int64)
    if np.bincount(actions).max() == len(rows):
        return True
    states = log.states[rows]
    coded = Coded.of(states, log.state_categories or [None] * states.shape[1], most=200).values
    # A rule may replace another, or go by its last action, as in a dead band. But one-step rows may be sorted by that.
    if not log.terminated.all():
        states = np.column_stack([states, rows, log.actions[rows - 1]])
    allowed = min(BORDER_ERRORS + (max(coded.shape[1], 1) / len(rows)) ** 0.5, 1.0)
    for chances in _held_out_chances(states, coded, actions):
        wrong = (chances.argmax(axis=1) != actions)[np.argsort(-chances.max(axis=1), kind="stable")]
        if _are_few(wrong[: len(wrong) // 2], SURE_ERRORS) and _are_few(wrong, allowed):
            return True
    return False


def _are_few(wrong: Flags, share: float) -> bool:
    """By a one-sided binomial test."""
    return not wrong.any() or bool(bdtrc(wrong.sum() - 1, len(wrong), share) > CHANCE)


def _held_out_chances(states: Floats, coded: Floats, actions: Ints) -> list[Floats]:
    """(rows, actions), by a forest for rules of thresholds and tables, and by a linear model for rules of scores."""
    # These are slow to import, and most logs never need them.
    from sklearn.ensemble import ExtraTreesClassifier
    from sklearn.linear_model import LogisticRegression

    fold, found = np.arange(len(actions)) * BLOCKS // len(actions) % FOLDS, []
    forest = ExtraTreesClassifier(30, min_samples_leaf=2, max_features=1.0, random_state=0)
    widened = 10**0.5 * coded  # for a tenth of the penalty, whose own argument scikit-learn 1.10 renames
    for model, features in ((forest, states), (LogisticRegression(max_iter=1000), widened)):
        chances = np.zeros((len(actions), actions.max() + 1))
        for held_out in (fold == each for each in range(FOLDS)):
            taken = actions[~held_out]
            if features.shape[1] and np.ptp(taken):
                model.fit(features[~held_out], taken)
                chances[np.ix_(held_out, model.classes_)] = model.predict_proba(features[held_out])
            else:
                chances[held_out] = np.bincount(taken, minlength=chances.shape[1]) / len(taken)
        found.append(chances)
    return found
