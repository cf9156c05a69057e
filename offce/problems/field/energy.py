"""Systems that follow the hours of the day."""

import numpy as np
from numpy.random import Generator

from offce.common.types import Array, Flags, Floats
from offce.problems.field.system import System, stacked, wave


class Heating(System):
    """A thermostat holds an office at 21 degrees all night, though only cold working hours and dear power cost."""

    columns, limits = ("room", "wall", "outside", "hour"), {"heat": (0.0, 1.0)}
    tariff = np.repeat([0.6, 1.2, 3.0, 1.2], [6, 10, 5, 3])

    def start(self, count: int, rng: Generator) -> Floats:
        return stacked(20, 16, rng.normal(5, 3, count), rng.integers(24, size=count))

    def step(self, states: Floats, actions: Array, rng: Generator) -> tuple[Floats, Floats, Flags | bool]:
        (room, wall, outside, hour), heat = states.T, actions[:, 0]
        draught, weather = rng.standard_normal((2, len(states)))
        following = stacked(
            0.71 * room + 0.25 * wall + 0.04 * outside + 4 * heat + 0.15 * draught,
            0.06 * room + 0.92 * wall + 0.02 * outside,
            0.2 + 0.96 * outside + 0.7 * wave(hour - 9, 24).real + 0.5 * weather,
            (hour + 1) % 24,
        )
        chill = np.where((hour >= 7) & (hour <= 16), (20 - following[:, 0]).clip(0), 0.0)
        return following, -self.tariff[hour.astype(int)] * heat - 0.6 * chill**2, False

    def usual(self, states: Floats, exploration: float, rng: Generator) -> Array:
        return 4.6 - 0.2 * states[:, 0] + rng.normal(0, 0.2 * exploration, len(states))

    def tuned(self, states: Floats) -> Array:
        room, wall, _, hour = states.T
        return 0.522 + 0.27 * (np.where(hour <= 15, 20.9, 8.29) - room) - 0.0802 * (wall - 16)


class Battery(System):
    """A timer fills a battery at night and empties it in the evening, and misses the spikes in the price."""

    columns, labels = ("charge", "price", "hour"), ("discharge", "hold", "charge")
    timer = np.repeat([2, 1, 0, 1], [6, 10, 6, 2])
    capacity, efficiency, wear = 6, 0.93, 1.5

    def start(self, count: int, rng: Generator) -> Floats:
        return stacked(2, 50, rng.integers(24, size=count), 0)

    def step(self, states: Floats, actions: Array, rng: Generator) -> tuple[Floats, Floats, Flags | bool]:
        charge, price, hour, excess = states.T
        flow = (actions - 1).clip(-charge, self.capacity - charge)
        bill = price * flow / self.efficiency ** np.sign(flow) + self.wear * np.abs(flow)
        hour, excess = (hour + 1) % 24, rng.normal(0.75 * excess, 0.22)
        daily = 0.25 * wave(hour - 10, 24).imag + 0.12 * wave(hour - 4, 12).imag
        return stacked(charge + flow, 50 * np.exp(daily + excess), hour, excess), -bill, False

    def usual(self, states: Floats, exploration: float, rng: Generator) -> Array:
        return self.now_and_then(self.timer[states[:, 2].astype(int)], 0.25 * exploration, rng)

    def tuned(self, states: Floats) -> Array:
        charge, price, hour, _ = states.T
        felt = price + 3.58 * (charge - 3) + ((10.5 + 7.7j) * wave(hour, 24) + (5.36j - 3.05) * wave(hour, 12)).real
        return 2 - np.digitize(felt, [43.0, 64.9])
