"""Discounted sums along a series."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from offce.common.types import Floats


def fading_sums(values: Floats, decay: float) -> Floats:
    """y[t] = values[t] + decay y[t - 1], as a banded solve: scipy.signal's filter takes a second to import."""
    return dtbtrs(np.full((2, len(values)), -decay, order="F"), values, uplo="L", diag="U")[0]
