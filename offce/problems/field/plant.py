"""Machines and processes."""

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from offce.common.types import Array, Flags, Floats
from offce.problems.field.system import System, stacked


class Maintenance(System):
    """A machine is serviced by its age. Wear is hidden: two sensors show it, and twelve show nothing."""

    columns = ("age", "vibration", "temperature", *(f"sensor_{number}" for number in range(12)))
    labels = "run", "service"

    def start(self, count: int, rng: Generator) -> Floats:
        return self._measured(np.zeros(count), np.zeros(count), rng)

    def step(self, states: Floats, actions: Array, rng: Generator) -> tuple[Floats, Floats, Flags | bool]:
        age, wear, serviced = states[:, 0], states[:, -1], actions == 1
        failed = ~serviced & (2 * rng.random(len(states)) < expit(9 * wear - 11.7))
        runs_on = ~(serviced | failed)
        following = self._measured(runs_on * (age + 1), runs_on * (wear + rng.gamma(0.25, 0.16, len(states))), rng)
        return following, 1 - wear / 2 - 8 * serviced - 60 * failed, False

    def usual(self, states: Floats, exploration: float, rng: Generator) -> Array:
        return 1 * (rng.random(len(states)) < 0.01 * exploration + expit((states[:, 0] - 28) / 3) / 4)

    def tuned(self, states: Floats) -> Array:
        age, vibration, temperature = states[:, :3].T
        return 1 * (np.log(vibration) + 0.0512 * (temperature - 60) + 0.0016 * age > 1.4)

    @staticmethod
    def _measured(age: Floats, wear: Floats, rng: Generator) -> Floats:
        idle = rng.standard_normal((12, len(age)))
        return stacked(age, rng.lognormal(wear, 0.08), rng.normal(60 + 15 * wear, 2), *idle, wear)


class Reactor(System):
    """A stirred tank is run too cool and too slowly. Heat speeds the reaction, and more heat spoils the product."""

    columns, gamma = ("reagent", "product", "temperature", "feed"), 0.95
    limits = {"flow": (0.1, 1.0), "cooling": (0.0, 1.0)}

    def start(self, count: int, rng: Generator) -> Floats:
        return stacked(0.5, 0.3, 335, rng.normal(1, 0.15, count))

    def step(self, states: Floats, actions: Array, rng: Generator) -> tuple[Floats, Floats, Flags | bool]:
        tank, feed, (flow, cooling) = states[:, :3].T, states[:, 3], actions.T
        for _ in range(4):
            reagent, product, temperature = tank
            reaction = 0.6 * reagent * (speed := np.exp(np.minimum(temperature - 340, 36) / 18))
            warming = flow * (325 - temperature) + 90 * reaction + cooling * (300 - temperature)
            rates = flow * (feed - reagent) - reaction, reaction - (0.08 * speed**2 + flow) * product, warming
            tank = tank + 0.1 * np.array(rates)
        following = stacked(*tank[:2], rng.normal(tank[2], 0.4), rng.normal(0.05 + 0.95 * feed, 0.05))
        return following, flow * (10 * tank[1] - 2.6) - 0.8 * cooling, False

    def usual(self, states: Floats, exploration: float, rng: Generator) -> Array:
        return rng.normal(stacked(0.45, 0.35 + 0.03 * (states[:, 2] - 338)), 0.15 * exploration)

    def tuned(self, states: Floats) -> Array:
        _, product, temperature, feed = states.T
        return stacked(0.4076 + 0.546 * feed + 0.191 * product, 0.705 + 0.0918 * (temperature - 355))


class Pipeline(System):
    """A valve takes three steps to act, and the log shows only the error, not what is on its way."""

    columns, limits, gamma = ("error",), {"valve": (-2.0, 2.0)}, 0.95

    def start(self, count: int, rng: Generator) -> Floats:
        return np.zeros((count, 4))

    def step(self, states: Floats, actions: Array, rng: Generator) -> tuple[Floats, Floats, Flags | bool]:
        error, newest, middle, oldest = states.T
        error, valve = rng.normal(0.95 * error + oldest / 2, 0.25), actions[:, 0]
        return stacked(error, valve, newest, middle), -(error**2 + 0.02 * valve**2), False

    def usual(self, states: Floats, exploration: float, rng: Generator) -> Array:
        return rng.normal(-0.6 * states[:, 0], 0.2 * exploration)

    def tuned(self, states: Floats) -> Array:
        return states @ [-1.34, -0.746, -0.736, -0.76]
