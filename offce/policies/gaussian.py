"""Linear-Gaussian policies over continuous actions."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from offce.logs.log import Log
from offce.policies.base import PolicyClass, Ratios
from offce.types import Count, Floats


class LinearGaussian(PolicyClass):
    """a ~ N(gains @ features(s), diag(std²)), clipped to `limits` (a low and a high for each output) if given.

    w holds the gains row by row, then each output's `spread`.
    """

    kind: Literal["gaussian"] = "gaussian"
    outputs: Count
    spread: Literal["std", "variance"] = "std"
    limits: tuple[tuple[float, float], ...] | None = None

    @model_validator(mode="after")
    def _limits_fit(self) -> Self:
        if self.limits is not None and len(self.limits) != self.outputs:
            raise ValueError("limits must have a low and a high for each output")
        return self

    @property
    def dimension(self) -> int:
        return self.outputs * (self.features.size + 1)

    def split(self, w: Floats) -> tuple[Floats, Floats]:
        """Gains (..., outputs, k) and standard deviations (..., outputs), from w (..., d)."""
        spreads = np.abs(w[..., -self.outputs :])
        gains = w[..., : -self.outputs].reshape(*w.shape[:-1], self.outputs, -1)
        return gains, spreads if self.spread == "std" else np.sqrt(spreads)

    def sample(self, w: Floats, states: Floats, rng: np.random.Generator) -> Floats:
        gains, std = self.split(w)
        actions = self.features(states) @ gains.T + std * rng.standard_normal((len(states), self.outputs))
        return actions if self.limits is None else np.clip(actions, *np.array(self.limits).T)

    def log_densities(self, features: Floats, actions: Floats, candidates: Floats) -> Floats:
        """(transitions, candidates), for features (transitions, k) and actions (transitions, outputs)."""
        gains, std = self.split(candidates)
        total = np.zeros((len(features), len(candidates)))
        for output in range(self.outputs):
            errors = (features @ gains[:, output].T - actions[:, output, None]) / std[:, output]
            total += errors * errors
        return np.asarray(-0.5 * total - np.log(std * math.sqrt(2 * math.pi)).sum(axis=1))

    def ratios(self, log: Log) -> Ratios:
        assert log.log_propensities is not None
        features, actions = self.features(log.states), np.asarray(log.actions, np.float64)
        behaviour = log.log_propensities[:, None]
        return Ratios(np.arange(len(log)), lambda w: np.exp(self.log_densities(features, actions, w) - behaviour))
