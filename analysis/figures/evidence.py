"""Single runs against what their logs could support."""

from collections.abc import Iterator

import numpy as np

from analysis.figures.style import BEHAVIOUR, BEST, Plot, best_line, legend, log_axis, look, panels, tame_outliers
from analysis.results import Results, judged_gains
from analysis.summary import LABELS

SMALLEST_RATIO = 1e-30


def result_against_evidence(results: Results) -> Iterator[Plot]:
    runs, metric = results.ok, results.metric
    measures = [name for name in ("coverage", "effective_samples") if name in runs and runs[name].notna().any()]
    if not measures:
        return
    figure, grid = panels(1, len(measures), sharey=True)
    for axes, measure in zip(grid[0], measures, strict=True):
        for algo, part in runs.groupby("algo", sort=False):
            axes.plot(part[measure], part[metric], linestyle="none", alpha=0.5, **look(algo))
        axes.set_xlabel(LABELS[measure])
    grid[0, 0].set_ylabel(LABELS[metric])
    legend(figure)
    caption = (
        "A mark for each run. The effective sample size is that of the returned policy's importance ratios: it is the "
        "log's whole length when the behaviour policy was returned."
    )
    yield Plot("evidence", caption, figure)


def estimate_against_ratio(results: Results) -> Iterator[Plot]:
    if "mean_ratio" not in results.ok or (runs := results.ok.dropna(subset="mean_ratio")).empty:
        return
    figure, grid = panels(1, 1)
    axes = grid[0, 0]
    for algo, part in runs.groupby("algo", sort=False):
        axes.plot(np.maximum(part.mean_ratio, SMALLEST_RATIO), part.estimate, linestyle="none", alpha=0.7, **look(algo))
    axes.axhline(runs.behaviour_objective.mean(), **BEHAVIOUR)
    axes.axhline(runs.best_objective.mean(), **best_line("objective"))
    axes.set(
        xlabel=f"mean importance ratio (1 if sound; shown no lower than {SMALLEST_RATIO:g})", ylabel="own estimate"
    )
    log_axis(axes, "x")
    tame_outliers(axes, abs(runs.behaviour_objective.mean()))
    legend(figure)
    caption = (
        "A mark for each run that uses importance ratios. Their mean should be 1. Where it is near 0, the policy would "
        "have taken none of the logged actions: every reward is multiplied by nothing, and the estimate is 0 whatever "
        "the policy is worth."
    )
    yield Plot("ratios", caption, figure)


def bound_against_truth(results: Results) -> Iterator[Plot]:
    runs = results.ok.dropna(subset=["gain_lower_bound", "true_objective"])
    if runs.empty:
        return
    figure, grid = panels(1, 1, height=2.6)
    axes, gains = grid[0, 0], judged_gains(runs)
    for algo, part in runs.groupby("algo", sort=False):
        axes.plot(gains[part.index], part.gain_lower_bound, linestyle="none", alpha=0.5, **look(algo))
    ends = np.array([min(gains.min(), 0), max(gains.max(), 0)])
    axes.plot(ends, ends, label="bound = true gain", **BEST)
    axes.axhline(0, **BEHAVIOUR)
    axes.set(xlabel="true gain", ylabel="lower bound on the gain")
    legend(figure)
    caption = "A mark for each log. One above 0 was judged improved; one above the dashed line has a bound that failed."
    yield Plot("bounds", caption, figure)


def headline_against_truth(results: Results) -> Iterator[Plot]:
    if "headline_low" not in results.ok or (runs := results.ok.dropna(subset=["headline_low", "realised_share"])).empty:
        return
    figure, grid = panels(1, 1, height=2.6)
    axes = grid[0, 0]
    for algo, part in runs.groupby("algo", sort=False):
        said, low = part.headline_gain / part.possible_gain, part.headline_low / part.possible_gain
        (marks,) = axes.plot(part.realised_share, said, linestyle="none", alpha=0.7, **look(algo))
        axes.vlines(part.realised_share, low, said, color=marks.get_color(), alpha=0.4, linewidth=1)
    ends = np.array([min(runs.realised_share.min(), 0), max(runs.realised_share.max(), 0)])
    axes.plot(ends, ends, label="headline = truth", **BEST)
    axes.set(xlabel="true share of the possible gain", ylabel="headline, and its lower bound")
    legend(figure)
    caption = "A mark for each fit with a bound, and a line down to it. One that ends above the dashed line has failed."
    yield Plot("headlines", caption, figure)
