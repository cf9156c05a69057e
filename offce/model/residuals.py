"""Quick, flexible regressions on a log's present step, for the tests of what its state lacks."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from offce.common.arrays import distinct_rows, less_group_means, scales_of
from offce.common.types import Array, Flags, Floats
from offce.logs.log import Log
from offce.model.columns import columns_of
from offce.model.dataset import single

FEWEST_ROWS = 200
RANDOM_FEATURES, ROWS_PER_FEATURE = 400, 25


class Unexplained(NamedTuple):
    """What the state leaves of the action, and what both leave of the outcomes.

    `misfit` is the share of each outcome's errors that may be only a curve which the regression missed: as much as its
    last curves gained, beyond chance.
    """

    offsets: Array
    errors: Array
    misfit: Floats


def unexplained(log: Log, actions: Floats, outcomes: Floats, tabular: bool) -> Unexplained:
    """`actions` are some figures of each row's action."""
    if tabular:
        offsets = less_cell_means(log.states, actions)
        errors = less_cell_means(np.column_stack([log.states, log.actions]), outcomes)
        return Unexplained(single(offsets), single(errors), np.zeros(errors.shape[1]))
    states, rng = np.insert(standardised(columns_of(log).inputs(log.states)), 0, 1.0, axis=1), np.random.default_rng(0)
    offsets = errors_of(np.hstack([states, random_features(states, rng, RANDOM_FEATURES // 4)]), actions)
    steps, outcomes = np.hstack([states, standardised(log.action_vectors())]), outcomes - outcomes.mean(axis=0)
    curves = random_features(steps, rng, RANDOM_FEATURES // 2)
    rough, errors = (errors_of(np.hstack([steps, some]), outcomes) for some in (curves[:, ::4], curves))
    by_chance = 0.75 * curves.shape[1] / len(log)
    misfit = 1 - errors.var(axis=0) / (rough.var(axis=0) + 1e-300) - by_chance
    return Unexplained(single(offsets), single(errors), misfit)


def random_features(line: Floats, rng: Generator, most: int = RANDOM_FEATURES) -> Floats:
    """Curves of mixes of standardised columns, as many as the rows can bear."""
    count = min(most, len(line) // ROWS_PER_FEATURE)
    return np.tanh(line @ rng.normal(0, line.shape[1] ** -0.5, (line.shape[1], count)))


def errors_of(inputs: Floats, targets: Floats, training: Flags | None = None) -> Floats:
    """Of a regression on the rows `training`, or on all."""
    known, wanted = (inputs, targets) if training is None else (inputs[training], targets[training])
    return targets - inputs @ np.linalg.solve(known.T @ known + 0.01 * np.eye(inputs.shape[1]), known.T @ wanted)


def standardised(columns: Floats) -> Floats:
    return (columns - columns.mean(axis=0)) / scales_of(columns)


def less_cell_means(keys: Floats, values: Floats) -> Floats:
    """A cell is the rows that share their `keys`."""
    return less_group_means(distinct_rows(keys)[1], values)
