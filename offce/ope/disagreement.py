"""How far a fold's two models disagree where a candidate goes. They learnt from separate rows."""

from dataclasses import dataclass

import numpy as np

from offce.common.types import Floats, Ints
from offce.estimate.simulation import Rollouts, flat
from offce.model.base import Model
from offce.ope.estimands import ValueScale
from offce.ope.held_out import HeldOut
from offce.ope.linear import applied

PROBES = 1024


@dataclass(frozen=True)
class Disagreement:
    """differences   the first model's r + γ V(s') less the second's, at each probe
    of_values     their root mean square
    of_states     likewise for the distance between the two mean next states; 0 in a table, which has no distances
    """

    differences: Floats
    of_values: float
    of_states: float


def probes_of(occupancy: Floats) -> Ints:
    """Samples, spread evenly by their occupancy."""
    shares = np.cumsum(np.nan_to_num(np.abs(occupancy)))
    return np.searchsorted(shares, (np.arange(PROBES) + 0.5) / PROBES * shares[-1])


def disagreement_of(
    models: tuple[Model, Model],
    held_out: HeldOut,
    run: Rollouts,
    probes: Ints,
    weights: Floats,
    scale: ValueScale,
    outcome: int,
    seed: int,
) -> Disagreement:
    """V has these `weights`. A mean square is the product of two independent differences, so that noise cancels."""
    states, actions = flat(run.states)[probes], flat(run.actions)[probes]
    rows = None if run.rows is None else flat(run.rows)[probes]

    def predicted(model: Model, draw: int) -> Floats:
        step = model.step(states, actions, np.random.default_rng([seed, draw]), rows)
        onward = scale.gamma * (1 - step.ends) * applied(held_out.basis(step.states), weights)
        return np.column_stack([scale.centred(step.outcomes[:, outcome], step.ends) + onward, step.states])

    first, second = (predicted(models[0], draw) - predicted(models[1], draw) for draw in range(2))
    squares = np.mean(first * second, axis=0)
    of_states = 0.0 if held_out.dataset.table else max(squares[1:].sum(), 0.0) ** 0.5
    return Disagreement((first + second)[:, 0] / 2, max(squares[0], 0.0) ** 0.5, of_states)
