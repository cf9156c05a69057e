"""A model that is linear in fixed features, and needs no JAX. Its noise is drawn from its own residuals."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from offce.common.arrays import thinned
from offce.common.types import Array, Flags, Floats, Ints
from offce.model.base import Step
from offce.model.basis import Basis, NetworkBasis, random_weights
from offce.model.dataset import Dataset
from offce.policies.features import pair_products

MOST_PAIRED = 20  # inputs; more get no products
MOST_ROWS = 20_000
RIDGES = np.logspace(-8, 2, 21)  # for each row


@dataclass(frozen=True, eq=False)
class Regression:
    weights: Floats
    intercepts: Floats

    def __call__(self, features: Floats) -> Floats:
        return features @ self.weights + self.intercepts


@dataclass(frozen=True, eq=False)
class LinearModel:
    """`outcome` gives the outcomes and then the chance of ending. `motion` gives the next state, less a residual."""

    dataset: Dataset
    outcome: Regression
    motion: Regression
    residuals: Floats
    outcome_range: Floats

    def step(self, states: Array, actions: Array, rng: Generator, rows: Ints | None = None) -> Step:
        columns, features = self.dataset.columns, _features(self.dataset, states, actions)
        following = self.motion(features) + self.residuals[rng.integers(len(self.residuals), size=len(states))]
        following = self.dataset.encoded(self.dataset.raw(following.clip(columns.low, columns.high)))
        predicted = self.outcome(features)
        return Step(following, predicted[:, :-1].clip(*self.outcome_range), predicted[:, -1].clip(0, 1))

    def basis(self, states: Array, returns: Floats, rng: Generator) -> Basis:
        return NetworkBasis.of(self.dataset, random_weights(rng, self.dataset.network.features.size, 1), states)


def fit_linear(dataset: Dataset, rows: Flags, rng: Generator) -> LinearModel:
    used = thinned(np.flatnonzero(rows), MOST_ROWS)
    features, ended = _features(dataset, dataset.states[used], dataset.actions[used]), dataset.log.terminated[used]
    outcome = ridge_regression(features, np.column_stack([dataset.outcomes[used], ended]))
    going = slice(None) if ended.all() else ~ended
    following = dataset.next_states[used][going].astype(np.float64)
    motion = ridge_regression(features[going], following)
    limits = np.array([dataset.outcomes.min(axis=0), dataset.outcomes.max(axis=0)])
    return LinearModel(dataset, outcome, motion, following - motion(features[going]), limits)


def ridge_regression(features: Floats, targets: Floats) -> Regression:
    """Each target gets the ridge that generalised cross-validation prefers (Golub, Heath and Wahba 1979)."""
    count, centre, level = len(features), features.mean(axis=0), targets.mean(axis=0)
    centred = features - centre
    sizes, axes = np.linalg.eigh(centred.T @ centred)
    sizes = sizes.clip(0)
    along = axes.T @ (centred.T @ (targets - level))
    inverses = 1 / (sizes + count * RIDGES[:, None])
    errors = ((targets - level) ** 2).sum(axis=0) - (inverses * (2 - sizes * inverses)) @ along**2
    freedom = (count - 1 - inverses @ sizes).clip(1e-9)
    best = (errors.clip(0) / freedom[:, None] ** 2).argmin(axis=0)
    weights = axes @ (inverses[best].T * along)
    return Regression(weights, level - centre @ weights)


def _features(dataset: Dataset, states: Array, actions: Array) -> Floats:
    """The inputs; and their products, at a scale that makes the ridge shrink them sooner."""
    inputs = np.hstack([dataset.coding(states), dataset.heads.inputs(actions)]).astype(np.float64)
    if inputs.shape[1] > MOST_PAIRED:
        return inputs
    return np.hstack([inputs, pair_products(inputs) / inputs.shape[1]])
