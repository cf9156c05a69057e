"""Figures. Each function takes one experiment's results and yields the plots that those results allow."""

from collections.abc import Iterator, Mapping
from typing import Any

from analysis.figures import aggregates, convergence, costs, curves, evidence, grids, logs, profiles
from analysis.figures.for_print import renamed, style_of, uncrowded
from analysis.figures.style import Plot, styled
from analysis.results import Results

__all__ = ["Plot", "plots"]
ALWAYS = ("logs", "sensitivity", "heat_maps", "curves")
FIGURES = {
    "logs": logs.gains,
    "sensitivity": grids.sensitivity,
    "heat_maps": grids.heat_maps,
    "curves": curves.progress,
    "values": profiles.values,
    "policies": profiles.policies,
    "visits": profiles.visits,
    "landscape": profiles.landscape,
    "evidence": evidence.result_against_evidence,
    "ratios": evidence.estimate_against_ratio,
    "bounds": evidence.bound_against_truth,
    "headlines": evidence.headline_against_truth,
    "costs": costs.costs,
    "convergence": convergence.distances,
    "aggregates": aggregates.across_tasks,
}


def plots(
    results: Results,
    *,
    width: float | None = None,
    rc: Mapping[str, Any] | None = None,
    names: Mapping[str, str] | None = None,
) -> Iterator[Plot]:
    """Every figure of the report, each named after its experiment.

    width   in inches, for a paper; the type is then small enough to print at that size
    rc      matplotlib's rcParams. They win over those that you have changed, and those over ours
    names   what to show for a method, a swept key or value, or a metric. They may hold $mathematics$
    """
    style = style_of(width, rc or {})
    for experiment in results.experiments:
        part = results.only(experiment)
        for name in dict.fromkeys([*ALWAYS, *part.experiments[experiment].figures]) if len(part.ok) else ():
            with styled(style):
                made = list(FIGURES[name](part)) if name in FIGURES else []
                figures = [uncrowded(renamed(plot.figure, names or {})) for plot in made]
            for plot, figure in zip(made, figures, strict=True):
                yield Plot(f"{experiment}-{plot.name}", plot.caption, figure, style)
