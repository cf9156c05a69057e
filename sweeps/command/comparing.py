"""offce compare: several policies on one log, by several estimators."""

from inspect import signature
from typing import TYPE_CHECKING, Any

import offce
from offce.common.errors import InputError
from offce.common.files import json_text
from offce.fitting.effect import cost_column, outcome_column, rounded
from offce.fitting.settings_file import with_settings
from offce.logs.describe import reading_lines
from offce.logs.options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from offce.fitting.comparison import Comparison

CAUTION = (
    "The intervals allow for noise, and the default's for some bias. For a verdict on one policy, use offce evaluate."
)


def compared(policies: dict[str, Any], log: str, options: dict[str, Any]) -> "Comparison":
    options = with_settings(options, [*signature(offce.compare).parameters, *ReadOptions.model_fields])
    return offce.compare(policies, log, **options)


def comparison_json(comparison: "Comparison", accuracy: "pd.DataFrame | None") -> str:
    tables = {"gains": comparison.gains, "differences": comparison.differences, "accuracy": accuracy}
    content = {name: table.to_dict("records") for name, table in tables.items() if table is not None}
    about: dict[str, Any] = {"gamma": comparison.gamma, "start_states": "first" if comparison.first else "visited"}
    about |= {"confidence": comparison.confidence, "notes": comparison.notes}
    return json_text({"format": "offce-comparison", "format_version": 1} | about | content)


def comparison_lines(comparison: "Comparison", accuracy: "pd.DataFrame | None") -> list[str]:
    log, differences = comparison.log, comparison.differences
    where = "an episode's first state" if comparison.first else "the logged states"
    what = f"{'saving' if cost_column(log) else 'gain'} in {outcome_column(log)}"
    lines = [
        f"The {what} over the logged behaviour, from {where}, at a discount of {comparison.gamma:g}, "
        f"with {100 * comparison.confidence:g}% intervals:",
        *_intervals(comparison.gains.rename(columns={"gain": "figure"})),
    ]
    if len(differences):
        pairs = differences.assign(
            policy=differences.policy + " - " + differences.against, figure=differences.difference
        )
        lines += ["", "Their differences, paired on the same rows:", *_intervals(pairs)]
    if accuracy is not None:
        rows = [[row[0], *(f"{figure:.3g}" for figure in row[1:])] for row in accuracy.itertuples(index=False)]
        lines += ["", *_aligned([[name.replace("_", " ") for name in accuracy.columns], *rows])]
    return [*lines, "", CAUTION, *comparison.notes, "", *reading_lines(log)]


def split_files(files: list[str]) -> tuple[list[str], str]:
    """The policies, and the log."""
    *names, log = files
    if not names or len(set(names)) < len(names):
        raise InputError("compare takes one or more different policies, and then the log; see offce compare --help")
    return names, log


def _intervals(table: "pd.DataFrame") -> list[str]:
    """A row for each policy and estimator."""
    rows = [["", "estimator", "estimate", "low", "high"]]
    for policy, own in table.groupby("policy", sort=False):
        for place, row in enumerate(own.itertuples()):
            rows.append(["" if place else policy, row.estimator, *map(rounded, (row.figure, row.low, row.high))])
    return _aligned(rows, words=2)


def _aligned(rows: list[list[str]], words: int = 1) -> list[str]:
    """The first columns are `words`, and the others numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(widths[at]) if at < words else cell.rjust(widths[at]) for at, cell in enumerate(row))
        for row in rows
    ]
