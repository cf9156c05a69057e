"""The protocol for models of the system. A table, a linear model and an ensemble of networks all follow it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from numpy.random import Generator

from offce.common.types import Array, Flags, Floats, Ints
from offce.model.basis import Basis


class Step(NamedTuple):
    """For n states and actions: a draw of the next state, the mean outcomes (n, k), and the chance of ending.

    A model that replays the log also gives the `rows` that the next step meets.
    """

    states: Array
    outcomes: Floats
    ends: Floats
    rows: Ints | None = None


class Model(Protocol):
    """States and actions are encoded as in a Dataset."""

    def step(self, states: Array, actions: Array, rng: Generator, rows: Ints | None = None) -> Step:
        """Generators with the same seed give the same noise, so that policies can share their random numbers.

        A model that replays exogenous columns takes them from these `rows` of the dataset.
        """

    def basis(self, states: Array, returns: Floats, rng: Generator) -> Basis:
        """Features of the state in which value functions like those behind these `returns` (n, m) are nearly linear."""


FitModel = Callable[[Flags, Generator], Model]  # from the rows of a dataset that it may learn from
