"""Algorithm 2 with the step sizes that its convergence theorem asks for. The paper's tables keep them constant."""

from dataclasses import replace

import numpy as np

from offce.common.types import Count, Floats, Fraction, Ints, NonNegative, Positive, Rate
from offce.search.paper import PaperCrossEntropy
from offce.search.region import Region

DECAY = 0.6  # above 1/2 and at most 1, so that the steps add up without limit and their squares do not
NEVER = 2**62


class DecayingCrossEntropy(PaperCrossEntropy):
    """β and c start at `rate` and `comparison_rate`, and fall as (1 + j / steady_steps)^-0.6.

    The first Gaussian is `spread` times as wide as the region's. The answer is the model's mean, and only the budget
    ends the search: with small steps, a long wait for an update is no sign of the end. With `shape` 0, which the
    theorem allows, each tracker is an average of what it has seen, and cannot overflow.
    """

    def __init__(
        self,
        region: Region,
        rng: np.random.Generator,
        *,
        rate: Rate = 0.5,
        steady_steps: Count = 5000,
        comparison_rate: Fraction = 0.1,
        comparison_level: Fraction = 0.5,
        elite_fraction: Fraction = 0.1,
        mixture_weight: Fraction = 0.01,
        shape: NonNegative = 0.0,
        spread: Positive = 1.0,
    ) -> None:
        super().__init__(
            replace(region, std=spread * region.std),
            rng,
            rate=rate,
            averaging_rate=0,
            mixture_weight=mixture_weight,
            comparison_rate=comparison_rate,
            elite_fraction=elite_fraction,
            comparison_level=comparison_level,
            shape=shape,
            stop_steps=NEVER,
        )
        self._steady_steps, self._first_comparison_rate = steady_steps, comparison_rate

    def _rates(self, steps: Ints) -> Floats:
        return self._rate * (1 + steps / self._steady_steps) ** -DECAY

    def _update(self, centre: Floats, scatter: Floats, rate: float) -> None:
        super()._update(centre, scatter, rate)
        self._comparison_rate = self._first_comparison_rate * rate / self._rate
