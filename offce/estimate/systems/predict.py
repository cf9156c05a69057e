"""Off-policy LSTD(λ) on arrays. x solves (A + ridge I) x = b, where

weighted:  z_t = ρ_t (γλ z_{t-1} + φ_t)       A = mean z_t (φ_t - γ φ_{t+1})ᵀ       b = mean z_t r_t
paper:     z_t = γλ ρ_{t-1} z_{t-1} + φ_t     A = mean z_t (φ_t - γ ρ_t φ_{t+1})ᵀ   b = mean z_t ρ_t r_t
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from offce.common.errors import InputError, finite_array
from offce.common.types import Flags, Floats, Ints
from offce.estimate.systems.ratios import RatioTable
from offce.kernels.lanes import LANES
from offce.kernels.solvers import solve_dense
from offce.kernels.traces import add_trace_sums

Form = Literal["weighted", "paper"]
RESIDUAL = 1e-8  # relative to b: above it, a singular system has no solution


@dataclass(frozen=True)
class Steps:
    """Transitions as the kernels take them. A terminal one has zero next features."""

    features: Floats
    next_features: Floats
    rewards: Floats
    decay: Floats
    case: Ints

    def __post_init__(self) -> None:
        for name, array in vars(self).items():  # a feature map may return any layout
            object.__setattr__(self, name, np.ascontiguousarray(array))


def trace_decay(episode_ends: Flags, gamma: float, lam: float) -> Floats:
    return np.where(np.append(True, episode_ends[:-1]), 0.0, gamma * lam)


class TraceSystem:
    """A and b for any ratios. `shares` (n,) weights the steps; unequal shares make sense only with λ = 0."""

    def __init__(self, steps: Steps, shares: Floats, gamma: float, form: Form, ridge: float) -> None:
        self._features, self._decay, self._case, size = steps.features, steps.decay, steps.case, steps.features.shape[1]
        self._offset = ridge * np.eye(size + 1, size)
        if form == "weighted":
            here = steps.features
        else:
            # The paper's trace is φ_t + decay_t z_{t-1} in terms of the weighted z, so one kernel serves both.
            self._offset[:size] += (shares[:, None] * steps.features).T @ steps.features
            here = np.roll(steps.decay[:, None] * steps.features, -1, axis=0)
        self._targets = np.column_stack([here - gamma * steps.next_features, steps.rewards])
        self._targets *= shares[:, None]

    def build(self, ratios: RatioTable) -> Floats:
        """The columns of A and then b: (k + 1, k, LANES)."""
        return self._sums(ratios, self._features, self._targets)

    def _sums(self, ratios: RatioTable, features: Floats, targets: Floats) -> Floats:
        sums = self._offset[..., None].repeat(LANES, axis=2)
        trace = np.zeros(sums.shape[1:], targets.dtype)
        for piece, case, table in ratios.along(self._case):
            add_trace_sums(features[piece], self._decay[piece], case, table, targets[piece], trace, sums)
        return sums

    def solve(self, ratios: RatioTable) -> Floats:
        """x (k, LANES), with NaN where A is singular."""
        return solve_dense(self.build(ratios))

    def build_one(self, ratios: Floats) -> tuple[Floats, Floats]:
        """A and b of a single policy, whose ratios are (cases,)."""
        sums = self._offset.copy()
        add_trace_sums(self._features, self._decay, self._case, ratios, self._targets, np.zeros(len(sums.T)), sums)
        return sums[:-1].T, sums[-1]


def lstd(
    features: ArrayLike,
    next_features: ArrayLike,
    rewards: ArrayLike,
    ratios: ArrayLike,
    *,
    gamma: float,
    lam: float,
    form: Form = "weighted",
    ridge: float = 0.0,
    episode_ends: ArrayLike | None = None,
) -> Floats:
    """Weights x (k,) such that `features @ x` estimates the target policy's value.

    `features` and `next_features` are (n, k), `rewards` and `ratios` (n,). Ratios (m, n) give m solutions (m, k).
    A terminal step has zero next features. The trace restarts after each step that is true in `episode_ends`.
    If the features are linearly dependent, x is the shortest solution.

    >>> offce.lstd([[1.0]], [[1.0]], rewards=[1.0], ratios=[1.0], gamma=0.5, lam=0.0)
    array([2.])
    """
    here, there = finite_array("features", features), finite_array("next_features", next_features)
    gains, weights = finite_array("rewards", rewards), finite_array("ratios", ratios)
    ends = np.zeros(gains.shape, bool) if episode_ends is None else finite_array("episode_ends", episode_ends) != 0
    if here.ndim != 2 or not here.size or there.shape != here.shape:
        raise InputError(f"features and next_features must share a shape (n, k), not {here.shape} and {there.shape}")
    count = len(here)
    for name, shape in (("rewards", gains.shape), ("episode_ends", ends.shape), ("ratios", weights.shape[-1:])):
        if shape != (count,):
            raise InputError(f"{name} must have one entry for each of the {count} rows of features")
    if weights.ndim > 2 or not weights.size or (weights < 0).any():
        raise InputError("ratios must be a vector, or rows of vectors, of numbers that are not negative")
    if not (0 <= gamma <= 1 and 0 <= lam <= 1 and 0 <= ridge < np.inf):
        raise InputError(f"gamma and lam must be in [0, 1] and ridge at least 0, not {gamma}, {lam} and {ridge}")
    if form not in get_args(Form):
        raise InputError(f"form must be 'weighted' or 'paper', not {form!r}")

    steps = Steps(here, there, gains, trace_decay(ends, gamma, lam), np.arange(count))
    system = TraceSystem(steps, np.full(count, 1 / count), gamma, form, ridge)
    rows = np.atleast_2d(weights)
    blocks, systems = len(rows) // LANES, []
    for block in rows[: blocks * LANES].reshape(blocks, LANES, count):
        sums = system.build(RatioTable(partial(_columns_as_rows, block), count)).T
        systems += [(each[:, :-1], each[:, -1]) for each in sums]
    systems += [system.build_one(row) for row in rows[blocks * LANES :]]
    x = np.array([_shortest_solution(*each) for each in systems])
    return x.reshape(*weights.shape[:-1], -1)


def _columns_as_rows(block: Floats, columns: Ints | slice) -> Floats:
    return np.ascontiguousarray(block[:, columns].T)


def _shortest_solution(matrix: Floats, vector: Floats) -> Floats:
    if not (np.isfinite(matrix).all() and np.isfinite(vector).all()):
        raise InputError("the trace overflowed; lower lam, or clip the ratios")
    # Rank is judged after scaling, so that a feature in small units is not mistaken for a dependent one.
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    if np.linalg.matrix_rank(matrix / np.outer(scale, scale)) == len(vector):
        return np.asarray(np.linalg.solve(matrix, vector), np.float64)
    x = np.linalg.lstsq(matrix, vector)[0]
    if np.linalg.norm(matrix @ x - vector) > RESIDUAL * np.linalg.norm(vector):
        raise InputError("A is singular and A x = b has no solution; pass ridge > 0 or lower gamma")
    return np.asarray(x, np.float64)
