"""The behaviour policy's chances of the logged actions."""

from dataclasses import replace

import numpy as np
import scipy
from scipy.special import log_softmax, softmax

from offce.common.arrays import distinct_rows, thinned
from offce.common.types import Flags, Floats, Ints
from offce.logs.log import Log
from offce.logs.propensities import ROUNDING, constant_chances
from offce.policies.for_log import features_for

FOLDS, BLOCKS = 3, 30
MIN_MODEL_ROWS, MAX_MODEL_ROWS = 100, 20_000
SMOOTHING = 0.01  # toward the overall frequencies, so that no estimate is 0


def with_observed_frequencies(log: Log) -> Log:
    """If the behaviour policy ignored the state, take each action's share of the log as its propensity.

    The ratios then undo the noise of the draw as well as the policy, which lowers the variance of an estimate.
    """
    if (chances := constant_chances(log)) is None or abs(chances.sum() - 1) > ROUNDING:
        return log
    actions = log.actions.astype(np.int64)
    return replace(log, log_propensities=np.log(np.bincount(actions)[actions] / len(log)))


def with_propensities(log: Log) -> Log:
    """Estimate the propensities of discrete actions, where the log has none.

    Each row's comes from a model fitted to other blocks of the log. The model that predicts best is kept.
    """
    if log.has_propensities or log.action_labels is None:
        return log
    actions, count = log.actions.astype(np.int64), len(log.action_labels)
    fold = np.arange(len(log)) * BLOCKS // len(log) % FOLDS
    distinct, cell = distinct_rows(log.states)
    estimates: dict[str, Floats] = {}
    for held_out in range(FOLDS):
        train, test = np.flatnonzero(fold != held_out), fold == held_out
        overall = (np.bincount(actions[train], minlength=count) + 0.5) / (len(train) + 0.5 * count)
        chances = {"frequencies": overall[actions[test]]}
        if len(distinct) * 5 <= len(log):
            counts = pair_counts(cell[train], actions[train], len(distinct), count)
            chances["table"] = ((counts + overall) / (counts.sum(axis=1, keepdims=True) + 1))[cell[test], actions[test]]
        elif len(np.unique(actions[train])) > 1 and len(log) >= MIN_MODEL_ROWS:
            for name, table in _predictions(log, thinned(train, MAX_MODEL_ROWS), test).items():
                own = table[np.arange(len(table)), actions[test]]
                chances[name] = (1 - SMOOTHING) * own + SMOOTHING * chances["frequencies"]
        for name, values in chances.items():
            estimates.setdefault(name, np.full(len(log), -np.inf))[test] = np.log(values)
    best, logged = max(estimates.values(), key=np.mean), log.log_propensities
    return replace(log, log_propensities=best if logged is None else np.where(np.isnan(logged), best, logged))


def pair_counts(state: Ints, action: Ints | Floats, states: int, actions: int) -> Ints:
    """(states, actions): how often each action was taken in each state, from their positions in each row."""
    return np.bincount(state * actions + action.astype(np.int64), minlength=states * actions).reshape(states, actions)


def _predictions(log: Log, train: Ints, test: Flags) -> dict[str, Floats]:
    """(test rows, actions), by each model."""
    from sklearn.ensemble import ExtraTreesClassifier  # slow to import, and most logs never need it

    features, count = features_for(log, "linear"), len(log.action_labels or ())
    training, held_out = features(log.states[train]), features(log.states[test])
    forest = ExtraTreesClassifier(30, min_samples_leaf=10, max_features=1.0, random_state=0)
    forest.fit(training, log.actions[train])
    by_forest = np.zeros((len(held_out), count))
    by_forest[:, forest.classes_] = forest.predict_proba(held_out)
    return {
        "logistic": softmax(held_out @ logistic_weights(training, log.actions[train], count).T, axis=1),
        "forest": by_forest,
    }


def logistic_weights(features: Floats, actions: Ints | Floats, count: int) -> Floats:
    """(count, k): the softmax that best predicts these actions, with a standard normal prior on each weight."""
    taken = np.eye(count)[actions.astype(np.int64)]

    def loss(flat: Floats) -> tuple[float, Floats]:
        logs = log_softmax(features @ flat.reshape(count, -1).T, axis=1)
        slope = ((np.exp(logs) - taken).T @ features).ravel() + flat
        return float(flat @ flat / 2 - np.sum(taken * logs)) / len(taken), slope / len(taken)

    found = scipy.optimize.minimize(
        loss, np.zeros(count * features.shape[1]), jac=True, method="L-BFGS-B", options={"maxiter": 100}
    )
    return np.asarray(found.x.reshape(count, -1))
