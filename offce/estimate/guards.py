"""Signs that an estimate is an artefact. Each gives 0 for a sound candidate, and more the further off it is."""

import numpy as np

from offce.logs.log import Log
from offce.types import Floats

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
        returns = np.concatenate([final, ongoing * len(log) + final.min(), ongoing * len(log) + final.max()])
    return float(returns.min()), float(returns.max())


def overshoot(values: Floats, low: float, high: float) -> Floats:
    """How far each value lies outside [low, high], as a share of that range."""
    return np.abs(values - np.minimum(np.maximum(values, low), high)) / max(high - low, TINY)


def ratio_moments(ratios: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The mean ratio, and the effective sample size as a share of the log. `shares` weights the rows of `ratios`."""
    mean = shares @ ratios
    return mean, mean * mean / np.maximum(shares @ (ratios * ratios), TINY)


def ratio_collapse(ratios: Floats, shares: Floats, transitions: int, features: int) -> Floats:
    mean, effective_share = ratio_moments(ratios, shares)
    needed = min(SAMPLES_PER_FEATURE * features / transitions, MAX_SAMPLE_SHARE)
    drift = np.abs(np.log(mean + TINY)) - np.log(MEAN_RATIO_FACTOR)
    shortfall = np.log(needed / np.maximum(effective_share, 1 / transitions))
    return np.asarray(np.maximum(drift, 0.0) + np.maximum(shortfall, 0.0))
