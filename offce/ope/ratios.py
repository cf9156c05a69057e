"""Occupancy ratios w(s, a) = d_π(s, a) / d_b(s, a), fitted to logged transitions.

As in minimax weight learning (Uehara, Huang and Jiang 2020), w solves the Bellman flow equation for some features x:

    mean(w x)  =  μ  +  Ψᵀ mean(w Δ)

μ is the policy's discounted sum of x in the model, and Ψ are its successor features there. Δ is what really followed a
row, less what the model expected. So wrong dynamics change how the equation is written, but not its solution.

We depart from that paper by a ridge. The model's one-step error is taken to be x · β, with a normal prior of size τ on
β, and w is the weight that the posterior mean of that error gives each row. Where the rows say little, w stays near the
behaviour's own ratios, and the equation keeps a residual whose length, times τ, is the error that may remain.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from offce.common.types import Array, Floats
from offce.model.basis import Matrix
from offce.ope.linear import product, scaled
from offce.policies.heads import Heads

JITTER = 1e-9  # the least ridge, relative to the features' squared length
STRONGER = 3.0 ** np.arange(6)  # multiples of the ridge


@dataclass(frozen=True)
class Departures:
    """From the behaviour's mean action: the `offsets`, their squared lengths, and their product with the policy's."""

    offsets: Array
    squares: Array
    along: Array
    policy_squares: Array

    @classmethod
    def of(cls, heads: Heads, actions: Array, policy_means: Array, behaviour_means: Array) -> "Departures":
        usual = heads.inputs(behaviour_means)
        offsets, wanted = heads.inputs(actions) - usual, heads.inputs(policy_means) - usual
        return cls(offsets, np.vecdot(offsets, offsets), np.vecdot(offsets, wanted), np.vecdot(wanted, wanted))

    def sizes(self) -> Floats:
        """The root mean square of `along`, of the offsets' length, and of its square."""
        return np.sqrt([np.mean(self.along**2), np.mean(self.squares), np.mean(self.squares**2)])


@dataclass(frozen=True)
class FlowEquation:
    """The held-out rows' x, their propensity weights k and their Δ; and Ψ.

    `gram` is mean(k x xᵀ), and `flow` is Ψᵀ mean(k Δ xᵀ).
    """

    features: Matrix
    propensity_weights: Floats
    onward_residuals: Matrix
    successors: Floats
    gram: Floats
    flow: Floats


@dataclass(frozen=True)
class Ratios:
    """`imbalance` is the length of the equation's residual, and `shift` its length at the behaviour's own ratios."""

    values: Floats
    imbalance: float
    shift: float


def error_features(features: Matrix, departures: Departures, sizes: Floats) -> Matrix:
    """x: the model may err by state, by state along the policy's departure, and by a line and a curve in the action.

    A table has a term for each state's own departure, and needs no line or curve.
    """
    by_state = [features, scaled(departures.along / sizes[0], features)]
    if sparse.issparse(features):
        return sparse.hstack(by_state, format="csr")
    by_action = [departures.offsets / sizes[1], departures.squares[:, None] / sizes[2]]
    return np.hstack(by_state + by_action, dtype=features.dtype)


def flow_equation(
    features: Matrix, propensity_weights: Floats, onward_residuals: Matrix, successors: Floats
) -> FlowEquation:
    weighted = scaled(propensity_weights / len(propensity_weights), features)
    gram, flow = product(features, weighted), successors.T @ product(onward_residuals, weighted)
    return FlowEquation(features, propensity_weights, onward_residuals, successors, gram, flow)


def fit_ratios(equation: FlowEquation, target: Floats, behaviour_ratios: Floats, ridge: float) -> Ratios:
    """`target` is μ. For n rows whose TD errors have the variance σ², `ridge` is σ² / (n τ²)."""
    start, ridge = equation.propensity_weights * behaviour_ratios, _with_jitter(equation, ridge)
    flowed = equation.successors.T @ (equation.onward_residuals.T @ start)
    gap = target + (flowed - equation.features.T @ start) / len(start)

    # Noise in Δ can leave the equation nearly singular. So the ridge grows for as long as that lowers the whole error.
    least, weights, imbalance = np.inf, np.zeros(len(gap)), np.linalg.norm(gap)
    for stronger in ridge * STRONGER:
        tried = _solve(equation.gram - equation.flow, stronger, gap)
        left = stronger * np.linalg.norm(tried)
        if not (error := ridge * tried @ equation.gram @ tried + left**2) < least:
            break
        least, weights, imbalance = error, tried, left
    values = start + equation.propensity_weights * (equation.features @ weights)
    return Ratios(values, float(imbalance), float(np.linalg.norm(gap)))


def explained_error(equation: FlowEquation, td_errors: Floats, ridge: float) -> float:
    """The root mean square of the part of the model's TD errors that x predicts."""
    moments = equation.features.T @ (equation.propensity_weights * td_errors) / len(td_errors)
    weights = _solve(equation.gram, _with_jitter(equation, ridge), moments)
    return float(np.sqrt(abs(weights @ equation.gram @ weights)))


def _with_jitter(equation: FlowEquation, ridge: float) -> float:
    return ridge + JITTER * float(np.trace(equation.gram))


def _solve(matrix: Floats, ridge: float, vector: Floats) -> Floats:
    factors = linalg.lu_factor(matrix + ridge * np.eye(len(vector)), check_finite=False)
    return linalg.lu_solve(factors, vector, check_finite=False)
