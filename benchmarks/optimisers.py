"""The search beside two CMA-ES packages: 20,000 evaluations in 10 dimensions from N(3, 3²), over 11 seeds."""

import time
from collections.abc import Callable, Iterator

import cma
import cmaes
import numpy as np

import offce
from benchmarks.timing import print_table
from offce.common.types import Floats

DIMENSION, BUDGET, SEEDS = 10, 20_000, range(100, 111)
START, SPREAD = np.full(DIMENSION, 3.0), 3.0
PLACES = np.arange(1, DIMENSION + 1)
Loss = Callable[[Floats], float]
LOSSES: dict[str, Loss] = {
    "Shifted sphere": lambda x: float(np.sum((x - PLACES / 5) ** 2)),
    "Ellipsoid, condition 1e6": lambda x: float(1e6 ** ((PLACES - 1) / (DIMENSION - 1)) @ x**2),
    "Rosenbrock": lambda x: float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)),
    "Rastrigin": lambda x: float(np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))),
    "Griewank of 10x": lambda x: float(1 + x @ x / 40 - np.prod(np.cos(10 * x / np.sqrt(PLACES)))),
}


def by_offce(loss: Loss, seed: int) -> float:
    return -offce.maximize(lambda x: -loss(x), START, SPREAD, budget=BUDGET, seed=seed).value


def by_pycma(loss: Loss, seed: int, restarts: int = 0) -> float:
    options = {"seed": seed, "maxfevals": BUDGET, "verbose": -9, "verb_log": 0}
    seen: list[float] = []

    def noted(x: Floats) -> float:
        seen.append(loss(x))
        return seen[-1]

    cma.fmin2(noted, START, SPREAD, options, restarts=restarts)
    return min(seen[:BUDGET])  # fmin2's own answer is that of its last restart


def by_cmaes(loss: Loss, seed: int) -> float:
    search, best = cmaes.CMA(START.copy(), SPREAD, seed=seed), np.inf
    for _ in range(BUDGET // search.population_size):
        scored = [(x, loss(x)) for x in (search.ask() for _ in range(search.population_size))]
        best = min(best, *(score for _, score in scored))
        search.tell(scored)
        if search.should_stop():
            break
    return best


METHODS: dict[str, Callable[[Loss, int], float]] = {
    "offce": by_offce,
    "pycma": by_pycma,
    "pycma with restarts": lambda loss, seed: by_pycma(loss, seed, restarts=9),
    "cmaes": by_cmaes,
}


def own_time(method: Callable[[Loss, int], float]) -> str:
    """For each evaluation of a loss that costs next to nothing."""
    calls: list[None] = []

    def loss(x: Floats) -> float:
        calls.append(None)
        return float(x @ x)

    started = time.perf_counter()
    method(loss, SEEDS[0])
    return f"{1e6 * (time.perf_counter() - started) / len(calls):.0f} µs"


def rows() -> Iterator[list[str]]:
    for name, loss in LOSSES.items():
        yield [name, *(f"{np.median([method(loss, seed) for seed in SEEDS]):.2g}" for method in METHODS.values())]
    yield ["Own time an evaluation", *map(own_time, METHODS.values())]


def main() -> None:
    print_table(["Median loss (best is 0)", *METHODS], rows())
