"""Whether a limit that is declared kept is truly kept, on field systems with a limit that binds."""

import sys
from collections.abc import Iterator

import numpy as np

import offce
from benchmarks.timing import print_table
from offce.problems.field.problem import Field, Name

ROWS, SEEDS = 8000, range(100, 115)
LIMITS: dict[Name, str] = {  # the tuned controller breaks each
    "heating": "mean(room < 18) <= 0.08",
    "reactor": "mean(temperature) <= 345",
    "warehouse": "mean(stock < 8) <= 0.05",
    "offers": "mean(action != 'none') <= 0.3",
}


def fits(name: Name) -> Iterator[tuple[str, bool, bool, float]]:
    """The decision; whether the limit was declared kept, and truly was; and the true share."""
    problem = Field(name)
    behaviour = problem.behaviour_truth.objective
    for seed in SEEDS:
        log = problem.record(ROWS, np.random.default_rng(seed))
        result = offce.fit(log, gamma=problem.system.gamma, limits=LIMITS[name], seed=seed)
        (limit,), (mean,) = result.limits, problem.true_means(result.policy, result.log)
        share = (problem.truth(result.policy).objective - behaviour) / (problem.best_objective - behaviour)
        kept = (mean <= limit.limit) == limit.at_most
        yield result.decision, limit.status == "kept" and result.decision != "keep", kept, share


def row(name: Name) -> list[str]:
    decisions, declared, kept, shares = map(np.array, zip(*fits(name), strict=True))
    others = (decisions == "try") & ~declared
    return [
        name,
        f"`{LIMITS[name]}`",
        f"{(declared & kept).sum()} of {declared.sum()}",
        f"{(others & kept).sum()} of {others.sum()}",
        str((decisions == "keep").sum()),
        f"{np.median(np.where(decisions == 'keep', 0, shares)):.2f}",
    ]


def main() -> None:
    header = ["System", "Limit", "Declared kept, and kept", "Only likely, and kept", '"keep"', "Median share"]
    print_table(header, map(row, [name for name in LIMITS if name in sys.argv[1:]] or LIMITS))


if __name__ == "__main__":
    main()
