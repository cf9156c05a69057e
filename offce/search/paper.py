"""Algorithm 2 of Joseph and Bhatnagar, as printed. docs/method.md lists the readings that it needed.

With y the score of step j's candidate w, and every right-hand side taken before the step:

    threshold += rate ((1 - elite_fraction) [y ≥ threshold] - elite_fraction [y ≤ threshold])
    centre    += rate exp(shape y) [y ≥ threshold] (w - centre)
    scatter   += rate exp(shape y) [y ≥ threshold] ((w - centre)(w - centre)ᵀ - scatter)
    comparison += comparison_rate (±1 - comparison)        + if threshold > the previous model's

When the comparison passes its level, (mean, covariance) moves by `rate` toward (centre, scatter).
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from offce.common.types import Count, Floats, Fraction, Ints, NonNegative, Positive, Probability, Rate
from offce.kernels.compiled import kernel
from offce.search.driver import Optimizer, worst_if_nonfinite
from offce.search.mixture import Gaussian, MixtureSampler
from offce.search.region import Region

Schedule = Probability | Literal["1/n"]  # a constant, or one over the number of model updates
OVERFLOW = 1e150  # a tracker this large cannot be squared
THRESHOLD, PREVIOUS_THRESHOLD, COMPARISON = range(3)


class Trackers(NamedTuple):
    levels: Floats
    centre: Floats
    scatter: Floats


class PaperCrossEntropy(Optimizer):
    """The length rule is N_j = first_length + floor(length_growth j); with no `first_length`, the whole log.

    The search stops once the model has moved by less than `stop_distance` in each of `stop_steps` steps in a row.
    """

    def __init__(
        self,
        region: Region,
        rng: np.random.Generator,
        *,
        rate: Rate = 0.7,
        averaging_rate: Schedule = "1/n",
        mixture_weight: Schedule = "1/n",
        comparison_rate: Fraction = 0.1,
        elite_fraction: Fraction = 0.01,
        comparison_level: Fraction = 0.9,
        shape: NonNegative = 0.01,
        first_length: Count | None = None,
        length_growth: NonNegative = 0.0,
        stop_distance: Positive = 1e-6,
        stop_steps: Count = 2000,
    ) -> None:
        self._region = region
        self._rate, self._averaging_rate, self._mixture_weight = rate, averaging_rate, mixture_weight
        self._comparison_rate, self._comparison_level = comparison_rate, comparison_level
        self._elite_fraction, self._shape = elite_fraction, shape
        self._first_length, self._length_growth = first_length, length_growth
        self._stop_distance, self._stop_steps = stop_distance, stop_steps

        self._sampler, self._previous_sampler = (MixtureSampler(region, stream) for stream in rng.spawn(2))
        self._model = Gaussian.first(region)
        self._previous_model: Gaussian | None = None
        self._average = region.mean
        self._trackers = Trackers(
            np.array([0.0, -np.inf, 0.0]), np.zeros(region.dimension), np.zeros((region.dimension, region.dimension))
        )
        self._steps = self._updates = self._quiet_steps = self._quiet_updates = 0

    @property
    def w(self) -> Floats:
        return self._region.clip(self._model.mean if self._averaging_rate == 0 else self._average)

    def ask(self, limit: int) -> Floats:
        """This model's candidates, then as many from the previous model, once there is one."""
        per_step = 1 if self._previous_model is None else 2
        self.length = self._length_at(self._steps + 1)
        steps = self._steps_before_a_change(min(limit // per_step, self._stop_steps - self._quiet_steps))
        weight = self._now(self._mixture_weight)
        self._candidates = self._sampler.draw(self._model, weight, steps)
        if self._previous_model is None:
            return self._candidates
        return np.vstack([self._candidates, self._previous_sampler.draw(self._previous_model, weight, steps)])

    def tell(self, scores: Floats) -> None:
        """A batch ends before the model can change, so only its last step can update it."""
        rates = self._rates(self._steps + np.arange(len(self._candidates)))
        constants = float(self._elite_fraction), float(self._comparison_rate), float(self._shape)
        before, overflowed = _track(self._candidates, worst_if_nonfinite(scores), self._trackers, rates, constants)
        if overflowed:
            self.stop_reason = "overflow"
            return
        self._steps += len(self._candidates)
        self._quiet_steps += len(self._candidates)
        if self._trackers.levels[COMPARISON] > self._comparison_level:
            self._trackers.levels[[PREVIOUS_THRESHOLD, COMPARISON]] = before.levels[THRESHOLD], 0.0
            self._update(before.centre, before.scatter, rates[-1])
        if self._quiet_steps >= self._stop_steps:
            self.stop_reason = "converged" if self._quiet_updates else "stalled"

    def _rates(self, steps: Ints) -> Floats:
        """β at each of these steps."""
        return np.full(len(steps), float(self._rate))

    def _update(self, centre: Floats, scatter: Floats, rate: float) -> None:
        old = self._previous_model = self._model
        new = self._model = Gaussian.of(
            old.mean + rate * (centre - old.mean), old.covariance + rate * (scatter - old.covariance)
        )
        self.repairs += new.repaired
        self._updates += 1
        self._quiet_updates += 1
        self._average = self._average + self._now(self._averaging_rate) * (new.mean - self._average)
        moved = math.hypot(np.linalg.norm(new.mean - old.mean), np.linalg.norm(new.covariance - old.covariance))
        if moved >= self._stop_distance:
            self._quiet_steps = self._quiet_updates = 0

    def _steps_before_a_change(self, limit: int) -> int:
        """How many steps are sure to share this model and this length, even if every comparison is won."""
        steps, comparison = 0, float(self._trackers.levels[COMPARISON])
        while steps < limit and comparison <= self._comparison_level:
            if self.length and self._length_at(self._steps + steps + 1) != self.length:
                break
            comparison += self._comparison_rate * (1.0 - comparison)
            steps += 1
        return steps

    def _length_at(self, step: int) -> int | None:
        return None if self._first_length is None else self._first_length + int(self._length_growth * step)

    def _now(self, schedule: Schedule) -> float:
        return 1 / max(self._updates, 1) if isinstance(schedule, str) else schedule


@kernel
def _track(
    candidates: Floats, scores: Floats, trackers: Trackers, rates: Floats, constants: tuple[float, ...]
) -> tuple[Trackers, bool]:
    """Take the steps in place. Returns the trackers as they were before the last step, and whether they overflowed."""
    elite_fraction, comparison_rate, shape = constants
    (steps, dimension), (levels, centre, scatter), before = candidates.shape, trackers, trackers
    for n, rate in enumerate(rates):
        if n == steps - 1:
            before = Trackers(levels.copy(), centre.copy(), scatter.copy())
        ahead = 1.0 if levels[THRESHOLD] > levels[PREVIOUS_THRESHOLD] else -1.0
        levels[COMPARISON] += comparison_rate * (ahead - levels[COMPARISON])
        if scores[n] >= levels[THRESHOLD]:
            gain, offset = rate * np.exp(shape * scores[n]), candidates[n] - centre
            for i in range(dimension):
                centre[i] += gain * offset[i]
                for j in range(dimension):
                    scatter[i, j] += gain * (offset[i] * offset[j] - scatter[i, j])
                    if not (abs(scatter[i, j]) < OVERFLOW and abs(centre[i]) < OVERFLOW):
                        return before, True
        for model in range(len(scores) // steps):  # this one, and the previous one if there is any
            score, level = scores[model * steps + n], levels[model]
            levels[model] += rate * ((1 - elite_fraction) * (score >= level) - elite_fraction * (score <= level))
    return before, False
