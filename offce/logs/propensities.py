"""The behaviour policy's chances of the logged actions."""

from dataclasses import replace

import numpy as np

from offce.logs.log import Log

ROUNDING = 0.01  # logged probabilities are often rounded


def with_observed_frequencies(log: Log) -> Log:
    """If the behaviour policy ignored the state, take each action's share of the log as its propensity.

    The ratios then undo the luck of the draw as well as the policy, which lowers the variance of an estimate.
    """
    if log.action_labels is None or log.log_propensities is None:
        return log
    actions = log.actions.astype(np.int64)
    chances = np.full(len(log.action_labels), -np.inf)
    chances[actions] = log.log_propensities
    if (chances[actions] != log.log_propensities).any() or abs(np.exp(chances).sum() - 1) > ROUNDING:
        return log
    return replace(log, log_propensities=np.log(np.bincount(actions)[actions] / len(log)))
