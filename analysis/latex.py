"""A table of methods for a paper: even decimals, and the best in bold."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from analysis.statistics import summarize
from analysis.summary import short_key
from analysis.tables import cell_text, latex_text, tabular
from offce.common.errors import InputError

LOWER_IS_BETTER = ("regret", "estimation_error", "optimum_distance", "optimum_gap", "peak_memory_mb", "search_seconds")
MATHEMATICS = re.compile(r"(\$[^$]+\$)")
MOST_DECIMALS = 6


def latex_table(
    runs: pd.DataFrame,
    metric: str = "true_objective",
    by: str | Sequence[str] = (),
    *,
    names: Mapping[str, str] | None = None,
    decimals: int | None = None,
    best: Literal["highest", "lowest"] | None = None,
) -> str:
    """A tabular for booktabs, with a column for each method and a row for each value of the columns `by`.

    A cell is the mean over seeds ± half its 95% interval. `names` are shown for methods, keys and values, and may hold
    $mathematics$. By default, `decimals` give the usual interval two figures, and `best` follows from the metric.
    """
    keys, shown = (
        [by] if isinstance(by, str) else list(by),
        {str(key): str(name) for key, name in (names or {}).items()},
    )
    if best not in ("highest", "lowest", None) or (decimals is not None and decimals < 0):
        raise InputError("best is 'highest' or 'lowest', and decimals is 0 or more")
    table = summarize(runs, metric, ["algo", *keys])
    table["half"] = table.high - table["mean"]
    places = _decimals(table) if decimals is None else decimals
    sign = -1 if best == "lowest" or (best is None and metric in LOWER_IS_BETTER) else 1

    def text(value: object, otherwise: str | None = None) -> str:
        if (name := shown.get(cell_text(value), shown.get(otherwise or ""))) is None:
            return latex_text(otherwise or cell_text(value))
        return "".join(part if at % 2 else latex_text(part) for at, part in enumerate(MATHEMATICS.split(name)))

    algos, rows = list(table.algo.unique()), []
    for point, own in table.groupby(keys, dropna=False, sort=False) if keys else [((), table)]:
        own = own.set_index("algo").reindex(algos)
        printed = sign * own["mean"].round(places)  # those that print alike are equally good
        cells = zip(own["mean"], own.half, printed == printed.max(), strict=True)
        rows.append([*map(text, point), *(_cell(mean, half, places, bold) for mean, half, bold in cells)])
    header = [*(text(key, short_key(key)) for key in keys), *map(text, algos)]
    return tabular(header, rows, "l" * len(keys) + "r" * len(algos))


def _decimals(table: pd.DataFrame) -> int:
    halves, means = (each[np.isfinite(each) & (each > 0)] for each in (table.half, table["mean"].abs()))
    size = max(halves.median() if len(halves) else 0.0, means.median() / 1000 if len(means) else 0.0)
    return min(max(1 - math.floor(math.log10(size)), 0), MOST_DECIMALS) if size else 0


def _cell(mean: float, half: float, places: int, bold: bool) -> str:
    if not math.isfinite(mean):
        return "--"
    number = f"{round(mean, places) + 0.0:.{places}f}"
    number = rf"\mathbf{{{number}}}" if bold else number
    return rf"${number} \pm {half:.{places}f}$" if math.isfinite(half) else f"${number}$"
