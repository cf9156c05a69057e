"""Model reference adaptive search (Hu, Fu and Marcus 2007), the Monte Carlo version."""

import math

import numpy as np
from scipy.special import softmax

from offce.common.types import Count, Floats, Fraction, NonNegative, Positive, Rate
from offce.search.driver import Optimizer, worst_if_nonfinite
from offce.search.mixture import Gaussian, MixtureSampler
from offce.search.region import Region


class MRAS(Optimizer):
    """Iteration k samples from a mixture f of the current and the first Gaussian, and refits the current one to the
    samples above a rising threshold, each weighted by exp(shape · k · J) / f.

    The threshold is the (1 - elite_fraction) quantile if that beats the last by `rise` / 2. If not, the fraction
    shrinks until it does, keeping at least `min_elites`; and failing that the sample grows by the factor `growth`.
    """

    def __init__(
        self,
        region: Region,
        rng: np.random.Generator,
        *,
        samples: Count = 100,
        elite_fraction: Fraction = 0.1,
        min_elites: Count = 3,
        rise: NonNegative = 1e-5,
        mixture_weight: Fraction = 0.01,
        growth: Positive = 1.1,
        shape: NonNegative = 1e-4,
        smoothing: Rate = 0.2,
        diagonal: bool = False,
    ) -> None:
        self._region, self._first = region, Gaussian.first(region)
        # The weights need the density where a sample was drawn, so samples are clipped only to be scored.
        self._sampler, self._model = MixtureSampler(Region.around(region.mean, region.std), rng), self._first
        self._samples, self._elite_fraction, self._min_elites, self._rise = samples, elite_fraction, min_elites, rise
        self._mixture_weight, self._growth, self._shape = mixture_weight, growth, shape
        self._smoothing, self._diagonal = smoothing, diagonal
        self._threshold, self._iteration = -math.inf, 0

    @property
    def w(self) -> Floats:
        return self._region.clip(self._model.mean)

    def ask(self, limit: int) -> Floats:
        self._draws = self._sampler.draw(self._model, self._mixture_weight, self._samples * (limit >= self._samples))
        return self._region.clip(self._draws)

    def tell(self, scores: Floats) -> None:
        scores = worst_if_nonfinite(scores)
        self._raise_threshold(np.sort(scores)[::-1])
        elite = (scores >= self._threshold) & np.isfinite(scores)
        self._iteration += 1
        if not elite.any():
            return
        draws = self._draws[elite]
        current = math.log1p(-self._mixture_weight) + self._model.log_density(draws)
        density = np.logaddexp(current, math.log(self._mixture_weight) + self._first.log_density(draws))
        weights = softmax(self._shape * (self._iteration - 1) * scores[elite] - density)
        self._model = self._model.toward(draws, weights, self._smoothing, self._diagonal)
        self.repairs += self._model.repaired

    def _raise_threshold(self, falling: Floats) -> None:
        wanted = min(max(math.ceil(self._elite_fraction * len(falling)), self._min_elites), len(falling))
        ahead = int(np.count_nonzero(falling >= self._threshold + self._rise / 2))
        if ahead >= wanted:
            self._threshold = falling[wanted - 1]
        elif ahead >= self._min_elites:
            self._threshold, self._elite_fraction = falling[ahead - 1], ahead / len(falling)
        else:
            self._samples = math.ceil(self._growth * self._samples)
