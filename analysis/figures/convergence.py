"""How far a search is from the optimum of the off-policy objective, as it works, for each length of log."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps

from analysis.figures.curves import draw_mean
from analysis.figures.style import Plot, legend, log_axis, panels
from analysis.results import Results
from analysis.summary import LABELS

MEASURES = "optimum_distance", "optimum_gap"


def distances(results: Results) -> Iterator[Plot]:
    if MEASURES[0] not in results.curves or not (results.curves.evaluations > 0).any():
        return
    lengths = {run_id: results.records[run_id].settings["log"]["length"] for run_id in results.ok.run_id}
    curves = results.curves.assign(length=results.curves.run_id.map(lengths))
    every = sorted(set(lengths.values()))
    colours = dict(zip(every, colormaps["viridis"](np.linspace(0.85, 0, len(every))), strict=True))
    figure, grid = panels(len(MEASURES), curves.algo.nunique(), height=2.8, sharex=True, sharey="row")
    for row, measure in zip(grid, MEASURES, strict=True):
        for axes, (algo, runs) in zip(row, curves.groupby("algo", sort=False), strict=True):
            for length, part in runs.groupby("length"):
                line = {"color": colours[length], "label": f"{int(length):,} logged steps"}
                draw_mean(axes, part, "evaluations", measure, curves.evaluations, line)
            axes.set(title=algo, xlabel="evaluations", ylabel=LABELS[measure])
            log_axis(axes, "x")
            axes.label_outer()
        row[0].set_ylim(bottom=0)
    legend(figure)
    caption = (
        "Means over seeds, with 95% intervals. The distance is the chance of acting otherwise than the best policy of "
        "J_b, the objective that an endless log would give. Both measures are 0 at that policy."
    )
    yield Plot("convergence", caption, figure)
