"""Figures. Each function takes one experiment's results and yields the plots that those results allow."""

from collections.abc import Iterator

from analysis.figures import curves, grids
from analysis.figures.style import Plot, styled
from analysis.results import Results

__all__ = ["Plot", "plots"]
_MAKERS = (grids.sensitivity, grids.heat_maps, curves.progress)


def plots(results: Results) -> Iterator[Plot]:
    """Every figure of the report, each named after its experiment."""
    for experiment in results.experiments:
        part = results.only(experiment)
        for make in _MAKERS if len(part.ok) else ():
            with styled():
                made = list(make(part))
            yield from (Plot(f"{experiment}-{plot.name}", plot.caption, plot.figure) for plot in made)
