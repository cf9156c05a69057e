"""How each method's answer changed as it worked: the truth beside the method's own estimate."""

from collections.abc import Iterator
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis.figures.style import (
    BEHAVIOUR,
    BEST,
    Plot,
    best_line,
    grid_points,
    legend,
    log_axis,
    look,
    panels,
    tame_outliers,
)
from analysis.results import Results
from analysis.statistics import half_width
from analysis.summary import LABELS

MAX_POINTS = 3
SAMPLES = 80
TITLE_WIDTH = 26  # letters
LEAST_REACH = 0.05  # of the behaviour policy's score: the least that a panel of true scores spans


def progress(results: Results) -> Iterator[Plot]:
    points = grid_points(results, MAX_POINTS)
    if not points or not results.curves.evaluations.any() or f"true_{results.kind}" not in results.curves:
        return
    truth = f"true_{results.kind}"
    views = [("evaluations", truth), ("seconds", truth), ("evaluations", "estimate")]
    if results.ok[truth].isna().all():
        views = [("evaluations", "estimate"), ("seconds", "estimate")]
    figure, grid = panels(len(points), len(views))
    for row, (title, runs) in zip(grid, points, strict=True):
        curves = results.curves[results.curves.run_id.isin(runs.run_id)]
        for axes, (x, y) in zip(row, views, strict=True):
            for algo, part in curves.groupby("algo", sort=False):
                draw_mean(axes, part, x, y, curves[x], look(algo))
            _mark_references(axes, runs, y, results.judged_kind)
            axes.set(xlabel=x, title=fill(LABELS[y].capitalize(), TITLE_WIDTH) + (f"\n{title}" if title else ""))
            if (curves[x] > 0).any():
                log_axis(axes, "x")
    legend(figure)
    caption = (
        "Each method's answer so far, from its first: the mean over seeds, with its 95% interval cut to the seeds' "
        "range. A method that has stopped keeps its last answer; one far below the behaviour policy leaves the "
        "panel. The own estimate is what the method believed; only the true score counts."
    )
    yield Plot("curves", caption, figure)


def draw_mean(axes: Axes, curves: pd.DataFrame, x: str, y: str, every_x: pd.Series, line: dict[str, Any]) -> None:
    """The mean over runs and its interval, across the span of `every_x`, from where all have an answer."""
    if not (every_x > 0).any():
        return
    places = np.geomspace(every_x[every_x > 0].min(), every_x.max(), SAMPLES)
    xs, ys, runs = curves[x].to_numpy(), curves[y].to_numpy(), curves.groupby("run_id").indices.values()
    held = pd.DataFrame(np.array([ys[rows[(xs[rows].searchsorted(places, "right") - 1).clip(0)]] for rows in runs]))
    held.loc[:, places < min(max(xs[rows[0]] for rows in runs), places[-1])] = np.nan
    with np.errstate(all="ignore"):
        mean, half = held.mean(), half_width(held.std(), held.count())
    axes.plot(places, mean, markevery=[SAMPLES - 1], **line)
    low, high = np.maximum(mean - half, held.min()), np.minimum(mean + half, held.max())
    axes.fill_between(places, low, high, color=line["color"], alpha=0.15, linewidth=0)


def _mark_references(axes: Axes, runs: pd.DataFrame, y: str, estimated: str) -> None:
    """`estimated` is the true quantity that the methods' own estimates are of."""
    kind = estimated if y == "estimate" else y.removeprefix("true_")
    behaviour, best = runs[f"behaviour_{kind}"].mean(), runs.get(f"best_{kind}", pd.Series()).mean()
    if np.isnan(behaviour) and "behaviour_estimate" in runs:
        behaviour = runs.behaviour_estimate.mean()
    for level, line in ((behaviour, BEHAVIOUR), (best, BEST if y == "estimate" else best_line(kind))):
        if np.isfinite(level):
            axes.axhline(level, **line)
    top = np.fmax(best, runs.groupby("algo")[f"true_{kind}"].mean().max())
    if y == "estimate":
        tame_outliers(axes, np.fmax(abs(behaviour), abs(top)))
    elif np.isfinite(reach := max(top - behaviour, LEAST_REACH * abs(behaviour))) and reach > 0:
        # A method far below the behaviour policy would flatten the rest, and a negligible gain should look so.
        low, high = axes.get_ylim()[0], axes.dataLim.y1 + 0.05 * reach
        axes.set_ylim(np.clip(low, behaviour - reach, behaviour - 0.1 * reach), max(high, behaviour + 1.05 * reach))
