"""A result against the keys that were swept: a line for each key, and a heat map for each pair."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis.figures.style import BEHAVIOUR, Plot, best_line, legend, log_axis, look, panels, tame_outliers
from analysis.results import Results
from analysis.specs import kind_of
from analysis.statistics import summarize
from analysis.summary import LABELS, short_key
from analysis.tables import cell_text

MAX_KEYS = 4
MAX_TICKS = 12
SPREAD = 0.6  # of the room between two words on an axis
MAX_LABELLED_CELLS = 100


def sensitivity(results: Results) -> Iterator[Plot]:
    keys, metric = _varied(results), results.metric
    if not keys:
        return
    groups = _sharing_a_panel(results.ok, keys)
    figure, grid = panels(1, len(groups), sharey=True)
    for axes, own in zip(grid[0], groups, strict=True):
        # A method that varies only with keys of its own is shown in their panels.
        values = results.ok[own].bfill(axis=1).iloc[:, 0]
        absent = values.isna() & results.ok[keys].notna().any(axis=1)
        name = " or ".join(dict.fromkeys(key.rpartition(".")[2] for key in own)) if own[1:] else own[0]
        _draw_lines(axes, results.ok.assign(**{name: values})[~absent], name, metric)
    grid[0, 0].set_ylabel(LABELS[metric])
    legend(figure)
    caption = "Means over seeds, with 95% intervals."
    if results.ok[keys].isna().all(axis=1).any():
        caption += " A method on which the grid has no bearing is a level line."
    if (results.ok[keys].notna().sum(axis=1) > 1).any():
        caption += " In each panel, a seed's result is its mean over the other keys."
    yield Plot("sensitivity", caption, figure)


def heat_maps(results: Results) -> Iterator[Plot]:
    metric = results.metric
    for across, up in combinations(_varied(results), 2):
        runs = results.ok.dropna(subset=[across, up, metric])
        means = {algo: part.pivot_table(metric, up, across) for algo, part in runs.groupby("algo", sort=False)}
        if not means:
            continue
        columns = min(len(means), 2)
        figure, grid = panels(-(-len(means) // columns), columns, height=3.6)
        low, high = min(m.min(axis=None) for m in means.values()), max(m.max(axis=None) for m in means.values())
        for axes, (algo, table) in zip(grid.flat, means.items(), strict=False):
            image = axes.imshow(table.to_numpy(float), origin="lower", aspect="auto", vmin=low, vmax=high)
            _label_ticks(axes.set_xticks, list(table.columns))
            _label_ticks(axes.set_yticks, list(table.index))
            axes.set(title=algo, xlabel=short_key(across), ylabel=short_key(up))
            axes.grid(False)
            for (row, column), value in np.ndenumerate(table) if table.size <= MAX_LABELLED_CELLS else ():
                ink = "black" if np.isnan(value) or image.norm(value) > 0.55 else "white"
                text = cell_text(float(f"{value:.3g}"))
                axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=8)
        for axes in grid.flat[len(means) :]:
            axes.remove()
        figure.colorbar(image, ax=figure.axes, label=LABELS[metric])
        yield Plot(f"heat-{short_key(across)}-{short_key(up)}", "Means over seeds, and over any other key.", figure)


def _sharing_a_panel(runs: pd.DataFrame, keys: list[str]) -> list[list[str]]:
    """Keys of different methods share one if they take the same values."""
    groups: list[list[str]] = []
    for key in keys:
        for group in groups:
            apart = not (runs[key].notna() & runs[group].notna().any(axis=1)).any()
            if apart and set(runs[key].dropna()) == set(runs[group[0]].dropna()):
                group.append(key)
                break
        else:
            groups.append([key])
    return groups


def _varied(results: Results) -> list[str]:
    return [key for key in results.swept if key != "log.name" and results.ok[key].nunique() > 1][:MAX_KEYS]


def _draw_lines(axes: Axes, runs: pd.DataFrame, key: str, metric: str) -> None:
    values = list(runs[key].dropna().unique())
    numeric = runs[key].dtype.kind in "if"
    place = {value: value if numeric else index for index, value in enumerate(values)}
    # One value for each seed, so that the interval is over independent logs.
    per_seed = runs.groupby(["algo", key, "seed"], dropna=False, sort=False)[metric].mean().reset_index()
    by_algo = summarize(per_seed, metric, ["algo", key]).groupby("algo", sort=False)
    for number, (algo, part) in enumerate(by_algo):
        if part[key].isna().all():
            axes.axhline(part["mean"].iloc[0], color=look(algo)["color"], label=algo)
            continue
        part = part.assign(place=part[key].map(place).astype(float)).sort_values("place")
        if not numeric:  # side by side, so that no interval hides another
            part["place"] += SPREAD * ((number + 0.5) / len(by_algo) - 0.5)
        line: dict[str, Any] = look(algo) | {"linestyle": "-" if numeric else "none"}
        axes.errorbar(part.place, part["mean"], (part.high - part["mean"]).fillna(0), capsize=2, **line)
    if metric.endswith("_share"):
        axes.axhline(0, **BEHAVIOUR)
        axes.axhline(1, **best_line(kind_of(metric) or ""))
    elif metric.startswith("true_"):
        kind, usual = metric.removeprefix("true_"), 0.0
        for column, line in ((f"behaviour_{kind}", BEHAVIOUR), (f"best_{kind}", best_line(kind))):
            if column in runs and runs[column].notna().any():
                levels = runs.groupby(runs[key].map(place))[column].mean()
                axes.plot(levels.index, levels, **line)
                usual = max(usual, levels.abs().max())
        tame_outliers(axes, usual)
    axes.set_xlabel(short_key(key))
    if not numeric:
        _label_ticks(axes.set_xticks, values)
        axes.set_xlim(-0.5, len(values) - 0.5)
    elif min(values) > 0 and np.median(values) < 0.25 * (min(values) + max(values)):
        log_axis(axes, "x")
        if len(values) <= MAX_TICKS / 2:
            axes.set_xticks(values)


def _label_ticks(set_ticks: Any, values: list[Any]) -> None:
    places = range(0, len(values), -(-len(values) // MAX_TICKS))
    set_ticks(places, [cell_text(values[place])[-40:] for place in places])
