"""Compiled recurrences over a log, for a block of candidates side by side.

Shapes: features, next_features (n, k); rewards, decay, case (n,); ratios (cases, LANES), where transition t has the
ratios of row case[t]. decay[t] is γλ, or 0 where t starts an episode. No candidate's arithmetic depends on which
others are beside it.
"""

import numpy as np

from offce.common.types import Floats, Ints
from offce.kernels.compiled import kernel
from offce.kernels.lanes import LANES, like, load, store

Running = tuple[Floats, Floats, Floats, Floats, Ints, Floats, Floats]  # the arrays above, and probes (n, k)
STEPS_AT_ONCE, CACHE_LINE = 160, 64
COLUMNS_AT_ONCE, NARROW_GROUP = 256, 4  # so that the traces of one matrix product stay in the nearest cache


@kernel
def add_trace_sums(
    features: Floats, decay: Floats, case: Ints, ratios: Floats, targets: Floats, trace: Floats, sums: Floats
) -> None:
    """sums[j, i] += Σ_t targets[t, j] z_t[i], for z_t = ρ_t (decay_t z_{t-1} + φ_t), going on from `trace`.

    For a single candidate, `ratios`, `trace` and `sums` lack their last axis.
    `targets` and `trace` share a precision, in which the work is done.
    """
    (steps, size), width, lanes = features.shape, targets.shape[1], trace.size // len(trace)
    group = size if lanes == 1 or size * lanes <= COLUMNS_AT_ONCE else NARROW_GROUP
    room = np.empty((STEPS_AT_ONCE + width) * group * lanes + CACHE_LINE, targets.dtype)
    trace_room = room[(-np.int64(room.ctypes.data)) % CACHE_LINE // room.itemsize :]
    product_room = trace_room[STEPS_AT_ONCE * group * lanes :]
    for start in range(0, steps, STEPS_AT_ONCE):
        count = min(STEPS_AT_ONCE, steps - start)
        for first in range(0, size, group):
            taken = min(group, size - first)
            traces = trace_room[: count * taken * lanes].reshape((count, taken, *trace.shape[1:]))
            product = product_room[: width * taken * lanes].reshape((width, taken, *trace.shape[1:]))
            for t in range(start, start + count):
                ratio, kept = like(trace, load(ratios, case[t])), decay[t]
                for i in range(taken):
                    z = ratio * load(features, (t, first + i))
                    if kept:  # not a product with 0, so that an overflow ends with its episode
                        z += ratio * kept * load(trace, first + i)
                    store(trace, first + i, z)
                    store(traces, (t - start, i), z)
            np.dot(targets[start : start + count].T, traces.reshape(count, -1), product.reshape(width, -1))
            for j in range(width):
                for i in range(taken):
                    store(sums, (j, first + i), load(sums, (j, first + i)) + load(product, (j, i)))


@kernel
def trace_residuals(features: Floats, decay: Floats, case: Ints, ratios: Floats, targets: Floats, x: Floats) -> Floats:
    """Σ_t z_t e_t (k, LANES), where e_t is the last of targets[t] less the others times x.

    It needs no trace: it equals Σ_t φ_t u_t, for u_t = ρ_t (e_t + decay_{t+1} u_{t+1}).
    """
    total, part, weights = np.zeros(x.shape), np.empty(x.shape), np.ones((len(x) + 1, LANES))
    for i in range(len(x)):
        store(weights, i, 0 - load(x, i))
    room, later, kept = np.empty((STEPS_AT_ONCE, LANES)), load(total, 0), 0.0
    for end in range(len(features), 0, -STEPS_AT_ONCE):
        start = max(end - STEPS_AT_ONCE, 0)
        errors = np.dot(targets[start:end], weights, room[: end - start])
        for t in range(end - 1, start - 1, -1):
            ratio = load(ratios, case[t])
            later = ratio * load(errors, t - start) + ratio * kept * later if kept else ratio * load(errors, t - start)
            kept = decay[t]
            store(errors, t - start, later)
        np.dot(features[start:end].T, errors, part)
        for i in range(len(x)):
            store(total, i, load(total, i) + load(part, i))
    return total


@kernel
def running_lstd(log: Running, gamma: float, weighted: bool, ridge: float) -> tuple[Floats, Floats]:
    """LSTD with x kept current by Sherman-Morrison, from the sum A = ridge I.

    Returns the last x (k, LANES), and x_t · probes[t] (n, LANES) with x_t taken before step t.
    """
    features, next_features, rewards, decay, case, ratios, probes = log
    steps, size = features.shape
    x, trace, difference = np.zeros((size, LANES)), np.zeros((size, LANES)), np.empty((size, LANES))
    left, right = np.empty((size, LANES)), np.empty((size, LANES))
    values, inverse = np.empty((steps, LANES)), np.zeros((size, size, LANES))
    for i in range(size):
        store(inverse, (i, i), 1 / ridge)
    zero = last_ratio = load(x, 0)
    for t in range(steps):
        ratio = load(ratios, case[t])
        error, value, kept = ratio * rewards[t], zero, decay[t] * last_ratio
        own = ratio if weighted else zero + 1  # the weighted trace is ρ_t times the paper's, so only this differs
        for i in range(size):
            feature = load(features, (t, i))
            change = own * feature - ratio * (gamma * load(next_features, (t, i)))
            store(trace, i, kept * load(trace, i) + feature)
            store(difference, i, change)
            value += load(x, i) * load(probes, (t, i))
            error -= load(x, i) * change
        denominator = zero + 1
        for i in range(size):
            along, down = zero, zero
            for j in range(size):
                along += load(inverse, (i, j)) * load(trace, j)
                down += load(difference, j) * load(inverse, (j, i))
            denominator += load(difference, i) * along
            store(left, i, along)
            store(right, i, down)
        scale = 1 / denominator
        for i in range(size):
            gain = load(left, i) * scale
            store(x, i, load(x, i) + gain * error)
            for j in range(size):
                store(inverse, (i, j), load(inverse, (i, j)) - gain * load(right, j))
        store(values, t, value)
        last_ratio = ratio
    return x, values


@kernel
def running_td(log: Running, gamma: float, step_sizes: Floats) -> tuple[Floats, Floats]:
    """z_t = decay_t ρ_{t-1} z_{t-1} + φ_t;  x += α_t z_t (ρ_t r_t + γρ_t x·φ_{t+1} - x·φ_t).

    Returns what `running_lstd` does.
    """
    features, next_features, rewards, decay, case, ratios, probes = log
    steps, size = features.shape
    x, trace, values = np.zeros((size, LANES)), np.zeros((size, LANES)), np.empty((steps, LANES))
    zero = last_ratio = load(x, 0)
    for t in range(steps):
        ratio = load(ratios, case[t])
        error, value = ratio * rewards[t], zero
        for i in range(size):
            store(trace, i, decay[t] * last_ratio * load(trace, i) + features[t, i])
            value += load(x, i) * probes[t, i]
            error += load(x, i) * (gamma * next_features[t, i] * ratio - features[t, i])
        for i in range(size):
            store(x, i, load(x, i) + step_sizes[t] * error * load(trace, i))
        store(values, t, value)
        last_ratio = ratio
    return x, values
