"""Choosing a method's setting on the tuning seeds, which are never those that are reported."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.records import Planned
from analysis.specs import kind_of
from offce.common.errors import InputError
from offce.common.types import Floats
from offce.problems.base import Problem, Simulated
from sweeps.overrides import Grid, refuse_if_too_many
from sweeps.points import Point, combinations
from sweeps.samplers import Range, Sampler
from sweeps.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

Values = dict[str, Any]  # by config key
HELD_OUT = "held_out_estimate"


@dataclass(frozen=True)
class Space:
    """The values and the ranges that one method's keys may take."""

    grid: Grid
    ranges: dict[str, Range]

    @property
    def corners(self) -> list[Values]:
        """Settings that are checked before anything runs."""
        first = {key: values[0] for key, values in self.grid.items()}
        lows, highs = ({key: getattr(each, end) for key, each in self.ranges.items()} for end in ("low", "high"))
        listed = [first | lows | {key: value} for key, values in self.grid.items() for value in values]
        return [first | lows, first | highs, *listed]


@dataclass
class Tuning:
    """One method at one point of the grid. `cells` has the runs of each setting in `tried`, which `plan` plans."""

    title: str
    space: Space
    settings: Settings
    plan: Callable[[Values], Planned]
    tried: list[Values] = field(default_factory=list)
    cells: list[Planned] = field(default_factory=list)
    _sampler: Sampler | None = None
    _told: int = 0

    def start(self) -> None:
        """Plan the first round, which for a grid is the only one."""
        if self.space.ranges:
            self._sampler = Sampler(self.space.ranges, self.space.grid, self.settings.tune)
        self._add(self._sampler.ask() if self._sampler else list(combinations(self.space.grid)))

    def go_on(self, runs: "pd.DataFrame") -> bool:
        """Plan another round from the runs so far, if there is one."""
        if self._sampler is None or self._told == len(self.tried):
            return False
        self._sampler.tell(self._means(runs, self._metrics[0])[self._told :].tolist())
        self._told = len(self.tried)
        self._add(self._sampler.ask())
        return self._told < len(self.tried)

    @property
    def size(self) -> int:
        return size_of(self.space, self.settings)

    @property
    def run_ids(self) -> list[str]:
        return [run_id for cell in self.cells for run_id in cell.run_ids.values()]

    def choose(self, runs: "pd.DataFrame") -> tuple[Values, str]:
        """The best setting, the first if several tie, and a line that tells the user of it."""
        from analysis.summary import LABELS  # planning does not wait for pandas
        from analysis.tables import cell_text

        metric, other = self._metrics
        means, others = self._means(runs, metric), self._means(runs, other)
        scored, seeds = np.isfinite(means), list(self.cells[0].run_ids)
        if not scored.any():
            cause = next(iter(runs.error[runs.run_id.isin(self.run_ids)].dropna()), f"{metric} is not finite")
            raise InputError(f"no setting of {self.title} has a score on every tuning seed ({cause}); change tune.grid")
        best = _best(means)
        span = f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"
        lost = "" if scored.all() else f", apart from {np.sum(~scored)} that lacked a score on some seed"
        line = (
            f"{self.title}: tuned on {span}. Its {len(means)} settings had a mean {LABELS[metric]} from "
            f"{cell_text(means[scored].min())} to {cell_text(means[best])}{lost}. The best: {_spelt(self.tried[best])}"
        )
        if np.isfinite(others).any():
            rival = _best(others)
            line += f" Its {LABELS[other]} was {cell_text(others[best])}. By that measure the best, at "
            line += f"{cell_text(others[rival])} with a {LABELS[metric]} of {cell_text(means[rival])}, was: "
            line += _spelt(self.tried[rival])
        return self.tried[best], line

    @property
    def _metrics(self) -> tuple[str, str]:
        """The one that chooses, and the one that is reported beside it."""
        truth = f"true_{kind_of(self.settings.report.metric) or 'objective'}"
        return (HELD_OUT, truth) if self.settings.tune.by == "held_out" else (truth, HELD_OUT)

    def _add(self, settings: list[Values]) -> None:
        self.tried += settings
        self.cells += map(self.plan, settings)

    def _means(self, runs: "pd.DataFrame", metric: str) -> Floats:
        """A mean over the runs that happened to succeed would flatter a setting, so one without a score spoils it."""
        if metric not in runs and metric != HELD_OUT:  # this problem has only one true score
            metric = "true_objective"
        scores = runs.set_index("run_id").reindex(index=self.run_ids, columns=[metric])
        return scores.to_numpy(float).reshape(len(self.cells), -1).mean(axis=1)


def size_of(space: Space, settings: Settings) -> int:
    """How many settings are tried."""
    return settings.tune.trials if space.ranges else math.prod(map(len, space.grid.values()))


def space_of(point: Point, name: str, problem: Problem) -> Space | None:
    """What tune.grid and tune.ranges give this method, if anything."""
    settings = point.settings
    left_out = f"algo.{name}.budget" if settings.budget else None  # which takes the place of the method's own
    grid, ranges = (
        {key: values for key, values in axes.items() if key.split(".")[1] == name and key != left_out}
        for axes in (point.composed.tuned, point.composed.ranges)
    )
    if not (grid or ranges):
        return None
    space = Space(
        {key: values for key, values in grid.items() if key not in ranges},
        {key: Range.of(key, given) for key, given in ranges.items()},
    )
    reported, tuning = settings.seed_range, settings.tune.seed_range
    if not isinstance(problem, Simulated) and settings.tune.by != "held_out":
        raise InputError("tuning needs true scores, which a log file cannot give; add tune.by=held_out, or use grid=")
    if max(reported.start, tuning.start) < min(reported.stop, tuning.stop):
        raise InputError(
            f"the tuning seeds {tuning[0]} to {tuning[-1]} overlap the reported seeds {reported[0]} to {reported[-1]}, "
            "which would flatter the result; change tune.seed or seed"
        )
    refuse_if_too_many(size_of(space, settings) * settings.tune.seeds)
    return space


def _best(means: Floats) -> int:
    return int(np.where(np.isfinite(means), means, -np.inf).argmax())


def _spelt(values: Values) -> str:
    texts = (value if isinstance(value, str) else json.dumps(value, separators=(",", ":")) for value in values.values())
    return " ".join(f"{key}={text}" for key, text in zip(values, texts, strict=True))
