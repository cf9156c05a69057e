"""The paper's linearised cart-pole. The state is (x, ẋ, ψ, ψ̇), and w is four gains and a standard deviation."""

import numpy as np

from offce.common.types import Positive
from offce.policies.features import Polynomial
from offce.policies.gaussian import LinearGaussian
from offce.problems.base import Discount
from offce.problems.linear import LinearProblem, LinearSystem
from offce.search.region import Region
from offce.task import Objective, Performance, Task

POLE, CART, LENGTH, FRICTION, GRAVITY, STEP = 0.5, 0.5, 20.5, 0.1, 9.81, 0.1
LEAST_STD = 0.01


class CartPole(LinearProblem):
    """The objective is scale · L(V(s0)). The search starts at the behaviour policy and stays within ±`bound`."""

    unrelated_to_log = frozenset({"gamma", "performance", "scale", "spread", "bound"})

    def __init__(
        self,
        gamma: Discount = 0.1,
        performance: Performance = "identity",
        scale: float = 0.1,
        behaviour: tuple[float, float, float, float, Positive] = (3.684, 3.193, 4.252, 3.401, 5.01),
        spread: Positive = 3.0,
        bound: Positive = 20.0,
    ) -> None:
        # Each acceleration, as a row over (x, ẋ, ψ, ψ̇, a).
        cart = np.array([0, 0, 3 * POLE * GRAVITY, -4 * FRICTION, 4]) / (4 * CART - POLE)
        pole = np.array([0, 0, 3 * (CART + POLE), 3 * FRICTION, -3]) / ((4 * CART - POLE) * LENGTH)
        rates = STEP * np.array([np.eye(5)[1], cart, np.eye(5)[3], pole])
        self.system = LinearSystem(
            drift=np.eye(4) + rates[:, :4],
            push=rates[:, 4:].copy(),
            noise=np.array([0.0, 1.0, 0.0, 0.0]),
            box=np.array([4.0, 5.0, np.pi, 5.0]),
            state_cost=np.array([1.0, 0.0, 4.0, 0.0]),
            action_cost=0.1,
            start=np.array([0.235, 3.581, 2.276, 1.069]),
        )
        self.task = Task(
            gamma,
            Objective(performance, scale, self.system.start[None]),
            LinearGaussian(features=Polynomial.raw(4, constant=False), outputs=1),
            np.array(behaviour),
            Region.around(behaviour, spread, [-bound] * 4 + [LEAST_STD], bound),
            {"default": Polynomial.raw(4, linear=False, quadratic=True)},
        )
