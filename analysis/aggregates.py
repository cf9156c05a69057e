"""Statistics across tasks, as rliable defines them (Agarwal and others 2021).

A task is an experiment, or a point of a grid. The metric must be on one scale for all of them, as a share is.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from analysis.statistics import CONFIDENCE, RESAMPLES, checked_keys, half_width, interquartile_mean
from offce.common.errors import InputError
from offce.common.types import Floats

Tasks = str | Sequence[str]
THRESHOLDS = 51


def aggregate(
    runs: pd.DataFrame,
    metric: str = "gain_share",
    tasks: Tasks = "experiment",
    goal: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """For each method: the median, iqm, mean and optimality_gap, with 95% intervals by the stratified bootstrap.

    The median is of the tasks' means, and the iqm of all runs. The gap is the mean shortfall
    from `goal`, which is by default 100 for a normalised score and otherwise 1.
    """
    goal = (100.0 if metric == "normalised_score" else 1.0) if goal is None else goal
    statistics: dict[str, Callable[[Floats], Floats]] = {
        "median": lambda scores: np.median(scores.mean(axis=-2), axis=-1),
        "iqm": lambda scores: interquartile_mean(scores.reshape(*scores.shape[:-2], -1)),
        "mean": lambda scores: scores.mean(axis=(-2, -1)),
        "optimality_gap": lambda scores: goal - np.minimum(scores, goal).mean(axis=(-2, -1)),
    }
    rows = []
    for algo, table in scores_of(runs, metric, tasks).items():
        resampled = _resampled(scores := table.to_numpy(), seed)
        rows += [(algo, name, each(scores), *_interval(each(resampled), scores)) for name, each in statistics.items()]
    return pd.DataFrame(rows, columns=["algo", "statistic", "estimate", "low", "high"])


def performance_profile(
    runs: pd.DataFrame,
    metric: str = "gain_share",
    tasks: Tasks = "experiment",
    thresholds: Sequence[float] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """For each method and threshold: the `share` of runs that score above it, with its pointwise 95% interval."""
    tables, rows = scores_of(runs, metric, tasks), []
    every = np.concatenate([table.to_numpy().ravel() for table in tables.values()])
    levels = np.linspace(every.min(), every.max(), THRESHOLDS) if thresholds is None else thresholds
    for algo, table in tables.items():
        resampled = _resampled(scores := table.to_numpy(), seed)
        for level in levels:
            rows.append(
                (algo, level, np.mean(scores > level), *_interval(np.mean(resampled > level, axis=(1, 2)), scores))
            )
    return pd.DataFrame(rows, columns=["algo", "threshold", "share", "low", "high"])


def paired_tests(runs: pd.DataFrame, metric: str = "gain_share", tasks: Tasks = "experiment") -> pd.DataFrame:
    """For each pair of methods: their mean difference over the tasks, with Student's interval and test.

    A seed's mean over the tasks is one observation, since tasks may share that seed's log. `p_holm` allows for all the
    pairs (Holm 1979); the intervals do not.
    """
    tables, rows = scores_of(runs, metric, tasks), []
    if len(tables) < 2:
        raise InputError("a paired test needs two methods; add another to algos")
    for algo, against in combinations(tables, 2):
        differences = (tables[algo] - tables[against]).dropna().mean(axis=1)
        mean, spread, count = differences.mean(), differences.std(), len(differences)
        half = half_width(spread, count)
        statistic = abs(mean) * count**0.5 / spread if spread else np.inf if mean else 0.0
        p = 2 * scipy.special.stdtr(count - 1, -statistic)
        rows.append((algo, against, count, mean, mean - half, mean + half, p))
    table = pd.DataFrame(rows, columns=["algo", "against", "n", "difference", "low", "high", "p"])
    ordered = table.p.sort_values()
    return table.assign(p_holm=(ordered * np.arange(len(table), 0, -1)).cummax().clip(upper=1))


def scores_of(runs: pd.DataFrame, metric: str, tasks: Tasks) -> dict[str, pd.DataFrame]:
    """For each method, a row for each seed and a column for each task."""
    keys = checked_keys(runs, metric, tasks)
    task = runs.groupby(keys, dropna=False, sort=False).ngroup()
    if runs.assign(task=task).duplicated(["algo", "task", "seed"]).any():
        raise InputError("a task has several runs for one seed; pass the swept columns too, as tasks=")
    tables = {}
    for algo, own in runs.assign(task=task).groupby("algo", sort=False):
        table = own.pivot(index="seed", columns="task", values=metric).reindex(columns=task.unique())
        if table.isna().any(axis=None):
            seed, place = table.isna().stack().idxmax()
            where = ", ".join(
                f"{key}={value}" for key, value in runs.loc[(task == place).to_numpy(), keys].iloc[0].items()
            )
            raise InputError(
                f"{algo} has no {metric} for seed {seed} of {where}; do the missing runs, or leave out that seed, "
                "task or method"
            )
        tables[str(algo)] = table
    return tables


def _resampled(scores: Floats, seed: int) -> Floats:
    """(resamples, runs, tasks). Runs are drawn within each task."""
    drawn = np.random.default_rng(seed).integers(len(scores), size=(RESAMPLES, *scores.shape))
    return scores[drawn, np.arange(scores.shape[1])]


def _interval(values: Floats, scores: Floats) -> list[float]:
    if len(scores) < 2:  # one run shows no spread
        return [np.nan, np.nan]
    return np.quantile(values, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]).tolist()
