"""The default search on a plain Python function."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from offce.common.errors import InputError
from offce.common.types import Floats
from offce.search.cross_entropy import CrossEntropy
from offce.search.driver import search
from offce.search.region import Region


@dataclass(frozen=True)
class Maximum:
    """`value` is f(w). `evaluations` counts the calls of f, and `nonfinite_scores` those that gave NaN or ±inf."""

    w: Floats
    value: float
    stop_reason: str
    evaluations: int
    nonfinite_scores: int


def maximize(
    f: Callable[[Floats], float],
    mean: ArrayLike,
    std: ArrayLike,
    *,
    budget: int = 20_000,
    seed: int = 0,
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
) -> Maximum:
    """Maximise f from N(mean, diag(std²)) in at most `budget` calls, within `bounds` = (low, high).

    Only the order of f's values matters. `stop_reason` is budget, converged, plateau, diverged or no_finite_score.
    The answer is the search's last mean or, if f is not finite there, the best point seen.

    >>> offce.maximize(lambda w: -((w - 3) ** 2).sum(), mean=[0, 0], std=1).w.round(3)
    array([3., 3.])
    """
    for name, number, least in (("budget", budget, 1), ("seed", seed, 0)):
        if not isinstance(number, Integral) or number < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {number!r}")

    def score(w: Floats) -> float:
        value = np.asarray(f(w.copy()))
        if value.size != 1 or value.dtype.kind not in "biuf":
            raise InputError(f"f must return one real number, but returned {value.tolist()!r:.60}")
        return float(value.item())

    optimizer = CrossEntropy(Region.around(mean, std, *bounds), np.random.default_rng(seed))
    found = search(optimizer, lambda candidates, _: np.array([score(w) for w in candidates]), budget - 1)
    w, value = found.w, score(found.w)
    nonfinite = found.nonfinite_scores + (not np.isfinite(value))
    if not np.isfinite(value) and found.best_w is not None:
        w, value = found.best_w, found.best_score
    return Maximum(w, value, found.stop_reason, found.evaluations + 1, nonfinite)
