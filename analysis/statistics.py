"""Statistics over seeds. A NaN is left out of each, and the column `n` says how many values were left in."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy  # which loads scipy.stats, a second's work, only if it is used
from numpy.typing import ArrayLike

from offce.common.errors import InputError, suggest
from offce.common.types import Floats

CONFIDENCE = 0.95
RESAMPLES = 2000
POOLED = "a group has several runs for one seed, which are pooled; pass the swept columns as by="


def half_width(std: Any, count: Any) -> Any:
    """Of Student's 95% interval for a mean. NaN for fewer than two values."""
    return scipy.special.stdtrit(count - 1, (1 + CONFIDENCE) / 2) * std / np.sqrt(np.maximum(count, 1))


def interquartile_mean(values: ArrayLike, axis: int = -1) -> Any:
    """The mean of what is left without the lowest and the highest quarter, each rounded down."""
    return scipy.stats.trim_mean(values, 0.25, axis=axis)


def bootstrap_interval(
    values: ArrayLike, statistic: Callable[..., Any] = np.mean, seed: int = 0
) -> tuple[float, float]:
    """The 95% percentile interval of `statistic(values, axis=...)`. With few values it is too narrow."""
    sample = _known(values)
    if len(sample) < 2:
        return np.nan, np.nan
    options = {"n_resamples": RESAMPLES, "confidence_level": CONFIDENCE, "method": "percentile", "rng": seed}
    low, high = scipy.stats.bootstrap((sample,), statistic, **options).confidence_interval
    return float(low), float(high)


def summarize(
    runs: pd.DataFrame,
    metric: str = "true_objective",
    by: str | Sequence[str] = "algo",
    statistic: Literal["mean", "iqm"] = "mean",
) -> pd.DataFrame:
    """A row for each group: n, the statistic, and its 95% interval (Student's for the mean, else the bootstrap's)."""
    keys = checked_keys(runs, metric, by)
    if "seed" in runs and runs.duplicated(["seed", *keys]).any():
        warnings.warn(POOLED, stacklevel=2)
    groups = runs.groupby(keys, dropna=False, sort=False)[metric]
    table = groups.count().to_frame("n")
    if statistic == "mean":
        centre, half = groups.mean(), half_width(groups.std(), table.n)
        return table.assign(mean=centre, low=centre - half, high=centre + half).reset_index()
    if statistic != "iqm":
        raise InputError(f"statistic must be 'mean' or 'iqm', not {statistic!r}")
    table["iqm"] = groups.agg(lambda values: interquartile_mean(_known(values)) if values.count() else np.nan)
    table[["low", "high"]] = [bootstrap_interval(values, interquartile_mean) for _, values in groups]
    return table.reset_index()


def paired_differences(
    runs: pd.DataFrame, algo: str, against: str, metric: str = "true_objective", by: str | Sequence[str] = ()
) -> pd.DataFrame:
    """The mean of `algo` minus `against`, seed by seed, with Student's interval. `wins` counts a tie as half."""
    keys, pairs = checked_keys(runs, metric, by), _pairs(runs, algo, against, metric, by)
    pairs["wins"] = (np.sign(pairs.difference) + 1) / 2
    table = summarize(pairs, "difference", ["algo", "against", *keys])
    wins = pairs.groupby(["algo", "against", *keys], dropna=False, sort=False).wins.mean()
    return table.rename(columns={"mean": "difference"}).assign(wins=wins.to_numpy())


def probability_of_improvement(
    runs: pd.DataFrame, algo: str, against: str, metric: str = "true_objective", by: str | Sequence[str] = ()
) -> float:
    """The chance that a run of `algo` beats an independent run of `against`. A tie counts as half.

    With `by`, runs meet only those of the same task, and the tasks count equally, as in rliable.
    """
    keys, sides = checked_keys(runs, metric, by), [_runs_of(runs, name) for name in (algo, against)]
    if "seed" in runs and any(side.duplicated(["seed", *keys]).any() for side in sides):
        warnings.warn(POOLED, stacklevel=2)
    both, chances = pd.concat(sides), []
    for _, task in both.groupby(keys, dropna=False) if keys else [(None, both)]:
        ours, theirs = (_known(task[metric][task.algo == name]) for name in (algo, against))
        if not (ours.size and theirs.size):
            return np.nan
        chances.append(
            scipy.stats.mannwhitneyu(ours, theirs, method="asymptotic").statistic / (ours.size * theirs.size)
        )
    return float(np.mean(chances))


def _pairs(runs: pd.DataFrame, algo: str, against: str, metric: str, by: str | Sequence[str]) -> pd.DataFrame:
    ours, theirs = _runs_of(runs, algo), _runs_of(runs, against)
    # A key of one algorithm's own is empty for the other, whose run then pairs with each of its values.
    keys = checked_keys(runs, metric, by)
    shared = [key for key in keys if ours[key].notna().any() == theirs[key].notna().any()]
    sides = []
    for side in (ours, theirs):
        own = [key for key in keys if key in shared or side[key].notna().any()]
        if side.duplicated(["seed", *own]).any():
            raise InputError(f"{side.algo.iloc[0]} has several runs for one seed; pass the swept columns as by=")
        sides.append(side[["seed", *own, metric]])
    pairs = sides[0].merge(sides[1], on=["seed", *shared], suffixes=("", "_against"))
    return pairs.assign(algo=algo, against=against, difference=pairs[metric] - pairs[f"{metric}_against"])


def _runs_of(runs: pd.DataFrame, algo: str) -> pd.DataFrame:
    if algo not in set(runs.algo):
        raise InputError(f"there are no runs of {algo}; {suggest(algo, set(runs.algo))}")
    return runs[runs.algo == algo]


def checked_keys(runs: pd.DataFrame, metric: str, by: str | Sequence[str]) -> list[str]:
    keys = [by] if isinstance(by, str) else list(by)
    for name in [metric, *keys]:
        if name not in runs:
            raise InputError(f"the runs have no column {name}; {suggest(name, map(str, runs.columns))}")
    return keys


def _known(values: ArrayLike) -> Floats:
    array = np.asarray(values, np.float64)
    return array[~np.isnan(array)]
