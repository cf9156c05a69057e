"""What a slow cause that is not logged, and that moves both actions and outcomes, adds to an estimated gain."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from offce.common.types import Floats

WINDOW = 9  # rows, over which such a cause is taken to stay much the same


def drift_bias(tilts: Floats, errors: Floats) -> float:
    """The mean of tilts × errors, less what it would be if each row were compared only with its neighbours.

    A row's tilt is how far chance took its action towards the policy's, and its error is how much better the step went
    than was expected. If the state holds all that matters, the two comparisons agree.
    """
    tilts, errors = tilts - tilts.mean(), errors - errors.mean()
    near_tilts, near_errors = (each - uniform_filter1d(each, WINDOW) for each in (tilts, errors))
    slope = near_tilts @ near_errors / (near_tilts @ near_tilts or 1.0)
    return float(np.mean(tilts * (errors - slope * tilts)))
