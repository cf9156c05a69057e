"""Signs that an estimate is an artefact. Each gives 0 for a sound candidate, and more the further off it is."""

import numpy as np

from offce.common.types import Floats, Ints
from offce.kernels.compiled import kernel
from offce.kernels.lanes import LANES, larger, load, smaller, store
from offce.logs.log import Log

MEAN_RATIO_FACTOR = 2.0  # ratios have expectation 1; a mean further off than this factor shows a lack of data
SAMPLES_PER_FEATURE = 10  # effective samples needed, up to MAX_SAMPLE_SHARE of the log
MAX_SAMPLE_SHARE = 0.1
RANGE_SLACK = 0.01  # mean overshoot allowed, as a share of the range: linear features overshoot at the edges
TINY = 1e-300


def value_range(log: Log, gamma: float) -> tuple[float, float]:
    """The least and greatest return that the logged rewards can add up to."""
    ongoing, final = log.rewards[~log.terminated], log.rewards[log.terminated]
    if gamma < 1:
        returns = np.append(ongoing / (1 - gamma), final)
    else:  # no horizon is known, so take the log's own length
        final = final if final.size else np.zeros(1)  # a part of a log may hold none of its endings
        returns = np.concatenate([final, ongoing * len(log) + final.min(), ongoing * len(log) + final.max()])
    return float(returns.min()), float(returns.max())


@kernel
def clip_values(values: Floats, weights: Floats, low: float, high: float, sums: Floats) -> None:
    """Clip values (states, LANES) in place. Adds the weighted overshoot to sums[0], and unclipped value to sums[1]."""
    overshoot, total = load(sums, 0), load(sums, 1)
    for state in range(len(values)):
        value = load(values, state)
        clipped = smaller(larger(value, low), high)
        overshoot += weights[state] * larger(value - clipped, clipped - value)
        total += weights[state] * value
        store(values, state, clipped)
    store(sums, 0, overshoot)
    store(sums, 1, total)


@kernel
def range_faults(sums: Floats, low: float, high: float, slack: Floats) -> Floats:
    """(2, LANES): the mean overshoot and the mean value's overshoot, as shares of the range, beyond their `slack`."""
    faults, mean, span = np.empty((2, LANES)), load(sums, 1), max(high - low, TINY)
    store(faults, 0, larger(load(sums, 0) / span - slack[0], 0))
    store(faults, 1, larger(larger(mean - high, low - mean) / span - slack[1], 0))
    return faults


@kernel
def add_ratio_moments(ratios: Floats, case: Ints, shares: Floats, moments: Floats) -> None:
    """Adds the weighted ratios[case] to moments[0], and their squares to moments[1]."""
    first, second = load(moments, 0), load(moments, 1)
    for row in range(len(case)):
        ratio = load(ratios, case[row])
        first += shares[row] * ratio
        second += shares[row] * ratio * ratio
    store(moments, 0, first)
    store(moments, 1, second)


@kernel
def ratio_collapse(moments: Floats, transitions: int, features: int) -> Floats:
    faults, needed = np.empty(LANES), min(SAMPLES_PER_FEATURE * features / transitions, MAX_SAMPLE_SHARE)
    for lane in range(LANES):
        mean = moments[0, lane]
        effective_share = max(mean * mean / max(moments[1, lane], TINY), 1 / transitions)
        drift = abs(np.log(mean + TINY)) - np.log(MEAN_RATIO_FACTOR)
        faults[lane] = np.maximum(drift, 0.0) + np.maximum(np.log(needed / effective_share), 0.0)
    return faults
