"""Compiled recurrences over a log, for several candidates side by side.

Shapes: features, next_features (n, k); rewards, decay, case (n,); ratios (cases, candidates), where transition t
has the ratios of row case[t]. decay[t] is γλ, or 0 where t starts an episode. No candidate's arithmetic depends on
which others are beside it.
"""

import numpy as np

from offce.compiled import kernel
from offce.types import Floats, Ints


@kernel
def weighted_traces(features: Floats, decay: Floats, case: Ints, ratios: Floats, trace: Floats, out: Floats) -> None:
    """out[t] = ρ_t (decay_t out[t - 1] + φ_t), going on from `trace` (k, candidates), which is left at the last row."""
    steps, size = features.shape
    lanes = ratios.shape[1]
    for t in range(steps):
        ratio, kept = ratios[case[t]], decay[t]
        for i in range(size):
            feature = features[t, i]
            if kept == 0.0:  # not a product, so that an overflow ends with its episode
                for lane in range(lanes):
                    out[t, i, lane] = trace[i, lane] = ratio[lane] * feature
            else:
                for lane in range(lanes):
                    out[t, i, lane] = trace[i, lane] = ratio[lane] * (kept * trace[i, lane] + feature)


@kernel
def running_lstd(
    features: Floats,
    next_features: Floats,
    rewards: Floats,
    decay: Floats,
    case: Ints,
    ratios: Floats,
    probes: Floats,
    gamma: float,
    weighted: bool,
    ridge: float,
) -> tuple[Floats, Floats]:
    """LSTD with x kept current by Sherman-Morrison, from the sum A = ridge I.

    Returns the last x (k, candidates), and x_t · probes[t] (n, candidates) with x_t taken before step t.
    """
    steps, size = features.shape
    lanes = ratios.shape[1]
    x, values = np.zeros((size, lanes)), np.zeros((steps, lanes))
    inverse = np.zeros((size, size, lanes))
    trace, difference = np.zeros((size, lanes)), np.empty((size, lanes))
    left, right = np.empty((size, lanes)), np.empty((size, lanes))
    denominator, error, last_ratio = np.empty(lanes), np.empty(lanes), np.zeros(lanes)
    for i in range(size):
        for lane in range(lanes):
            inverse[i, i, lane] = 1 / ridge
    for t in range(steps):
        ratio = ratios[case[t]]
        for lane in range(lanes):
            denominator[lane], error[lane] = 1.0, ratio[lane] * rewards[t]
        for i in range(size):
            for lane in range(lanes):
                # The weighted trace is ρ_t times the paper's, so the forms differ only in this difference.
                trace[i, lane] = decay[t] * last_ratio[lane] * trace[i, lane] + features[t, i]
                here = ratio[lane] * features[t, i] if weighted else features[t, i]
                difference[i, lane] = here - gamma * ratio[lane] * next_features[t, i]
                values[t, lane] += x[i, lane] * probes[t, i]
                error[lane] -= x[i, lane] * difference[i, lane]
                left[i, lane] = right[i, lane] = 0.0
        for i in range(size):
            for j in range(size):
                for lane in range(lanes):
                    left[i, lane] += inverse[i, j, lane] * trace[j, lane]
                for lane in range(lanes):
                    right[j, lane] += difference[i, lane] * inverse[i, j, lane]
        for i in range(size):
            for lane in range(lanes):
                denominator[lane] += difference[i, lane] * left[i, lane]
        for i in range(size):
            for lane in range(lanes):
                left[i, lane] /= denominator[lane]
                x[i, lane] += left[i, lane] * error[lane]
            for j in range(size):
                for lane in range(lanes):
                    inverse[i, j, lane] -= left[i, lane] * right[j, lane]
        for lane in range(lanes):
            last_ratio[lane] = ratio[lane]
    return x, values


@kernel
def running_td(
    features: Floats,
    next_features: Floats,
    rewards: Floats,
    decay: Floats,
    case: Ints,
    ratios: Floats,
    probes: Floats,
    gamma: float,
    step_sizes: Floats,
) -> tuple[Floats, Floats]:
    """z_t = decay_t ρ_{t-1} z_{t-1} + φ_t;  x += α_t z_t (ρ_t r_t + γρ_t x·φ_{t+1} - x·φ_t).

    Returns what `running_lstd` does.
    """
    steps, size = features.shape
    lanes = ratios.shape[1]
    x, values = np.zeros((size, lanes)), np.zeros((steps, lanes))
    trace, error, last_ratio = np.zeros((size, lanes)), np.empty(lanes), np.zeros(lanes)
    for t in range(steps):
        ratio = ratios[case[t]]
        for lane in range(lanes):
            error[lane] = ratio[lane] * rewards[t]
        for i in range(size):
            for lane in range(lanes):
                trace[i, lane] = decay[t] * last_ratio[lane] * trace[i, lane] + features[t, i]
                values[t, lane] += x[i, lane] * probes[t, i]
                error[lane] += x[i, lane] * (gamma * ratio[lane] * next_features[t, i] - features[t, i])
        for i in range(size):
            for lane in range(lanes):
                x[i, lane] += step_sizes[t] * error[lane] * trace[i, lane]
        for lane in range(lanes):
            last_ratio[lane] = ratio[lane]
    return x, values


@kernel
def solve_banded(band: Floats, x: Floats) -> None:
    """Solve in place, with A[i, j] at band[i, width + j - i] and b in x. Both end in an axis of candidates.

    There is no pivoting: a one-hot weighted system is diagonally dominant.
    """
    size, width, lanes = band.shape[0], band.shape[1] // 2, band.shape[2]
    factor = np.empty(lanes)
    for pivot in range(size):
        end = min(pivot + width + 1, size)
        for i in range(pivot + 1, end):
            for lane in range(lanes):
                factor[lane] = band[i, width + pivot - i, lane] / band[pivot, width, lane]
                x[i, lane] -= factor[lane] * x[pivot, lane]
            for j in range(pivot + 1, end):
                for lane in range(lanes):
                    band[i, width + j - i, lane] -= factor[lane] * band[pivot, width + j - pivot, lane]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, min(i + width + 1, size)):
            for lane in range(lanes):
                x[i, lane] -= band[i, width + j - i, lane] * x[j, lane]
        for lane in range(lanes):
            x[i, lane] /= band[i, width, lane]
