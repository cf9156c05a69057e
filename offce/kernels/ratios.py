"""The compiled parts of importance ratios. NumPy takes the exponentials, which it does in vector registers."""

import numpy as np

from offce.common.types import Floats, Ints
from offce.kernels.compiled import kernel
from offce.kernels.lanes import LANES, larger, load, store


@kernel
def shifted_logits(features: Floats, candidates: Floats, temperature: float) -> Floats:
    """(states, groups, LANES), less each state's largest, from features (states, k) and candidates (LANES, d)."""
    (states, size), weights = features.shape, np.empty(candidates.shape[::-1])
    for i in range(len(weights)):
        for lane in range(LANES):
            weights[i, lane] = candidates[lane, i] / temperature
    logits = np.empty((states, len(weights) // size, LANES))
    for state in range(states):
        for group in range(logits.shape[1]):
            logit = load(features, (state, 0)) * load(weights, group * size)
            for i in range(1, size):
                logit += load(features, (state, i)) * load(weights, group * size + i)
            store(logits, (state, group), logit)
        top = load(logits, (state, 0))
        for group in range(1, logits.shape[1]):
            top = larger(top, load(logits, (state, group)))
        for group in range(logits.shape[1]):
            store(logits, (state, group), load(logits, (state, group)) - top)
    return logits


@kernel
def softmax_ratios(weights: Floats, sizes: Ints, states: Ints, groups: Ints, factors: Floats) -> Floats:
    """(cases, LANES): each case's factor times its action's chance. `weights` are the exponentials of the logits."""
    totals, ratios = np.empty((len(weights), LANES)), np.empty((len(states), LANES))
    for state in range(len(weights)):
        total = sizes[0] * load(weights, (state, 0))
        for group in range(1, len(sizes)):
            total += sizes[group] * load(weights, (state, group))
        store(totals, state, total)
    for case in range(len(states)):
        store(ratios, case, factors[case] * load(weights, (states[case], groups[case])) / load(totals, states[case]))
    return ratios


@kernel
def gaussian_log_ratios(facts: Floats, gains: Floats, inverse_std: Floats, normaliser: Floats) -> Floats:
    """(n, LANES). A row of `facts` is a step's k features, its m actions and its log propensity.

    `gains` is (m, k, LANES), `inverse_std` (m, LANES) and `normaliser` (1, LANES).
    """
    (outputs, size, _), logs = gains.shape, np.empty((len(facts), LANES))
    for t in range(len(facts)):
        total = load(normaliser, 0) + load(facts, (t, size + outputs))
        for output in range(outputs):
            error = load(gains, (output, 0)) * load(facts, (t, 0)) - load(facts, (t, size + output))
            for i in range(1, size):
                error += load(gains, (output, i)) * load(facts, (t, i))
            error *= load(inverse_std, output)
            total += 0.5 * error * error
        store(logs, t, 0 - total)
    return logs
