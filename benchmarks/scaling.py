"""How an evaluation's time and working memory grow with the log."""

from collections.abc import Iterator

import numpy as np

from benchmarks.timing import fastest, peak_megabytes, print_table
from offce.estimate.state_value import LSTD
from offce.kernels.lanes import LANES
from offce.problems.base import Benchmark
from offce.problems.cart_pole import CartPole
from offce.problems.chain_walk import ChainWalk
from offce.problems.random_mdp import RandomMDP


def row(problem: Benchmark, features: str, lam: float, steps: int) -> list[str]:
    task, rng = problem.task, np.random.default_rng(0)
    evaluator = LSTD(task, problem.simulate(task.behaviour, steps, rng), features=features, lam=lam)
    candidates = task.behaviour + 0.01 * task.region.std * rng.standard_normal((LANES, task.region.dimension))
    evaluator(candidates)  # the first call also sets up the guards
    seconds = fastest(lambda: evaluator(candidates), seconds=1)[0] / LANES
    memory = peak_megabytes(lambda: evaluator(candidates))
    return [f"{steps:,}", f"{1e6 * seconds:,.0f} µs", f"{1e9 * seconds / steps:.3g} ns", f"{memory:.2f} MB"]


def rows() -> Iterator[list[str]]:
    for name, problem, features, lam in (
        ("Chain walk, one-hot, λ = 0", ChainWalk(), "one_hot", 0.0),
        ("Random MDP, λ = 0", RandomMDP(), "default", 0.0),
        ("Random MDP, λ = 0.1", RandomMDP(), "default", 0.1),
        ("Cart-pole, λ = 0.1", CartPole(), "default", 0.1),
    ):
        for steps in (100_000, 1_000_000, 10_000_000):
            yield [name, *row(problem, features, lam, steps)]


def main() -> None:
    print_table(["Log", "Steps", "An evaluation", "For each step", "Working memory"], rows())
