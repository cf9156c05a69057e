"""Quick regressions on a sample of rows, by which one reading of a log is weighed against another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from offce.common.arrays import scales_of
from offce.common.types import Flags, Floats, Ints

SAMPLE = 6000  # rows
MOST_COLUMNS, MOST_CATEGORIES = 40, 6
ROWS_PER_CURVE, MOST_CURVES = 50, 60
ROWS_PER_TERM, SURE = 4, 4.0  # a gain must pass this many times its own spread under chance


@dataclass(frozen=True)
class Coded:
    """Standardised columns, and the place of the log's column that each comes from."""

    values: Floats
    owners: Ints

    @classmethod
    def of(cls, values: Floats, categories: Sequence[Any], most: int = MOST_COLUMNS) -> "Coded":
        """A missing value becomes the mean. Only the commonest categories are told apart."""
        parts = [np.empty((len(values), 0))]
        owners: list[int] = []
        for place, (column, words) in enumerate(zip(values.T, categories, strict=True)):
            known = column[~np.isnan(column)]
            if len(owners) >= most or not known.size or not np.ptp(known):
                continue
            if words:
                counts = np.bincount(known.astype(np.int64))
                commonest = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts) - 1, MOST_CATEGORIES)]
                parts.append(1.0 * (column[:, None] == commonest))
            else:
                parts.append(np.where(np.isnan(column), known.mean(), column)[:, None])
            owners += [place] * parts[-1].shape[1]
        joined = np.hstack(parts)
        joined = (joined - joined.mean(axis=0)) / scales_of(joined) if joined.size else joined
        return cls(joined, np.array(owners, np.int64))


def flexible(columns: Floats) -> Floats:
    """Standardised columns with curves of each and of their mixes, as many as the rows can bear."""
    count = min(len(columns) // ROWS_PER_CURVE, MOST_CURVES) if columns.size else 0
    mixes = np.random.default_rng(0).normal(size=(columns.shape[1] + 1, count))
    curves = np.tanh(columns @ mixes[1:] * (2 / len(mixes)) ** 0.5 + mixes[0])
    return np.hstack([columns, np.tanh(2 * columns), curves])


def residuals(inputs: Sequence[Floats], targets: Floats) -> Floats:
    terms = np.hstack([np.ones((len(targets), 1)), *inputs])
    return targets - terms @ np.linalg.solve(terms.T @ terms + 1e-6 * np.eye(terms.shape[1]), terms.T @ targets)


def explained(targets: Floats, by: Sequence[Floats], given: Sequence[Floats] = (), sure: float = SURE) -> Floats:
    """For each target, the share of what `given` leaves that `by` explains, less what chance might."""
    added, known = (sum(part.shape[1] for part in parts) for parts in (by, given))
    if len(targets) < ROWS_PER_TERM * (added + known + 2):
        return np.zeros(targets.shape[1])
    before, after = ((residuals(parts, targets) ** 2).mean(axis=0) for parts in (given, [*given, *by]))
    chance = (added + sure * (2 * added) ** 0.5 + sure**2 / 2) / (len(targets) - known - 1)
    return np.where(before > 1e-4, (1 - after / before.clip(1e-4) - chance).clip(0), 0.0)


def following(states: Floats, actions: Floats, order: Ints, linked: Flags) -> Floats:
    """For each column, how well it is told by the row before it in this order, where the two are `linked`."""
    here, there = order[:-1][linked], order[1:][linked]
    return explained(states[there], [states[here], actions[here]])
