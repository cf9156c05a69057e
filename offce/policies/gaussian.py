"""Linear-Gaussian policies over continuous actions."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from offce.common.types import Array, Count, Floats, Ints
from offce.logs.log import Log
from offce.policies.base import PolicyClass, Ratios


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
        if self.limits is not None and (len(self.limits) != self.outputs or any(a > b for a, b in self.limits)):
            raise ValueError("limits must have a low and a high for each output, in that order")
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
        return self.clipped(self.features(states) @ gains.T + std * rng.standard_normal((len(states), self.outputs)))

    def normal(self, w: Floats, states: Floats) -> tuple[Floats, Floats]:
        gains, std = self.split(w)
        return self.clipped(self.features(states) @ gains.T), np.tile(std, (len(states), 1))

    def clipped(self, actions: Array) -> Array:
        return actions if self.limits is None else actions.clip(*np.array(self.limits).T)

    def log_densities(self, features: Floats, actions: Floats, w: Floats) -> Floats:
        """(transitions,), for features (transitions, k) and actions (transitions, outputs)."""
        gains, std = self.split(w)
        return -0.5 * (((actions - features @ gains.T) / std) ** 2).sum(axis=1) - _log_normaliser(std)

    def ratios(self, log: Log) -> Ratios:
        from offce.kernels.ratios import gaussian_log_ratios  # applying a saved policy should not wait for Numba

        assert log.log_propensities is not None
        facts = np.column_stack([self.features(log.states), log.actions, log.log_propensities]).astype(np.float64, "C")

        def table(candidates: Floats, wanted: Ints | slice) -> Floats:
            gains, std = self.split(candidates)
            by_lane = np.ascontiguousarray(gains.transpose(1, 2, 0)), np.ascontiguousarray(1 / std.T)
            logs = gaussian_log_ratios(facts[wanted], *by_lane, _log_normaliser(std)[None])
            return np.exp(logs, out=logs)

        return Ratios(np.arange(len(log)), table)


def _log_normaliser(std: Floats) -> Floats:
    return np.log(std * math.sqrt(2 * math.pi)).sum(axis=-1)
