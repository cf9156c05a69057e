"""Figures over the states of a chain, or over one policy parameter, from the profiles that a problem records."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis.figures.style import BEHAVIOUR, BEST, Plot, grid_points, legend, look, panels, plain_ticks
from analysis.results import Results
from offce.common.types import Floats

MAX_POINTS = 8


def values(results: Results) -> Iterator[Plot]:
    if not (points := _points_with(results, "value")):
        return
    figure, grid = panels(len(points), 1, sharex=True)
    for axes, (title, runs) in zip(grid[:, 0], points, strict=True):
        for algo, part in runs.groupby("algo", sort=False):
            mean = _stack(results, part, "value").mean(axis=0)
            axes.plot(_states(mean), mean, markevery=0.2, **look(algo))
        axes.plot(_states(mean), _stack(results, runs, "behaviour_value")[0], **BEHAVIOUR)
        axes.plot(_states(mean), _stack(results, runs, "optimal_value")[0], label="optimal policy", **BEST)
        axes.set(title=title, ylabel="true value")
    axes.set_xlabel("state")
    legend(figure)
    yield Plot("values", "The true value of each method's policy in each state: the mean over seeds.", figure)


def policies(results: Results) -> Iterator[Plot]:
    if not (points := _points_with(results, "chance_right")):
        return
    figure, grid = panels(len(points), 1, height=0.6 + 0.4 * results.ok.algo.nunique(), sharex=True, wide=True)
    for axes, (title, runs) in zip(grid[:, 0], points, strict=True):
        rows = {algo: _stack(results, part, "chance_right") for algo, part in runs.groupby("algo", sort=False)}
        goals = _stack(results, runs, "goal")[0]
        extent = 0.5, len(goals) + 0.5, len(rows) - 0.5, -0.5
        for row, seeds in enumerate(rows.values()):
            band = *extent[:2], row + 0.5, row - 0.5
            image = axes.imshow(seeds, "PuOr_r", vmin=0, vmax=1, aspect="auto", extent=band, interpolation="nearest")
        axes.set(title=title, ylim=extent[2:], yticks=range(len(rows)), yticklabels=list(rows))
        axes.grid(False)
        axes.hlines(np.arange(len(rows) - 1) + 0.5, *extent[:2], color="white", linewidth=2)
        axes.vlines(_states(goals)[goals > 0], *extent[2:], color="black", linewidth=1.5)
    axes.set_xlabel("state")
    figure.colorbar(image, ax=figure.axes, label="chance of going right")
    caption = (
        "Policies, with a thin stripe for each seed. Black lines are goals. Good is orange before one and purple after."
    )
    yield Plot("policies", caption, figure)


def visits(results: Results) -> Iterator[Plot]:
    if not (points := _points_with(results, "estimated_value")):
        return
    figure, grid = panels(len(points), 2, height=1.45, sharex=True, sharey="col")
    for (left, right), (title, runs) in zip(grid, points, strict=True):
        shares = _stack(results, runs, "visits").mean(axis=0)
        left.bar(_states(shares), shares, width=1, color=BEHAVIOUR["color"])
        left.set(ylabel="share of log", title=title, yscale="log", ylim=(1e-5, 1))
        plain_ticks(left.yaxis)
        for algo, part in runs.groupby("algo", sort=False):
            error = np.abs(_stack(results, part, "estimated_value") - _stack(results, part, "value"))
            right.plot(_states(shares), np.median(error, axis=0), markevery=0.2, **look(algo))
        right.set(ylabel="value error")
    for axes in grid[-1]:
        axes.set_xlabel("state")
    legend(figure)
    caption = (
        "Left: how often the log visits each state, as a mean over seeds. Right: how far each method's estimate of "
        "its own policy's value is from the truth there, as a median over seeds."
    )
    yield Plot("visits", caption, figure)


def landscape(results: Results) -> Iterator[Plot]:
    if not (points := _points_with(results, "landscape")):
        return
    figure, grid = panels(len(points), 1, height=3.8, wide=True)
    for axes, (title, runs) in zip(grid[:, 0], points, strict=True):
        across, heights = (_stack(results, runs, name)[0] for name in ("landscape_x", "landscape"))
        axes.plot(across, heights, color="black", linewidth=1, label="true objective")
        axes.axhline(runs.behaviour_objective.mean(), **BEHAVIOUR)
        top, span = np.nanmax(heights), np.nanmax(heights) - np.nanmin(heights)
        # Each method has a row of its own above the curve, since good methods end on the same spot.
        for row, (algo, part) in enumerate(runs.groupby("algo", sort=False), start=1):
            level = top + 0.06 * row * span
            axes.plot(part.landscape_position, np.full(len(part), level), linestyle="none", alpha=0.6, **look(algo))
        axes.set(title=title, xlabel="preference for proceeding", ylabel="true objective")
        low, high = axes.get_ylim()[0], top + 0.02 * span
        axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])  # the rows above are no scores
        axes.spines["left"].set_bounds(low, high)
    legend(figure)
    caption = "The objective of every policy in the class. Above it, a row for each method shows where its runs ended."
    yield Plot("landscape", caption, figure)


def _points_with(results: Results, profile: str) -> list[tuple[str, pd.DataFrame]]:
    points = [
        (title, runs[[profile in results.records[run_id].profiles for run_id in runs.run_id]])
        for title, runs in grid_points(results, MAX_POINTS)
    ]
    return [(title, runs) for title, runs in points if len(runs)]


def _stack(results: Results, runs: pd.DataFrame, profile: str) -> Floats:
    """(runs, states)."""
    return np.array([results.records[run_id].profiles[profile] for run_id in runs.run_id], np.float64)


def _states(profile: Floats) -> Floats:
    return np.arange(1.0, len(profile) + 1)
