"""Systems that serve people."""

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from offce.common.types import Array, Flags, Floats
from offce.problems.field.system import System, stacked, wave


class Warehouse(System):
    """Orders take three days, demand follows the week and a slow trend, and the buyer keeps too much in stock."""

    columns, labels, gamma = ("stock", "due_tomorrow", "due_later", "weekday", "trend"), tuple(range(25)), 0.97
    words = {"weekday": ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")}
    demand = np.array([5.6, 5.6, 6.4, 8.0, 11.2, 13.6, 5.6])

    def start(self, count: int, rng: Generator) -> Floats:
        return stacked(20, 8, 8, rng.integers(7, size=count), 0)

    def step(self, states: Floats, actions: Array, rng: Generator) -> tuple[Floats, Floats, Flags | bool]:
        stock, tomorrow, later, weekday, trend = states.T
        balance = stock - rng.poisson(self.demand[weekday.astype(int)] * np.exp(trend))
        left, short = balance.clip(0), (-balance).clip(0)
        following = stacked(left + tomorrow, later, actions, (weekday + 1) % 7, rng.normal(0.95 * trend, 0.09))
        return following, 2 * (stock - left) - 0.35 * left - short, False

    def usual(self, states: Floats, exploration: float, rng: Generator) -> Array:
        return rng.normal(33.2 - 0.6 * states[:, :3].sum(axis=1), 3 * exploration)

    def tuned(self, states: Floats) -> Array:
        aim = 39.5 + 29.88 * states[:, 4] - ((6.9 + 5.95j) * wave(states[:, 3], 7)).real
        return 0.825 * (aim - states[:, :3].sum(axis=1))


class Ward(System):
    """The sicker get more of a drug that works on those with a marker and harms kidneys. Going home earns 1."""

    columns = "severity", "kidney", "age", "weight", "marker", "pulse", "pressure", "day"
    labels, gamma, longest_episode = ("none", "low", "medium", "high"), 1.0, 12

    def start(self, count: int, rng: Generator) -> Floats:
        age, weight = rng.normal(62, 14, count), rng.normal(78, 14, count)
        severity, kidney = rng.normal(2.2, 0.6, count), rng.normal((62 - age) / 40, 0.8)
        return stacked(severity, kidney, age, weight, rng.integers(2, size=count), *self._signs(severity, rng), 0)

    def step(self, states: Floats, actions: Array, rng: Generator) -> tuple[Floats, Floats, Flags | bool]:
        severity, kidney, age, weight, marker, *_, day = states.T
        dose = 78 * actions / weight
        relief, strain = (0.12 + 0.38 * marker) * dose**0.5, 0.15 * (-0.5 - kidney).clip(0)
        severity, kidney = (
            rng.normal(severity + 0.1 + strain - relief, 0.3),
            rng.normal(kidney + 0.05 - dose**2 / 25, 0.1),
        )
        danger = 0.8 * severity + 1.1 * (-kidney).clip(0) + (age - 62) / 30 - 5.5
        lives, leaves = rng.random(len(states)) >= expit(danger), (severity < 0.3) | (day == 11)
        following = stacked(severity, kidney, age, weight, marker, *self._signs(severity, rng), day + 1)
        return following, 1.0 * (lives & leaves), leaves | ~lives

    def usual(self, states: Floats, exploration: float, rng: Generator) -> Array:
        return rng.normal(0.2 + 0.75 * states[:, 0], 0.8 * exploration)

    def tuned(self, states: Floats) -> Array:
        return 1.4528 + states[:, [0, 1, 4]] @ [-0.0114, 0.333, 1.02]

    @staticmethod
    def _signs(severity: Floats, rng: Generator) -> tuple[Floats, Floats]:
        return rng.normal(75 + 9 * severity, 8), rng.normal(120, 15, len(severity))


class Offers(System):
    """Each customer gets one offer. Which pays depends on thresholds and products, under heavy noise."""

    columns = ("spend", "visits", "tenure", "segment", *(f"score_{number}" for number in range(8)))
    words = {"segment": ("student", "family", "retired")}
    labels, gamma, longest_episode = ("none", "coupon", "bundle", "call"), 0.0, 1

    def start(self, count: int, rng: Generator) -> Floats:
        habits = rng.lognormal(4, 1, count), rng.poisson(4, count), rng.exponential(24, count)
        return stacked(*habits, rng.integers(3, size=count), *rng.standard_normal((8, count)))

    def step(self, states: Floats, actions: Array, rng: Generator) -> tuple[Floats, Floats, Flags | bool]:
        anyway = np.log(states[:, 0]) + np.sin(2 * states[:, 6]) + 2 * rng.standard_t(5, len(states))
        return states, anyway + np.choose(actions, self._uplifts(states).T), True

    def usual(self, states: Floats, exploration: float, rng: Generator) -> Array:
        return self.now_and_then(1 * (states[:, 0] > 80), 0.6 * exploration, rng)

    def tuned(self, states: Floats) -> Array:
        return self._uplifts(states).argmax(axis=1)

    @staticmethod
    def _uplifts(states: Floats) -> Floats:
        spend, visits, tenure, segment, first, second = states[:, :6].T
        coupon, call = np.where((visits < 3) & (tenure > 8), 1.7, -0.8), np.where(spend > 150, 1.8, -1.2)
        return stacked(0, coupon, 1.2 * (first * second + (segment == 1)) - 0.5, call)
