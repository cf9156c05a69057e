"""Intervals that hold however often one looks, and how many rows they need.

They are Robbins' (1970) one-sided normal mixture, used as an asymptotic confidence sequence (Waudby-Smith and others
2024). Steps depend on each other, so the variance is the long-run one, by overlapping batch means.
"""

from dataclasses import dataclass

import numpy as np

from offce.common.types import Array, Floats

ERROR = 0.05  # the chance that one given end of an interval is ever wrong, as for a fit's bound
POWER_QUANTILE = 0.8416  # of the normal distribution, at 80%
FEWEST_BATCHES = 8
TIGHTEST = 25  # observations; the intervals are tightest at about ten times this


@dataclass(frozen=True)
class Sample:
    """`variance` is the long-run one of a single observation."""

    count: int
    mean: float
    variance: float

    @classmethod
    def of(cls, values: Floats, batch: int, least_variance: float = 0.0) -> "Sample":
        """A short run may lack the rare events that an earlier log had, so that log's variance is the least."""
        mean = float(values.mean()) if len(values) else 0.0
        return cls(len(values), mean, max(long_run_variance(values, batch), least_variance))


def long_run_variance(values: Floats, batch: int) -> float:
    count = len(values)
    if count < 2:
        return 0.0
    batch = max(min(batch, count // FEWEST_BATCHES), 1)
    totals = np.append(0.0, np.cumsum(values - values.mean()))
    return float(np.mean((totals[batch:] - totals[:-batch]) ** 2) / batch * count / (count - batch))


def multiplier(count: Array) -> Array:
    """Standard errors in half of an interval."""
    ratio = count / TIGHTEST
    return np.sqrt(2 * (1 + 1 / ratio) * np.log(1 + np.sqrt(1 + ratio) / (2 * ERROR)))


def margin(sample: Sample) -> float:
    return float(multiplier(sample.count) * np.sqrt(sample.variance / sample.count))


def margin_of_difference(first: Sample, second: Sample) -> float:
    """A difference of means moves like one mean of half their harmonic mean of observations."""
    count = first.count * second.count / (first.count + second.count)
    return float(multiplier(count) * np.sqrt(first.variance / first.count + second.variance / second.count))


def provable_gain(count: Array, variance: float) -> Array:
    """The gain that two arms of so many observations each would prove in four runs of five."""
    return (multiplier(count / 2) + POWER_QUANTILE) * np.sqrt(2 * variance / count)


def count_to_prove(gain: float, variance: float) -> int:
    """Observations in each arm."""
    counts = np.unique(np.geomspace(1, 1e12, 1200).round())
    return int(counts[min(int(np.sum(provable_gain(counts, variance) > gain)), len(counts) - 1)])
