"""The true share of the gain that a tree and a sparse linear rule win on each field system, beside the network's."""

import sys
from typing import get_args

import numpy as np

import offce
from benchmarks.timing import print_table
from offce.fitting.inputs import PolicyChoice
from offce.problems.field.problem import Field, Name

ROWS, SEED = 20_000, 50
KINDS: tuple[PolicyChoice, ...] = "tree", "linear", "network"


def row(name: Name) -> list[str]:
    problem, shares = Field(name), []
    log, behaviour = problem.record(ROWS, np.random.default_rng(SEED)), problem.behaviour_truth.objective
    for kind in KINDS:
        result = offce.fit(log, gamma=problem.system.gamma, policy=kind, seed=SEED)
        gain = 0.0 if result.decision == "keep" else problem.truth(result.policy).objective - behaviour
        shares.append(f"{gain / (problem.best_objective - behaviour):.2f}")
    return [name, *shares]


def main() -> None:
    names = [name for name in get_args(Name) if name in sys.argv[1:]] or get_args(Name)
    print_table(["System", *KINDS], map(row, names))


if __name__ == "__main__":
    main()
