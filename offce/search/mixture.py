"""Sampling from (1 - weight) N(mean, covariance) + weight N(first mean, first covariance)."""

from dataclasses import dataclass

import numpy as np

from offce.common.types import Floats
from offce.kernels.compiled import kernel
from offce.search.region import Region

ROUNDING = 1e-12  # a negative eigenvalue this small, relative to the largest, is not counted as a repair


@dataclass(frozen=True)
class Gaussian:
    """`root @ root.T` is the covariance. `repaired` says that negative eigenvalues were clipped to get there."""

    mean: Floats
    covariance: Floats
    root: Floats
    repaired: bool = False

    @classmethod
    def of(cls, mean: Floats, covariance: Floats) -> "Gaussian":
        try:
            return cls(mean, covariance, np.asarray(np.linalg.cholesky(covariance), np.float64))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(covariance)
            root = np.ascontiguousarray(vectors * np.sqrt(np.maximum(values, 0.0)))
            return cls(mean, root @ root.T, root, repaired=bool(values[0] < -ROUNDING * abs(values[-1])))

    @classmethod
    def first(cls, region: Region) -> "Gaussian":
        return cls(region.mean, np.diag(region.std**2), np.diag(region.std))

    def toward(self, points: Floats, weights: Floats, rate: float, diagonal: bool) -> "Gaussian":
        """Move `rate` of the way to the Gaussian that fits these points, whose weights add up to 1."""
        centre = weights @ points
        scatter = (weights * (points - centre).T) @ (points - centre)
        scatter = np.diag(scatter.diagonal()) if diagonal else scatter
        return self.of(self.mean + rate * (centre - self.mean), self.covariance + rate * (scatter - self.covariance))

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant that depends only on the dimension."""
        values, vectors = np.linalg.eigh(self.covariance)
        values = np.maximum(values, max(ROUNDING * values[-1], 1e-200))
        return -0.5 * (((points - self.mean) @ vectors) ** 2 @ (1 / values) + np.log(values).sum())


class MixtureSampler:
    """Draw number j depends on the seed and on j, not on how the draws are cut into batches."""

    def __init__(self, region: Region, rng: np.random.Generator) -> None:
        self._region = np.array([region.mean, region.std, region.low, region.high])
        self._normals, self._coins = rng.spawn(2)

    def draw(self, model: Gaussian, weight: float, count: int) -> Floats:
        """`count` rows, clipped to the region's box."""
        draws = self._normals.standard_normal((count, len(model.mean)))
        coins = self._coins.random(count)
        _transform(draws, coins, weight, model.mean, model.root, self._region)
        return draws


@kernel
def _transform(draws: Floats, coins: Floats, weight: float, mean: Floats, root: Floats, region: Floats) -> None:
    # Loops, because a BLAS product may round differently for different batch sizes.
    (count, dimension), (first_mean, first_std, low, high) = draws.shape, region
    normal = np.empty(dimension)
    for n in range(count):
        for i in range(dimension):
            normal[i] = draws[n, i]
        for i in range(dimension):
            if coins[n] < weight:
                value = first_mean[i] + first_std[i] * normal[i]
            else:
                value = mean[i]
                for j in range(dimension):
                    value += root[i, j] * normal[j]
            draws[n, i] = min(max(value, low[i]), high[i])
