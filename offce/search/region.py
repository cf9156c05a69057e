"""Where a search starts and where it may go."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from offce.common.errors import InputError, finite_array
from offce.common.types import Floats


@dataclass(frozen=True)
class Region:
    """The first Gaussian N(mean, diag(std²)) and the box [low, high]. Each array has shape (d,)."""

    mean: Floats
    std: Floats
    low: Floats
    high: Floats

    @classmethod
    def around(cls, mean: ArrayLike, std: ArrayLike, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> "Region":
        """Check the parts, and repeat any that is a single number."""
        centre = np.atleast_1d(finite_array("mean", mean))
        if centre.ndim != 1 or not centre.size:
            raise InputError(f"mean must be a vector with at least one entry, not an array of shape {centre.shape}")
        parts = []
        for name, part in (("std", finite_array("std", std)), ("the lower bound", low), ("the upper bound", high)):
            try:
                parts.append(np.broadcast_to(np.asarray(part, dtype=np.float64), centre.shape).copy())
            except (TypeError, ValueError):
                raise InputError(f"{name} must be one number, or {centre.size} like mean") from None
        region = cls(centre, *parts)
        if not (region.std > 0).all():
            raise InputError("std must be positive")
        if not (region.low < region.high).all():
            raise InputError("each lower bound must be below its upper bound")
        if not np.array_equal(region.clip(centre), centre):
            raise InputError("the search's first mean lies outside its bounds; move it or widen them")
        return region

    @property
    def dimension(self) -> int:
        return len(self.mean)

    def clip(self, w: Floats) -> Floats:
        return np.minimum(np.maximum(w, self.low), self.high)
