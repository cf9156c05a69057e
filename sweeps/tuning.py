"""Choosing a method's setting by its true score on the tuning seeds, which are never those that are reported."""

import json
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.records import Planned
from analysis.specs import grid_point
from offce.common.errors import InputError
from offce.problems.base import Problem, Simulated
from sweeps.overrides import refuse_if_too_many
from sweeps.points import Point, combinations

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Tuning:
    """One method at one point of the grid. `cells` has the runs of each setting in `tried`."""

    tried: list[dict[str, Any]]
    cells: list[Planned]
    metric: str

    @property
    def key(self) -> tuple[str, ...]:
        return tuple(run_id for cell in self.cells for run_id in cell.run_ids.values())

    @property
    def title(self) -> str:
        first = self.cells[0]
        return f"{first.experiment} {first.algo}" + grid_point(
            first, [k for k in first.swept if k not in self.tried[0]]
        )

    def choose(self, runs: "pd.DataFrame") -> tuple[int, str]:
        """The position of the best setting, the first if several tie, and a line that tells the user of it."""
        from analysis.summary import LABELS  # planning does not wait for pandas
        from analysis.tables import cell_text

        mine = runs.set_index("run_id").loc[list(self.key)]
        # A mean over the runs that happened to succeed would flatter a setting, so one without a score rules it out.
        means = mine[self.metric].to_numpy().reshape(len(self.cells), -1).mean(axis=1)
        scored, seeds = np.isfinite(means), list(self.cells[0].run_ids)
        if not scored.any():
            cause = next(iter(mine.error.dropna()), f"{self.metric} is not finite")
            raise InputError(f"no setting of {self.title} has a score on every tuning seed ({cause}); change tune.grid")
        best = int(np.where(scored, means, -np.inf).argmax())
        overrides = " ".join(f"{key}={_spelt(value)}" for key, value in self.tried[best].items())
        span = f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"
        line = (
            f"{self.title}: tuned on {span}. Its {len(means)} settings "
            f"had a mean {LABELS[self.metric]} from {cell_text(means[scored].min())} to {cell_text(means[best])}"
        )
        lost = "" if scored.all() else f", apart from {np.sum(~scored)} that lacked a score on some seed"
        return best, f"{line}{lost}. The best: {overrides}"


def settings_to_try(point: Point, name: str, problem: Problem) -> list[dict[str, Any]]:
    """Every combination of the values that tune.grid lists for this method; none if it lists none."""
    grid = {key: values for key, values in point.composed.tuned.items() if key.split(".")[1] == name}
    if point.settings.budget:  # which takes the place of the method's own
        grid.pop(f"algo.{name}.budget", None)
    if not grid:
        return []
    reported, tuning = point.settings.seed_range, point.settings.tune.seed_range
    if not isinstance(problem, Simulated):
        raise InputError("tuning needs true scores on fresh logs, which a log file cannot give; use grid= instead")
    if max(reported.start, tuning.start) < min(reported.stop, tuning.stop):
        raise InputError(
            f"the tuning seeds {tuning[0]} to {tuning[-1]} overlap the reported seeds {reported[0]} to {reported[-1]}, "
            "which would flatter the result; change tune.seed or seed"
        )
    refuse_if_too_many(math.prod(map(len, grid.values())) * point.settings.tune.seeds)
    return list(combinations(grid))


def _spelt(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
