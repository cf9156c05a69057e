"""CMA-ES from the cmaes package, in units of the region's first spread."""

import numpy as np
from cmaes import CMA

from offce.common.types import Count, Floats, Positive
from offce.search.driver import Optimizer
from offce.search.region import Region


class CMAES(Optimizer):
    """`samples` is the population; by default the package's own, 4 + 3 ln d. `spread` scales the first Gaussian.

    The answer is the best candidate so far: on a plateau the mean drifts, and can fall off it.
    """

    def __init__(
        self, region: Region, rng: np.random.Generator, *, samples: Count | None = None, spread: Positive = 1.0
    ) -> None:
        self._region, self._best, self._best_loss = region, region.mean, np.inf
        bounds = np.clip((np.array([region.low, region.high]) - region.mean) / region.std, -1e30, 1e30).T
        # One try at a sample inside the bounds, then clipping: the default of 100 tries is slow at a corner.
        self._cma = CMA(np.zeros(region.dimension), spread, bounds, 1, int(rng.integers(2**32)), samples)

    @property
    def w(self) -> Floats:
        return self._best

    def ask(self, limit: int) -> Floats:
        count = self._cma.population_size * (limit >= self._cma.population_size)
        self._draws = np.array([self._cma.ask() for _ in range(count)]).reshape(count, self._region.dimension)
        return self._unscaled(self._draws)

    def tell(self, scores: Floats) -> None:
        finite = np.isfinite(scores)
        if not finite.any():
            return
        losses = np.where(finite, -scores, np.nextafter(-scores[finite].min(), np.inf))
        if losses.min() < self._best_loss:
            self._best, self._best_loss = self._unscaled(self._draws[losses.argmin()]), losses.min()
        self._cma.tell(list(zip(self._draws, losses, strict=True)))
        if self._cma.should_stop():
            self.stop_reason = "converged"

    def _unscaled(self, draws: Floats) -> Floats:
        return self._region.clip(self._region.mean + self._region.std * draws)
