"""LSTD with many features, at nearly twice the speed and to the same answer.

Forming A costs n k² and is done in single precision, on orthonormal features so that little is lost. The residual
b - A x costs only n k, since it needs no A: it is Σ z_t (r_t - d_t·x). So x is corrected by residuals in double
precision until it stops moving. A candidate for which it does not stop is solved in double precision throughout.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from offce.common.types import Floats
from offce.estimate.systems.predict import Form, Steps, TraceSystem
from offce.estimate.systems.ratios import MOST_HELD, RatioTable
from offce.kernels.lanes import LANES
from offce.kernels.solvers import factorise, substitute
from offce.kernels.traces import trace_residuals

MIN_FEATURES, STEPS_PER_FEATURE = 10, 50
MAX_CORRECTIONS = 4
TOLERANCE = 1e-10  # for the next correction relative to x, were it to shrink as the last one did
INDEPENDENCE = 1e-10  # the least eigenvalue of the features' correlations


def trace_system(steps: Steps, shares: Floats, gamma: float, form: Form, ridge: float) -> TraceSystem:
    """Whichever is quicker on these steps."""
    count, size = steps.features.shape
    if size >= MIN_FEATURES and STEPS_PER_FEATURE * size <= count <= MOST_HELD:
        basis = orthonormal_basis(steps.features, shares)
        if basis is not None:
            return RefinedSystem(steps, shares, gamma, form, ridge, basis)
    return TraceSystem(steps, shares, gamma, form, ridge)


def orthonormal_basis(features: Floats, shares: Floats) -> Floats | None:
    """T such that features @ T are orthonormal, unless some feature nearly repeats the others."""
    gram = (shares[:, None] * features).T @ features
    scale = np.sqrt(gram.diagonal())
    if not (scale.all() and np.isfinite(gram).all()):
        return None
    sizes, axes = np.linalg.eigh(gram / np.outer(scale, scale))
    return axes / np.outer(scale, np.sqrt(sizes)) if sizes[0] > INDEPENDENCE else None


class RefinedSystem(TraceSystem):
    def __init__(self, steps: Steps, shares: Floats, gamma: float, form: Form, ridge: float, basis: Floats) -> None:
        turned = replace(steps, features=steps.features @ basis, next_features=steps.next_features @ basis)
        super().__init__(turned, shares, gamma, form, 0.0)
        self._offset[:-1] += ridge * basis.T @ basis
        self._basis = basis
        with np.errstate(over="ignore"):  # rewards beyond single precision never settle
            self._rough: Any = self._features.astype(np.float32), self._targets.astype(np.float32)

    def solve(self, ratios: RatioTable) -> Floats:
        factors = self._sums(ratios, *self._rough)
        swaps = factorise(factors)
        x, settled = substitute(factors, swaps, factors[-1]), np.zeros(LANES, bool)
        last = size = np.abs(x).sum(axis=0)
        for _ in range(MAX_CORRECTIONS):
            residuals = trace_residuals(self._features, self._decay, self._case, ratios.whole(), self._targets, x)
            step = substitute(factors, swaps, residuals - self._offset[:-1] @ x)
            x, moved = np.where(settled, x, x + step), np.abs(step).sum(axis=0)
            settled |= (moved * moved <= TOLERANCE * size * last) & (moved < np.inf)
            if settled.all():
                return self._basis @ x
            last = moved
        return self._basis @ np.where(settled, x, super().solve(ratios))
