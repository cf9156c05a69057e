"""Feature maps: states (n, d) to features (n, k). Their fields are what a policy file stores."""

from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from offce.types import Count, Floats, Positive


class Stored(BaseModel):
    """Immutable, checked on creation, and written to JSON field by field."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class FeatureMap(Stored):
    @property
    @abstractmethod
    def inputs(self) -> int | None:
        """d, or None if any will do."""

    @abstractmethod
    def __call__(self, states: Floats) -> Floats: ...

    @property
    def size(self) -> int:
        """k."""
        return int(self(np.zeros((0, self.inputs or 1))).shape[1])


class Constant(FeatureMap):
    """The single feature 1."""

    kind: Literal["constant"] = "constant"

    @property
    def inputs(self) -> None:
        return None

    def __call__(self, states: Floats) -> Floats:
        return np.ones((len(states), 1))


class OneHot(FeatureMap):
    """For one whole-numbered state in first, first + 1, ... Any other state has all features 0."""

    kind: Literal["one_hot"] = "one_hot"
    count: Count
    first: int = 0

    @property
    def inputs(self) -> int:
        return 1

    def __call__(self, states: Floats) -> Floats:
        return (states == self.first + np.arange(self.count)).astype(np.float64)


class RadialBasis(FeatureMap):
    """exp(-|s - centre|² / (2 width²)) for each centre, after a leading 1 if `constant`."""

    kind: Literal["rbf"] = "rbf"
    centres: tuple[tuple[float, ...], ...]
    width: Positive
    constant: bool = False

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if len({len(centre) for centre in self.centres}) != 1:
            raise ValueError("there must be centres, all of one length")
        return self

    @property
    def inputs(self) -> int:
        return len(self.centres[0])

    @classmethod
    def spread(cls, extent: float, count: int) -> Self:
        """Centres at the middles of `count` equal parts of [0, extent]; the width is half a part."""
        part = extent / count
        return cls(centres=tuple(((i + 0.5) * part,) for i in range(count)), width=part / 2)

    def __call__(self, states: Floats) -> Floats:
        columns = [
            np.exp(-((states - centre) ** 2).sum(axis=1) / (2 * self.width**2)) for centre in np.array(self.centres)
        ]
        return np.column_stack([np.ones(len(states)), *columns] if self.constant else columns)


class Polynomial(FeatureMap):
    """Of u = (s - shift) / scale: 1 if `constant`; each u_i if `linear`; each u_i u_j, i ≤ j, if `quadratic`."""

    kind: Literal["polynomial"] = "polynomial"
    shift: tuple[float, ...]
    scale: tuple[Positive, ...]
    constant: bool = True
    linear: bool = True
    quadratic: bool = False

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if len(self.shift) != len(self.scale):
            raise ValueError("shift and scale must have the same length")
        return self

    @property
    def inputs(self) -> int:
        return len(self.shift)

    @classmethod
    def raw(cls, dimension: int, **terms: bool) -> Self:
        return cls.model_validate({"shift": [0.0] * dimension, "scale": [1.0] * dimension, **terms})

    @classmethod
    def standardised(cls, states: Floats, **terms: bool) -> Self:
        scale = np.where(np.ptp(states, axis=0) > 0, states.std(axis=0), 1.0)
        return cls.model_validate({"shift": states.mean(axis=0).tolist(), "scale": scale.tolist(), **terms})

    def __call__(self, states: Floats) -> Floats:
        units = (states - np.array(self.shift)) / np.array(self.scale)
        blocks = [np.ones((len(units), 1))] if self.constant else []
        if self.linear:
            blocks.append(units)
        if self.quadratic:
            blocks.append(pair_products(units))
        return np.hstack(blocks)


Features = Annotated[Constant | OneHot | RadialBasis | Polynomial, Field(discriminator="kind")]


def pair_products(rows: Floats) -> Floats:
    """u_i u_j for i ≤ j, in the order (0, 0), (0, 1), ..., (1, 1), ..."""
    first, second = np.triu_indices(rows.shape[1])
    return rows[:, first] * rows[:, second]
