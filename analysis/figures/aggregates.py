"""Methods across the points of a grid: aggregates with their intervals, and performance profiles."""

from collections.abc import Iterator

import pandas as pd

from analysis.aggregates import aggregate, performance_profile
from analysis.figures.style import Plot, legend, look, panels
from analysis.results import Results
from analysis.summary import LABELS
from offce.common.errors import InputError

TITLES = {"median": "Median", "iqm": "Interquartile mean", "mean": "Mean", "optimality_gap": "Optimality gap"}


def across_tasks(results: Results) -> Iterator[Plot]:
    """Each experiment and grid point is a task. Nothing is drawn while some lack a run."""
    runs, metric, tasks = results.ok, results.metric, ["experiment", *results.swept]
    try:
        table = aggregate(runs, metric, tasks)
    except InputError:
        return
    has_goal = metric.endswith(("_share", "_score", "_correlation"))
    yield _intervals(table if has_goal else table[table.statistic != "optimality_gap"], LABELS[metric])
    yield _profiles(performance_profile(runs, metric, tasks), LABELS[metric])


def _intervals(table: pd.DataFrame, label: str) -> Plot:
    algos, statistics = list(table.algo.unique()), table.groupby("statistic", sort=False)
    figure, grid = panels(1, len(statistics), height=0.6 + 0.35 * len(algos), sharey=True)
    for axes, (name, rows) in zip(grid[0], statistics, strict=True):
        for place, row in enumerate(rows.itertuples()):
            axes.hlines(place, row.low, row.high, color=look(row.algo)["color"], linewidth=2)
            axes.plot(row.estimate, place, **look(row.algo))
        axes.set_title(TITLES[name])
        axes.locator_params(axis="x", nbins=4)
    grid[0, 0].set(yticks=range(len(algos)), yticklabels=algos, ylim=(len(algos) - 0.5, -0.5))
    figure.supxlabel(label, fontsize="medium")
    return Plot("aggregates", "Across all tasks, with 95% intervals by the stratified bootstrap.", figure)


def _profiles(table: pd.DataFrame, label: str) -> Plot:
    figure, grid = panels(1, 1, height=2.8)
    axes = grid[0, 0]
    for algo, rows in table.groupby("algo", sort=False):
        axes.plot(rows.threshold, rows.share, markevery=0.2, **look(algo))
        axes.fill_between(rows.threshold, rows.low, rows.high, color=look(algo)["color"], alpha=0.15, linewidth=0)
    axes.set(xlabel=label, ylabel="share of runs above it")
    legend(figure)
    return Plot("profiles", "Performance profiles across all tasks, with pointwise 95% intervals.", figure)
