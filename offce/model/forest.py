"""Extremely randomised trees as an averager, for fitted Q-iteration and evaluation (Ernst, Geurts and Wehenkel 2005).

With its splits frozen, a forest predicts a fixed weighted mean of its rows' targets. Iterating that converges, and
costs a product of sparse matrices in place of a new forest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from offce.common.types import Array, Floats
from offce.model.dataset import Dataset

TREES, LEAF, REFITS = 20, 5, 3
MOST_APART = 8  # discrete actions that each get a forest. In a shared one, a small effect would seldom earn a split


@dataclass(frozen=True)
class Forest:
    """Of a dataset's states and actions. There is one of the `parts` for each action, or one for all."""

    dataset: Dataset
    parts: list[Any]

    @classmethod
    def of(cls, dataset: Dataset, targets: Floats, rng: Generator, trees: int = TREES, leaf: int = LEAF) -> "Forest":
        """Its splits are those that tell these `targets` apart."""
        from sklearn.ensemble import ExtraTreesRegressor  # slow to import

        inputs, owners = _inputs(dataset, dataset.states, dataset.actions)
        parts = []
        for part in range(dataset.heads.width if _are_apart(dataset) else 1):
            forest = ExtraTreesRegressor(trees, min_samples_leaf=leaf, random_state=int(rng.integers(2**32)))
            own = owners == part
            parts.append(forest.fit(inputs[own], targets[own]) if own.any() else None)
        return cls(dataset, parts)

    def leaves(self, states: Array, actions: Array) -> sparse.csr_array:
        """(n, all leaves): a row's share in each. It has none if the log never had its action."""
        inputs, owners = _inputs(self.dataset, states, actions)
        trees = max(len(part.estimators_) for part in self.parts if part)
        places, shares, first = np.zeros((len(inputs), trees), np.int32), np.zeros((len(inputs), trees)), 0
        for number, part in enumerate(self.parts):
            own = owners == number
            for column, tree in enumerate(part.estimators_ if part else ()):
                places[own, column], shares[own, column] = first + tree.tree_.apply(inputs[own]), 1 / trees
                first += tree.tree_.node_count
        starts = np.arange(len(inputs) + 1) * trees
        return sparse.csr_array((shares.ravel(), places.ravel(), starts), (len(inputs), first))


def averager(leaves: sparse.csr_array, weights: Floats) -> Callable[[Floats], Floats]:
    """From the rows' targets to each leaf's weighted mean. A leaf with no weight gets that of all rows."""
    by_leaf = (sparse.diags_array(weights) @ leaves).T.tocsr()
    totals = by_leaf.sum(axis=1)

    def means(targets: Floats) -> Floats:
        overall = np.full(len(totals), weights @ targets / weights.sum())
        return np.divide(by_leaf @ targets, totals, out=overall, where=totals > 0)

    return means


def _are_apart(dataset: Dataset) -> bool:
    return 0 < len(dataset.log.action_labels or ()) <= MOST_APART


def _inputs(dataset: Dataset, states: Array, actions: Array) -> tuple[Array, Array]:
    """And the part that each row belongs to."""
    if _are_apart(dataset):
        return np.ascontiguousarray(states, np.float32), actions.argmax(axis=1)
    return np.hstack([states, dataset.heads.inputs(actions)], dtype=np.float32), np.zeros(len(states), int)
