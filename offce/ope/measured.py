"""The evidence on a limited or tracked quantity, for all candidates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from offce.common.types import Flags, Floats
from offce.logs.job import Measure
from offce.ope.evidence import Evidence

ROUNDING = 1e-9  # of the limit


@dataclass(frozen=True)
class Measured:
    """The `evidence` is on the mean slack from the `centre`, times the `horizon`. A policy's mean is in its `range`."""

    measure: Measure
    centre: float
    logged: float
    horizon: float
    range: tuple[float, float]
    evidence: Evidence

    def mean(self, slack: float) -> float:
        """Of the quantity itself, from a figure of the evidence."""
        mean = self.centre - self.measure.sign * slack / self.horizon
        return float(np.clip(0.0 if abs(mean) < ROUNDING * abs(self.centre) else mean, *self.range))

    def kept(self, confidence: float) -> Flags:
        return self.evidence.bootstrap.lower(confidence) >= self._least

    @property
    def likely(self) -> Flags:
        return self.evidence.gains >= self._least

    @property
    def chances(self) -> Floats:
        """Of keeping the limit, by the normal approximation."""
        return ndtr((self.evidence.gains - self._least) / (self.evidence.errors + 1e-300))

    @property
    def log_keeps(self) -> bool:
        return self.measure.sign * (self.centre - self.logged) * self.horizon >= self._least

    @property
    def _least(self) -> float:
        return -ROUNDING * self.horizon * (abs(self.centre) or 1.0)
