"""Settings drawn from ranges, by Optuna.

No study is stored. The sampler is seeded and is told the scores in a fixed order, so a sweep that starts again is
offered the same settings, and finds their runs done.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from offce.common.errors import InputError, optional
from sweeps.overrides import Grid
from sweeps.settings import TuneSettings

ROUND = 4  # settings that run side by side. It does not follow the workers, or the winner would depend on them
FIGURES = 4  # of a drawn number, so that the winner can be typed


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool

    @classmethod
    def of(cls, key: str, given: list[Any]) -> "Range":
        ends, log = given[:2], given[2:] == ["log"]
        numbers = len(given) == 2 + log and all(type(end) in (int, float) and math.isfinite(end) for end in ends)
        if not (numbers and ends[0] < ends[1]) or (log and ends[0] <= 0):
            raise InputError(f"tune.ranges.{key} should be [low,high], or [low,high,log] with low above 0")
        return cls(ends[0], ends[1], log)

    def drawn(self, key: str, trial: Any) -> float:
        """A whole number if both ends are."""
        if isinstance(self.low, int) and isinstance(self.high, int):
            return trial.suggest_int(key, self.low, self.high, log=self.log)
        number = float(f"{trial.suggest_float(key, self.low, self.high, log=self.log):.{FIGURES}g}")
        return min(max(number, self.low), self.high)


class Sampler:
    """Over the `ranges`, and among the listed `choices`. A higher score is better."""

    def __init__(self, ranges: dict[str, Range], choices: Grid, settings: TuneSettings) -> None:
        optuna, seed = optional("optuna"), settings.seed % 2**32
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        if settings.sampler == "random":
            sampler, self._round = optuna.samplers.RandomSampler(seed), settings.trials
        else:
            sampler, self._round = optuna.samplers.TPESampler(n_startup_trials=2 * ROUND, seed=seed), ROUND
        self._study = optuna.create_study(direction="maximize", sampler=sampler)
        optuna.logging.set_verbosity(verbosity)
        self._ranges, self._choices, self._left = ranges, choices, settings.trials
        self._asked: list[Any] = []

    def ask(self) -> list[dict[str, Any]]:
        """The next round's settings; none when all have been tried."""
        self._asked = [self._study.ask() for _ in range(min(self._round, self._left))]
        self._left -= len(self._asked)
        return [*map(self._values, self._asked)]

    def tell(self, scores: Sequence[float]) -> None:
        """Of the last round. A setting with no score is the worst, so that the sampler keeps away from it."""
        for trial, score in zip(self._asked, scores, strict=True):
            self._study.tell(trial.number, score if math.isfinite(score) else -math.inf)

    def _values(self, trial: Any) -> dict[str, Any]:
        listed = {key: own[trial.suggest_categorical(key, range(len(own)))] for key, own in self._choices.items()}
        return {key: each.drawn(key, trial) for key, each in self._ranges.items()} | listed
