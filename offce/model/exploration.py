"""Whether a log's actions vary by chance, or only seem to where a fixed rule's thresholds are hard to find."""

import numpy as np

from offce.common.arrays import alternate_stretches, scales_of, thinned
from offce.logs.log import Log
from offce.policies.for_log import features_for, is_tabular

MOST_ROWS, MOST_NUMBERS, FEWEST_ROWS = 8000, 150_000, 40
NARROW, EVEN = (0.3, 0.5), (0.3, 0.6)  # the ranges over which doubt sets in


def fixedness(log: Log) -> float:
    """0 for most logs; 1 if the state all but fixes the action, which surprises only where it is hard to learn.

    Real trials also turn up in the half of the rows on which a forest's trees agree best.
    """
    if len(log) < FEWEST_ROWS or (log.action_labels and (log.log_propensities is not None or is_tabular(log))):
        return 0.0
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import, and most logs never need it

    rows = thinned(np.arange(len(log)), min(MOST_ROWS, MOST_NUMBERS // log.states.shape[1]))
    states, actions = features_for(log, "linear")(log.states[rows]), log.action_vectors()[rows]
    actions = actions if log.action_labels else actions / scales_of(actions)
    misses, unsure, half = np.zeros((2, len(rows))), np.zeros(len(rows)), alternate_stretches(len(rows))
    for seen in (half, ~half):
        forest = ExtraTreesRegressor(16, min_samples_leaf=3, random_state=0).fit(states[seen], actions[seen].squeeze())
        guesses = np.array([tree.predict(states[~seen]).reshape(actions[~seen].shape) for tree in forest.estimators_])
        by_line = states[~seen] @ np.linalg.lstsq(states[seen], actions[seen])[0]
        misses[:, ~seen] = [((guess - actions[~seen]) ** 2).sum(axis=1) for guess in (guesses.mean(axis=0), by_line)]
        unsure[~seen] = guesses.var(axis=0).sum(axis=1)
    missed = misses[misses.mean(axis=1).argmin()]
    if (unexplained := missed.mean() / (actions.var(axis=0).sum() or 1.0)) < 1e-6:
        return 1.0
    evenness = missed[unsure <= np.median(unsure)].mean() / missed.mean()
    return _ramp(1 - unexplained, NARROW) * (1 - _ramp(evenness, EVEN))


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(value, ends, (0, 1)))
