"""A clone of the behaviour for a small log: a network whose hidden layer is random, so that fitting it needs no JAX."""

import numpy as np

from offce.common.arrays import thinned
from offce.common.types import Flags, Floats
from offce.logs.log import Log
from offce.model.behaviour import MAX_MODEL_ROWS, logistic_weights
from offce.model.columns import columns_of, network_for
from offce.policies.layers import HIDDEN, LARGEST_INPUT, forward, unpacked
from offce.policies.network import Amounts, Labels, Network

RIDGE, SHARPNESS = 0.1, 3.0


def quick_clone(log: Log, kept: Flags) -> tuple[Network, Floats]:
    """Fitted to the rows `kept`. It draws labels at random as the log did, and gives amounts without their noise."""
    network = network_for(log, columns_of(log).inputs).model_copy(update={"random": bool(log.action_labels)})
    rows, size = thinned(np.flatnonzero(kept), MAX_MODEL_ROWS), network.features.size
    w = np.zeros(network.dimension)
    first, first_bias, _, _, last, last_bias, skip = unpacked(w, size)  # views of w
    rng, inputs = np.random.default_rng(0), network.features(log.states[rows])
    used = rng.random(first.shape) < 2 / size  # a rule's clause is about few columns
    first[:], first_bias[:] = used * rng.normal(0, 1.5, first.shape), rng.normal(0, 1, HIDDEN)
    terms = np.hstack([forward(w, inputs)[1], np.ones((len(rows), 1)), inputs.clip(-LARGEST_INPUT, LARGEST_INPUT)])
    vectors = network.encoded(log.action_vectors()[rows])
    weights = np.hstack([_last_layer(part, terms, vectors[:, at]) for part, _, at in network.each()])
    last[:], last_bias[:], skip[:] = np.split(weights, [HIDDEN, HIDDEN + 1])
    return network, w


def _last_layer(part: Labels | Amounts, terms: Floats, taken: Floats) -> Floats:
    if isinstance(part, Labels) and not part.levels:
        return SHARPNESS * logistic_weights(SHARPNESS * terms, taken.argmax(axis=1), len(part.labels)).T
    amounts = taken @ np.array(part.levels)[:, None] if isinstance(part, Labels) else taken
    fitted = np.linalg.solve(terms.T @ terms + RIDGE * np.eye(terms.shape[1]), terms.T @ amounts)
    weights, width = np.zeros((terms.shape[1], part.head.outputs)), amounts.shape[1]
    weights[:, -2 * width : -width] = fitted
    weights[HIDDEN, -width:] = np.log(1.5 * (amounts - terms @ fitted).std(axis=0) + 1e-6)
    return weights
