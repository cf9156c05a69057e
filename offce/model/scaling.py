"""Robust scaling: neither a wild cell nor a long tail may flatten the rest of its column."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from offce.common.arrays import thinned
from offce.common.types import Floats
from offce.logs.job import action_names_of, job_of, state_names_of
from offce.logs.log import Log
from offce.policies.for_log import numeric_columns

TAIL = 0.01  # the bulk of a column lies between this quantile and its mirror
WILD = 2.0  # ranges beyond the rest: about 20 standard deviations from a normal's mean
FLAT = 0.25  # interquartile range over standard deviation: 1.35 for a normal, 0.85 for a standard log-normal
FEWEST_VALUES = 100  # a column with fewer distinct values has no shape to go by
QUANTILES = np.linspace(TAIL, 1 - TAIL, 99)

Warp = tuple[float, float]  # the centre and the width of asinh((x - centre) / width)


def warp_of(column: Floats) -> Warp | None:
    """For a column whose tails dwarf its middle, the warp that makes it most nearly normal (Johnson's S_U, 1949)."""
    values = np.unique(thinned(column, 50_000))
    if len(values) < FEWEST_VALUES:
        return None
    quantiles = np.quantile(values, QUANTILES)
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75])
    if upper - lower >= FLAT * quantiles.std():
        return None
    widths = np.geomspace(np.diff(quantiles).min() / 100, upper - lower, 20)
    warps = [(float(centre), float(width)) for centre in (0, values[0], median, values[-1]) for width in widths]
    return max(warps, key=lambda warp: _normality(warped(quantiles, warp)))


def warped(values: Floats, warp: Warp | None) -> Floats:
    return np.arcsinh((values - warp[0]) / warp[1]) if warp else values


def fences_of(column: Floats) -> tuple[float, float]:
    """The least and the greatest value that is not wild: parted from the rest by far more than their whole range.

    The rest grows outwards from the column's bulk, so a long tail is not wild. The bulk leaves out rows at the median,
    so that neither is rare rain among many dry days.
    """
    values, median = np.unique(column), np.quantile(column, 0.5, method="nearest")
    bulk = np.quantile(np.append(column[column != median], median), [TAIL, 1 - TAIL], method="nearest")
    inside, places = (
        np.searchsorted(values, [min(bulk[0], median), max(bulk[1], median)]),
        warped(values, warp_of(column)),
    )
    while True:
        low, high = places[inside]
        reached = np.flatnonzero(np.abs(places - places.clip(low, high)) <= WILD * (high - low))[[0, -1]]
        if (reached == inside).all():
            return float(values[inside[0]]), float(values[inside[1]])
        inside = reached


def winsorised(log: Log) -> tuple[Log, dict[str, int]]:
    """The log with each wild state or continuous action moved to its column's nearest other value; and their counts.

    Rewards stay as they are, since a rare, great loss is part of the mean. So do the columns that formulas read.
    """
    states, next_states, actions = log.states.copy(), log.next_states.copy(), log.actions.copy()
    counts: dict[str, int] = {}
    spared = job_of(log).reads()
    for column in (place for place in numeric_columns(log) if state_names_of(log)[place] not in spared):
        fences = fences_of(np.append(states[:, column], next_states[log.episode_ends & ~log.terminated, column]))
        states[:, column] = states[:, column].clip(*fences)
        if wild := np.count_nonzero(states[:, column] != log.states[:, column]):
            counts[log.state_names[column] if log.state_names else f"state_{column}"] = int(wild)
        next_states[:, column] = next_states[:, column].clip(*fences)
    for column, labels in enumerate(log.action_columns):
        if not labels and action_names_of(log)[column] not in spared:
            actions[:, column] = actions[:, column].clip(*fences_of(actions[:, column].astype(np.float64)))
            if wild := np.count_nonzero(actions[:, column] != log.actions[:, column]):
                counts[log.action_names[column] if log.action_names else f"action_{column}"] = int(wild)
    return (replace(log, states=states, next_states=next_states, actions=actions) if counts else log), counts


def _normality(quantiles: Floats) -> float:
    """The correlation with a normal's quantiles."""
    return float(np.corrcoef(quantiles, ndtri(QUANTILES))[0, 1]) if np.ptp(quantiles) else -1.0
