"""A control variate: the part of a reward that is due to its state, and that the features miss.

Ratios average 1 in every state, so taking it from the rewards leaves LSTD(0)'s limit as it was. In a finite log they do
not, and it is so much noise.
"""

import numpy as np

from offce.common.arrays import distinct_rows, less_group_means
from offce.common.types import Floats
from offce.logs.log import Log

PRIOR_VISITS = 3  # shrinks the effect of a state that was seldom seen


def state_effects(log: Log, features: Floats) -> Floats:
    """For each step, from the other visits to its state. Actions are discrete, and `features` is (n, k)."""
    state, action = distinct_rows(log.states)[1], log.actions.astype(np.int64)
    if state.max() + 1 == len(log):
        return np.zeros(len(log))
    rest = less_group_means(action, log.rewards[:, None])[:, 0]
    effects = (np.bincount(state, rest)[state] - rest) / (np.bincount(state)[state] - 1 + PRIOR_VISITS)
    return effects - features @ np.linalg.lstsq(features.T @ features, features.T @ effects)[0]
