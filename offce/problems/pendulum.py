"""The linearised N-link pendulum. The state is N angles and their rates; w is the gains, then N variances."""

from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from offce.common.errors import InputError
from offce.common.types import Positive
from offce.policies.features import Polynomial
from offce.policies.gaussian import LinearGaussian
from offce.problems.base import Discount
from offce.problems.linear import LinearProblem, LinearSystem
from offce.search.region import Region
from offce.task import Objective, Performance, Task

GRAVITY, STEP = 9.8, 0.1
LEAST_VARIANCE = 1e-4
FAR = 1e3  # the box when not `clipped`: no stable policy comes near it, and an unstable one stays finite
PRINTED_START = np.array([[-1.515, -2.437, -1.386, -3.041, 0.001], [4.510, 0.691, 1.450, 3.241, 3.535]])
PRINTED_GAINS = np.array(
    [
        [5.794, 4.843, 6.031, 6.640, 8.661, 5.660, 3.781, 3.391, 5.725, 1.337],
        [2.000, 5.014, 6.500, 3.424, 3.463, 3.437, 2.989, 3.696, 2.929, 4.677],
        [6.230, 2.306, 6.600, 5.937, 4.430, 7.275, 4.756, 4.153, 3.205, 8.009],
        [4.500, 2.796, 8.379, 5.045, 3.000, 7.417, 6.417, 5.761, 3.631, 3.609],
        [6.145, 7.000, 4.252, 3.617, 4.233, 5.755, 6.760, 3.196, 8.651, 5.602],
    ]
)


class Pendulum(LinearProblem):
    """The defaults are the paper's. The start state is the paper's, repeated for more links, times `start_scale`.

    The `printed` behaviour policy is for five links. The `riccati` one is optimal for the cost `behaviour_effort` |a|²
    on top of the problem's own, with no discount, so it is stable but sluggish.
    """

    unrelated_to_log = frozenset({"gamma", "performance", "scale", "spread", "bound"})

    def __init__(
        self,
        links: Annotated[int, Ge(1), Le(12)] = 5,
        mass: Positive = 1.5,
        length: Positive = 10.0,
        noise_variance: Positive = 1.0,
        action_cost: Annotated[float, Ge(0)] = 0.0,
        clipped: bool = True,
        start_scale: float = 1.0,
        gamma: Discount = 0.1,
        performance: Performance = "identity",
        scale: float = 0.1,
        behaviour: Literal["printed", "riccati"] = "printed",
        behaviour_effort: Positive = 1.0,
        behaviour_variance: Positive = 5.0,
        spread: Positive = 3.0,
        bound: Positive = 20.0,
    ) -> None:
        if behaviour == "printed" and links != len(PRINTED_GAINS):
            raise InputError("the printed behaviour policy is for 5 links; add problem.behaviour=riccati")
        carried = links - np.arange(links)  # how many poles each joint carries
        inverse_mass = np.linalg.inv(length**2 * mass * np.minimum.outer(carried, carried))
        toppling, one = inverse_mass * (GRAVITY * length * mass * carried), np.eye(links)
        self.system = LinearSystem(
            drift=np.block([[one, STEP * one], [STEP * toppling, one]]),
            push=np.vstack([0 * one, STEP * inverse_mass]),
            noise=np.full(2 * links, noise_variance**0.5),
            box=np.repeat([np.pi, 5.0] if clipped else [FAR, FAR], links),
            state_cost=np.repeat([1.0, 0.0], links),
            action_cost=action_cost,
            start=start_scale * PRINTED_START[:, np.arange(links) % 5].ravel(),
        )
        gains = (
            PRINTED_GAINS if behaviour == "printed" else self.system.riccati_gains(1.0, action_cost + behaviour_effort)
        )
        w = np.append(gains, np.full(links, behaviour_variance))
        self.task = Task(
            gamma,
            Objective(performance, scale, self.system.start[None]),
            LinearGaussian(features=Polynomial.raw(2 * links, constant=False), outputs=links, spread="variance"),
            w,
            Region.around(w, spread, [-bound] * gains.size + [LEAST_VARIANCE] * links, bound),
            {"default": Polynomial.raw(2 * links, linear=False, quadratic=True)},
        )
