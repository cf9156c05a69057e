"""What a slow cause that is not logged, and that moves both actions and outcomes, adds to an estimated gain.

A row's tilt is how far chance took its action towards the policy's, and its error is how much better the step went than
was expected. The mean of their product is a gain. If the state holds all that matters, tilts are pure chance: they owe
nothing to the errors of other rows.
"""

import numpy as np
import scipy

from offce.common.types import Floats
from offce.verdicts.fading import fading_sums

NEAR, FAR = 9, 30  # rows
FADING = 2.0  # such a cause changes even over those rows, so they show only a part of it


def drift_bias(tilts: Floats, errors: Floats, history: int = 0) -> float:
    """The larger of two readings. In a `history`, each earlier action can be mistaken for a cause as well."""
    tilts, errors = tilts - tilts.mean(), errors - errors.mean()
    near_tilts, near_errors = (each - scipy.ndimage.uniform_filter1d(each, NEAR) for each in (tilts, errors))
    slope = near_tilts @ near_errors / (near_tilts @ near_tilts or 1.0)
    lost_among_neighbours = np.mean(tilts * (errors - slope * tilts))
    foretold_by_the_past = np.mean(tilts * fading_sums(np.append(0.0, errors[:-1]) / FAR, 1 - 1 / FAR))
    return float(max(lost_among_neighbours, FADING * (history + 1) * foretold_by_the_past))
