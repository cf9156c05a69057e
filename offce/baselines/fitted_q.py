"""Fitted Q-iteration with extremely randomised trees (Ernst, Geurts and Wehenkel 2005).

We depart from that paper in one way. The splits are frozen while Q settles, and are then grown again a few times.
"""

from itertools import product

import numpy as np
from numpy.random import Generator
from scipy import sparse

from offce.common.errors import InputError
from offce.common.types import Array, Count, Floats
from offce.learn import Learner
from offce.logs.log import Log
from offce.model.dataset import Dataset, encode, single
from offce.model.forest import LEAF, REFITS, TREES, Forest, averager
from offce.policies.policy import Policy
from offce.policies.rule import policy_by
from offce.task import Task

OPTIONS, MOST_AMOUNTS = 16, 5  # about how many continuous actions are compared; and their columns
SETTLED, MOST_SWEEPS = 1e-4, 2000  # the largest change, as a share of the values' spread


class FittedQIteration(Learner):
    """A `leaf` has at least so many rows. Continuous actions are chosen from a grid of the log's quantiles."""

    def __init__(self, trees: Count = TREES, leaf: Count = LEAF, refits: Count = REFITS) -> None:
        self._trees, self._leaf, self._refits = trees, leaf, refits

    def learn(self, task: Task, log: Log, rng: Generator) -> Policy:
        if log.action_categories or log.offered:
            raise InputError("fqi can neither mix discrete with continuous actions, nor keep to the actions on offer")
        dataset = encode(log)
        options, targets = _options(dataset), log.rewards
        for _ in range(self._refits):
            forest = Forest.of(dataset, targets, rng, self._trees, self._leaf)
            targets, values = _settled(forest, options, task.gamma, targets)

        def choose(states: Floats) -> Array:
            best = options[
                (_leaves(forest, dataset.encoded(states), options) @ values).reshape(len(options), -1).argmax(0)
            ]
            if log.action_labels:
                return best.astype(np.float64)
            return dataset.units.raw_actions(best), np.zeros(best.shape)

        return policy_by(choose, log)


def _settled(forest: Forest, options: Array, gamma: float, targets: Floats) -> tuple[Floats, Floats]:
    """Each row's r + γ max Q(s', ·), from a first guess; and each leaf's Q."""
    dataset, log = forest.dataset, forest.dataset.log
    means = averager(forest.leaves(dataset.states, dataset.actions), np.ones(len(log)))
    onward, discounts = _leaves(forest, dataset.next_states, options), gamma * (1.0 - log.terminated)

    for _ in range(MOST_SWEEPS):
        best = (onward @ means(targets)).reshape(len(options), -1).max(axis=0)
        targets, before = log.rewards + discounts * best, targets
        if np.abs(targets - before).max() <= SETTLED * targets.std():
            break
    return targets, means(targets)


def _leaves(forest: Forest, states: Array, options: Array) -> sparse.csr_array:
    """Of all the states with the first option, and then with each other."""
    return forest.leaves(np.tile(states, (len(options), 1)), options.repeat(len(states), axis=0))


def _options(dataset: Dataset) -> Array:
    """Encoded actions. A label that the log never took is none."""
    width = dataset.actions.shape[1]
    if dataset.log.action_labels:
        return np.eye(width, dtype=np.float32)[dataset.actions.any(axis=0)]
    if width > MOST_AMOUNTS:
        raise InputError(f"fqi tries a grid of actions, so it takes at most {MOST_AMOUNTS} columns; use iql or td3_bc")
    count = max(round(OPTIONS ** (1 / width)), 3)
    return single([*product(*np.quantile(dataset.actions, np.linspace(0.02, 0.98, count), axis=0).T)])
