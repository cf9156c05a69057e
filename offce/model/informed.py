"""A model in which what the user knows takes the place of what was learnt."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from offce.common.types import Array, Flags, Floats, Ints
from offce.model.base import FitModel, Model, Step
from offce.model.basis import Basis, NetworkBasis, random_weights
from offce.model.dataset import Dataset, single
from offce.model.knowledge import Knowledge

JITTER = 1e-3  # standard deviations: enough to part rows that are alike
OTHERS = 0.1  # how much the columns that are not exogenous count in the distance between rows


@dataclass(frozen=True, eq=False)
class Informed:
    """Each simulated step meets the exogenous values of a row of the log, and the next step those of its successor.

    Only the dataset's `rows` are replayed. Where they break off, the replay goes on from the most similar of them.
    `learnt` is None if the knowledge is complete.
    """

    dataset: Dataset
    knowledge: Knowledge
    learnt: Model | None
    rows: Ints
    successors: Ints

    def step(self, states: Array, actions: Array, rng: Generator, rows: Ints | None = None) -> Step:
        dataset, rows = self.dataset, self.rows_like(states, rng) if rows is None else rows
        if self.learnt:
            step = self.learnt.step(states, actions, rng)
        else:
            step = Step(states, dataset.outcomes[rows], dataset.log.terminated[rows].astype(np.float64))
        following, outcomes = self.knowledge.applied(states, actions, self.knowledge.table[rows], *step[:2])
        return Step(single(following), outcomes, step.ends, self.successors[rows])

    def basis(self, states: Array, returns: Floats, rng: Generator) -> Basis:
        if self.learnt:
            return self.learnt.basis(states, returns, rng)
        return NetworkBasis.of(self.dataset, random_weights(rng, self.dataset.network.features.size, 1), states)

    def rows_like(self, states: Array, rng: Generator) -> Ints:
        """For each state, the nearest of the rows that are replayed, above all in its exogenous columns."""
        return self.rows[self._tree.query(self._places(states, rng))[1]]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # slow to import, and most logs never need it

        return KDTree(self._places(self.dataset.states[self.rows], np.random.default_rng(0)))

    def _places(self, states: Array, rng: Generator) -> Floats:
        exogenous = list(self.knowledge.exogenous)
        others = OTHERS * np.delete(states, exogenous, axis=1)[:, :3]  # a tree of many dimensions is slow
        places = np.hstack([states[:, exogenous], others])
        return places + JITTER * rng.standard_normal(places.shape)


def fit_informed(dataset: Dataset, fit_learnt: FitModel | None, rows: Flags, rng: Generator) -> Informed:
    assert dataset.knowledge
    successors = np.arange(1, len(rows) + 1)
    model = Informed(dataset, dataset.knowledge, fit_learnt and fit_learnt(rows, rng), np.flatnonzero(rows), successors)
    broken = dataset.log.episode_ends | ~np.roll(rows, -1)
    successors[broken] = model.rows_like(dataset.next_states[broken], rng)
    return model
