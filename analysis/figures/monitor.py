"""A run as the monitor sees it: its gain so far, and its inputs beside the log's range."""

import numpy as np

from analysis.figures.style import METHODS, Plot, panels, styled
from offce.live.findings import Findings, Gain

COLOUR, ALARM = METHODS["offce"][0], "#D55E00"
MOST_INPUTS, MOST_POINTS = 6, 5000


def gain_plot(gain: Gain) -> Plot:
    rows, estimates, lows, highs = np.array([[each.rows, each.estimate, each.low, each.high] for each in gain.course]).T
    with styled():
        figure, grid = panels(1, 1, height=2.8, wide=True)
        axes = grid[0, 0]
        axes.fill_between(rows, lows, highs, color=COLOUR, alpha=0.15, linewidth=0)
        axes.plot(rows, estimates, color=COLOUR, marker=".")
        axes.axhline(0, color="#555555", linewidth=1)
        axes.set_title(
            f"{'saving' if gain.is_cost else 'gain'} in {gain.outcome[:80]}, for each {gain.per}", loc="left"
        )
        axes.set_xlabel("steps so far")
    return Plot("gain", "Each edge of the band holds at all times together, with 95% confidence.", figure)


def inputs_plot(findings: Findings) -> Plot:
    """Those that have changed most come first."""
    measured = [each for each in findings.inputs if each.name in findings.series]
    shown = sorted(measured, key=lambda each: (not each.shift, -each.outside, -abs(each.drift)))[:MOST_INPUTS]
    with styled():
        figure, grid = panels(len(shown), 1, height=1.5, wide=True, sharex=True)
        for axes, each in zip(grid.flat, shown, strict=True):
            values, low, high = findings.series[each.name]
            rows = np.arange(0, len(values), 1 + len(values) // MOST_POINTS)
            axes.axhspan(low, high, color="#999999", alpha=0.15, linewidth=0)
            axes.plot(rows + 1, values[rows], color=COLOUR, linewidth=1)
            if each.since:
                axes.axvline(each.since, color=ALARM)
            axes.set_title(each.name[:110], loc="left")
            axes.margins(x=0)
        grid[-1, 0].set_xlabel("step")
    return Plot(
        "inputs", "The grey band is the log's range. An orange line marks where a sensor seems to shift.", figure
    )
