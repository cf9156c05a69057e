"""The batch cross-entropy method: the optimiser of fast policy search (Mannor, Rubinstein and Gat 2003)."""

import math

import numpy as np

from offce.common.types import Count, Floats, Fraction, Rate
from offce.search.driver import Optimizer, worst_if_nonfinite
from offce.search.mixture import Gaussian, MixtureSampler
from offce.search.region import Region


class BatchCrossEntropy(Optimizer):
    """Sample, keep the top share, refit a Gaussian, and move `smoothing` of the way there.

    `diagonal` fits variances alone, which few elites can afford in many dimensions.
    """

    def __init__(
        self,
        region: Region,
        rng: np.random.Generator,
        *,
        samples: Count = 100,
        elite_fraction: Fraction = 0.1,
        smoothing: Rate = 0.7,
        diagonal: bool = False,
    ) -> None:
        self._sampler, self._model = MixtureSampler(region, rng), Gaussian.first(region)
        self._samples, self._elite_fraction, self._smoothing = samples, elite_fraction, smoothing
        self._diagonal = diagonal

    @property
    def w(self) -> Floats:
        return self._model.mean

    def ask(self, limit: int) -> Floats:
        self._candidates = self._sampler.draw(self._model, 0.0, self._samples if limit >= self._samples else 0)
        return self._candidates

    def tell(self, scores: Floats) -> None:
        top = np.argsort(-worst_if_nonfinite(scores), kind="stable")[: math.ceil(self._elite_fraction * len(scores))]
        elites = self._candidates[top[np.isfinite(scores[top])]]
        if len(elites):
            self._model = self._model.toward(
                elites, np.full(len(elites), 1 / len(elites)), self._smoothing, self._diagonal
            )
            self.repairs += self._model.repaired
