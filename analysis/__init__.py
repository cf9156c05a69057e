"""Results in; tables, figures and a report out. The statistics work on any DataFrame shaped like runs.parquet."""

from typing import TYPE_CHECKING

from offce.common.lazy import importer

if TYPE_CHECKING:
    from analysis.aggregates import aggregate, paired_tests, performance_profile
    from analysis.latex import latex_table
    from analysis.results import Results, load
    from analysis.statistics import (
        bootstrap_interval,
        interquartile_mean,
        paired_differences,
        probability_of_improvement,
        summarize,
    )
    from analysis.tables import to_latex, to_markdown

__all__ = [
    "Results",
    "aggregate",
    "bootstrap_interval",
    "interquartile_mean",
    "latex_table",
    "load",
    "paired_differences",
    "paired_tests",
    "performance_profile",
    "probability_of_improvement",
    "summarize",
    "to_latex",
    "to_markdown",
]

# Imported on first use: a worker that only makes records should not wait for pandas.
_MODULES = dict.fromkeys(__all__, "statistics") | dict.fromkeys(["Results", "load"], "results")
_MODULES |= dict.fromkeys(["aggregate", "paired_tests", "performance_profile"], "aggregates") | {"latex_table": "latex"}
__getattr__ = importer(__name__, _MODULES | dict.fromkeys(["to_latex", "to_markdown"], "tables"))


def __dir__() -> list[str]:
    return __all__
