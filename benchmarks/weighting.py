"""How near LSTD's estimate comes to the true objective under each weighting, and what a search then finds."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.timing import print_table
from offce.estimate.automatic import evaluator
from offce.learn import PolicySearch
from offce.problems.base import Benchmark
from offce.problems.chain_walk import ChainWalk
from offce.problems.random_mdp import RandomMDP
from offce.search.cross_entropy import CrossEntropy

SEEDS, STEPS, CANDIDATES = range(200, 210), 20_000, 32


def rows(name: str, problem: Benchmark, features: str, spread: float) -> Iterator[list[str]]:
    task = problem.task
    logs = [problem.simulate(task.behaviour, STEPS, np.random.default_rng(seed)) for seed in SEEDS]
    candidates = task.behaviour + spread * np.random.default_rng(0).standard_normal((CANDIDATES, len(task.behaviour)))
    truths = np.array([problem.truth(task.policy(w)).objective for w in candidates])
    for weighting in ("behaviour", "target"):
        make = partial(evaluator, method="lstd", features=features, weighting=weighting)
        errors = [make(task, log).estimates(candidates) - truths for log in logs]
        found = [PolicySearch(CrossEntropy, make).learn(task, log, np.random.default_rng(0)) for log in logs]
        true = np.mean([problem.truth(outcome.curve[-1].policy).objective for outcome in found])
        yield [name, weighting, f"{np.nanmean(np.abs(errors)) / truths.mean():.1%}", f"{true:.4g}"]


def main() -> None:
    chain = rows("60-state chain, γ 0.9", ChainWalk(size=60, goals=(20, 40), gamma=0.9), "one_hot", 0.3)
    header = ["Problem", "Weighting", "Mean error, over the mean objective", "True objective found"]
    print_table(header, [*chain, *rows("Random MDP", RandomMDP(), "with_constant", 1000.0)])
