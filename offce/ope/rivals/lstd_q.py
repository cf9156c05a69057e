"""LSTD-Q (Lagoudakis and Parr 2003): the Q in the span of some features whose TD errors are orthogonal to them.

Off-policy, its matrix can be nearly singular. It gets the least ridge that prevents that, which ranks policies better.
"""

from functools import reduce

import numpy as np
from numpy.random import Generator

from offce.common.types import Array, Floats
from offce.ope.linear import stabilised
from offce.ope.rivals.question import Estimates, Question

DRAWS = 8  # of a random policy's action
RANDOM_FEATURES, MOST_PRODUCTS = 64, 200
RIDGE = 1e-4  # for each row


def lstd_q(question: Question, rng: Generator) -> Estimates:
    dataset, log = question.dataset, question.dataset.log
    seed = int(rng.integers(2**32))

    def features(states: Array, draws: list[Array]) -> Floats:
        coded = dataset.network.features(dataset.raw(states))
        each = (_features(coded, dataset.heads.inputs(actions), seed) for actions in draws)
        return reduce(np.add, each) / len(draws)

    now = features(dataset.states, [dataset.actions])
    blocks = [np.flatnonzero(question.blocks == block) for block in range(question.blocks.max() + 1)]
    shares = question.weights[:, [rows[0] for rows in blocks]] / question.weights.sum(axis=1, keepdims=True)
    moments = shares @ np.array([now[rows].T @ log.rewards[rows] for rows in blocks])
    ridge = np.diag(np.append(1e-6, np.ones(now.shape[1] - 1)) * RIDGE)
    values = []
    for following, first in question.actions(DRAWS, rng):
        onward = features(dataset.next_states, following)
        steps = now - question.gamma * (1.0 - log.terminated[:, None]) * onward
        matrices = np.tensordot(shares, np.array([now[rows].T @ steps[rows] for rows in blocks]), 1)
        matrices += stabilised(matrices[0], now.T @ now / len(now), question.gamma) - matrices[0]
        weights = np.linalg.solve(matrices + ridge, moments[..., None])[..., 0]
        values.append(question.over_starts(weights @ features(question.start_states, first).T))
    return question.estimates(np.column_stack(values))


def _features(states: Floats, actions: Array, seed: int) -> Floats:
    """1; the inputs and their squares; each state's input times each action's, if few; and random mixtures of all."""
    both = np.hstack([states, actions])
    mixing = np.random.default_rng(seed).normal(0, both.shape[1] ** -0.5, (both.shape[1] + 1, RANDOM_FEATURES))
    parts = [np.ones((len(both), 1)), both, both**2, np.tanh(both @ mixing[1:] + mixing[0])]
    if states.shape[1] * actions.shape[1] <= MOST_PRODUCTS:
        parts.append((states[:, :, None] * actions[:, None]).reshape(len(both), -1))
    return np.hstack(parts)
