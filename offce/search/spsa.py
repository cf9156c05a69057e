"""Simultaneous perturbation stochastic approximation (Spall 1992), in units of the region's first spread.

g = (J(w + c_k Δ) - J(w - c_k Δ)) / (2 c_k Δ)     w += a_k g     a_k = a / (k + 1 + A)^0.602     c_k = c / (k + 1)^0.101
"""

import numpy as np

from offce.common.types import Count, Floats, Positive
from offce.search.driver import Optimizer
from offce.search.region import Region

STEP_DECAY, PERTURBATION_DECAY = 0.602, 0.101
PILOT_PAIRS = 8


class SPSA(Optimizer):
    """A is a tenth of the expected `steps`. As Spall advises, a is set from a few pilot gradients, so that the first
    move is about `first_move` in each coordinate. No move is longer than `max_move`.
    """

    def __init__(
        self,
        region: Region,
        rng: np.random.Generator,
        *,
        first_move: Positive = 0.1,
        perturbation: Positive = 0.3,
        max_move: Positive = 0.5,
        steps: Count = 1000,
    ) -> None:
        self._region, self._rng, self._w = region, rng, region.mean
        self._first_move, self._perturbation, self._max_move = first_move, perturbation, max_move
        self._stability, self._step = steps / 10, 0
        self._pilot: list[float] = []

    @property
    def w(self) -> Floats:
        return self._w

    def ask(self, limit: int) -> Floats:
        self._direction = self._region.std * self._rng.choice([-1.0, 1.0], self._region.dimension)
        self._reach = self._perturbation / (self._step + 1) ** PERTURBATION_DECAY
        pair = self._region.clip(self._w + np.outer([self._reach, -self._reach], self._direction))
        return pair if limit >= 2 else pair[:0]

    def tell(self, scores: Floats) -> None:
        if not np.isfinite(scores).all():
            return
        slope = float(scores[0] - scores[1]) / (2 * self._reach)
        if len(self._pilot) < PILOT_PAIRS:
            self._pilot += [abs(slope)] if slope else []
            return
        gain = self._first_move * ((1 + self._stability) / (self._step + 1 + self._stability)) ** STEP_DECAY
        move = np.clip(gain * slope / np.mean(self._pilot), -self._max_move, self._max_move)
        self._w = self._region.clip(self._w + move * self._direction)
        self._step += 1
