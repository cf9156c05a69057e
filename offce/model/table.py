"""The model of a log with few states and discrete actions: counts, shrunk towards those of the state's other actions.

Plain counts would hold traps. An action that was taken once, and left the state as it was, would do so for ever.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from offce.common.types import Array, Flags, Floats, Ints
from offce.model.base import Step
from offce.model.basis import Basis, TableBasis
from offce.model.dataset import Dataset

PSEUDO_COUNT = 1.0  # each cell has one more row, which is like any of its state's


@dataclass(frozen=True, eq=False)
class TableModel:
    """A cell is a state and an action. `outcomes` to `visited` have an entry for each; the last is of its state.

    A cell's next state is one of its own or, with the chance `pooled`, one of its state's. Each is drawn from `counts`
    (2, cells) of `following`, from `starts` on.
    """

    dataset: Dataset
    outcomes: Floats
    ends: Floats
    pooled: Floats
    visited: Flags
    starts: Ints
    counts: Ints
    following: Array

    def step(self, states: Array, actions: Array, rng: Generator, rows: Ints | None = None) -> Step:
        cell = _cells(states, actions)
        at = (rng.random(len(cell)) < self.pooled[cell]).astype(np.int64), cell
        drawn = self.starts[at] + (rng.random(len(cell)) * self.counts[at]).astype(np.int64)
        following = np.where(self.visited[cell, None], self.following[drawn], states)
        return Step(following, self.outcomes[cell], self.ends[cell])

    def basis(self, states: Array, returns: Floats, rng: Generator) -> Basis:
        assert self.dataset.table
        return TableBasis(self.dataset.table)


def fit_table(dataset: Dataset, rows: Flags, rng: Generator) -> TableModel:
    """A state that the rows lack earns and ends as all the rows did, and otherwise stays as it is."""
    assert dataset.table
    actions = dataset.actions.shape[1]
    every, cell = np.arange(len(dataset.table.states) * actions), _cells(dataset.states[rows], dataset.actions[rows])

    # With the rows in order of cell, those of a cell, of a state, or of all states lie between two cells.
    order = np.flatnonzero(rows)[np.argsort(cell, kind="stable")]
    cell, ended = np.sort(cell), dataset.log.terminated[order]
    of_state = every - every % actions + np.array([[0], [actions]])
    visited = np.not_equal(*np.searchsorted(cell, of_state))
    of_state[:, ~visited] = [[0], [len(every)]]
    edges = np.stack([[every, every + 1], of_state], axis=1)

    first, last = np.searchsorted(cell, edges)
    figures = np.column_stack([dataset.outcomes[order], ended])
    sums = np.insert(np.cumsum(figures - figures[0], axis=0), 0, 0.0, axis=0)
    own, state = last - first
    weights = np.array([np.ones(len(every)), PSEUDO_COUNT / state]) / (own + PSEUDO_COUNT)  # of each row
    means = figures[0] + (weights[..., None] * (sums[last] - sums[first])).sum(axis=0)

    starts, stops = np.searchsorted(cell[~ended], edges)
    going = weights * (stops - starts)
    pooled = np.divide(going[1], going.sum(axis=0), out=np.zeros(len(every)), where=going.any(axis=0))
    following = np.vstack([dataset.next_states[order][~ended], dataset.states[:1]])  # one more, if all end
    return TableModel(dataset, means[:, :-1], means[:, -1], pooled, visited, starts, stops - starts, following)


def _cells(states: Array, actions: Array) -> Ints:
    return states[:, 0].astype(np.int64) * actions.shape[1] + actions.argmax(axis=1)
