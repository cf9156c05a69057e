"""Results in; tables, figures and a report out. The statistics work on any DataFrame shaped like runs.parquet."""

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
    "bootstrap_interval",
    "interquartile_mean",
    "load",
    "paired_differences",
    "probability_of_improvement",
    "summarize",
    "to_latex",
    "to_markdown",
]
