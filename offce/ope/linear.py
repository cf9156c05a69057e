"""Linear algebra on features, which are sparse for a table, and dense and in single precision for a network."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from offce.common.types import Floats
from offce.model.basis import Matrix

RIDGE = 1e-4  # relative to the features' mean square
ROUNDING = 1e-7  # of single precision


def scaled(weights: Floats, features: Matrix) -> Matrix:
    """Each row times its weight."""
    if sparse.issparse(features):
        return sparse.diags_array(weights) @ features
    return weights.astype(features.dtype)[:, None] * features


def product(left: Matrix, right: Matrix) -> Floats:
    """leftᵀ right, dense."""
    if not sparse.issparse(left):
        return (left.T @ right.astype(left.dtype, copy=False)).astype(np.float64)
    result = left.T @ right
    return result.toarray() if sparse.issparse(result) else result


def summed_products(pairs: Iterable[tuple[Matrix, Matrix]]) -> Floats:
    return np.sum([product(left, right) for left, right in pairs], axis=0)


def applied(features: Matrix, weights: Floats) -> Floats:
    """features · weights. The first weight is added apart, since it can be far greater than the rest."""
    others = np.append(0.0, weights[1:]).astype(features.dtype)
    return features @ others + weights[0] * (features @ np.eye(1, len(weights), dtype=features.dtype)[0])


def stabilised(matrix: Floats, gram: Floats, gamma: float) -> Floats:
    """LSTD's matrix with the least ridge that makes it as well posed as a stationary run's. `gram` is Σ weight φ φᵀ.

    There, vᵀ A v is at least 1 - γ times the variance of φ · v (Tsitsiklis and Van Roy 1997). Rollouts that end
    elsewhere than they began can bring it to 0, and the values to any size. The mean value gets no ridge.
    """
    centring = np.vstack([-gram[0, 1:] / gram[0, 0], np.eye(len(gram) - 1)])
    centred, covariance = (centring.T @ each @ centring for each in (matrix, gram))
    variances, axes = np.linalg.eigh(covariance)
    varying = variances > ROUNDING * np.trace(gram)
    spreads, axes = np.sqrt(variances[varying]), axes[:, varying]
    sizes, turned = np.linalg.eigh((axes / spreads).T @ (centred + centred.T) / 2 @ (axes / spreads))
    directions = np.insert(axes * spreads @ turned, 0, 0.0, axis=0)
    return matrix + directions * (1 - gamma - sizes).clip(0) @ directions.T


@dataclass(frozen=True)
class LSTDSystem:
    """A = Σ weight φ (φ - γ φ')ᵀ, factored (Bradtke and Barto 1996). The first feature is 1, and gets no ridge."""

    factors: tuple[Floats, Floats]
    condition_number: float

    @classmethod
    def of(cls, matrix: Floats, total_weight: float) -> "LSTDSystem":
        ridge = np.full(len(matrix), RIDGE * total_weight / len(matrix))
        ridge[0] *= 1e-6  # with γ = 1 and no ending, not even the constant is pinned down
        matrix = matrix + np.diag(ridge)
        factors = linalg.lu_factor(matrix, check_finite=False)
        reciprocal = linalg.lapack.dgecon(factors[0], np.abs(matrix).sum(axis=0).max())[0]
        return cls(factors, 1 / reciprocal if reciprocal > 0 else np.inf)

    def solve(self, vectors: Floats) -> Floats:
        """A⁻¹ b: from Σ weight φ r to the weights of the value function."""
        return linalg.lu_solve(self.factors, vectors, check_finite=False)

    def solve_dual(self, vector: Floats) -> Floats:
        """A⁻ᵀ m: from the mean features of the start states to the weights of the occupancy ratio."""
        return linalg.lu_solve(self.factors, vector, trans=1, check_finite=False)
