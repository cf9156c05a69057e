"""How much longer a fit takes with three limits than with none."""

import sys
import time
from collections.abc import Iterator

import numpy as np

import offce
from benchmarks.timing import print_table, python
from offce.problems.field.problem import Field, Name

PAIRS = 3
LIMITS: dict[Name, list[str]] = {
    "heating": ["mean(room < 18) <= 0.1", "mean(heat > 0.9) <= 0.1", "mean(reward < -2) <= 0.1"],
    "offers": ["mean(action == 'call') <= 0.1", "mean(action == 'bundle') <= 0.2", "mean(reward < 0) <= 0.1"],
    "reactor": ["mean(temperature) <= 348", "mean(cooling) <= 0.6", "mean(reward < 0) <= 0.2"],
}


def fit_once(name: Name, count: int, seed: int) -> None:
    problem = Field(name)
    log, started = problem.record(20_000, np.random.default_rng(seed)), time.perf_counter()
    offce.fit(log, gamma=problem.system.gamma, limits=LIMITS[name][:count])
    print(time.perf_counter() - started)


def rows() -> Iterator[list[str]]:
    """Each in a new process, and on a new log, whose formulas must be compiled afresh. Both fits get the same log."""
    for name in LIMITS:
        python("-m", "benchmarks.limits_time", name, 0, 0)  # fills the caches of compiled code
        pairs = []
        for seed in range(first := time.time_ns(), first + PAIRS):
            pairs.append([float(python("-m", "benchmarks.limits_time", name, count, seed)) for count in (0, 3)])
        none, three = np.transpose(pairs)
        ratios = three / none
        spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
        yield [name, f"{np.median(none):.1f}", f"{np.median(three):.1f}", f"{np.median(ratios):.2f}", spread]


def main() -> None:
    print_table(["System", "Seconds with no limit", "With three", "Median ratio", "Range"], rows())


if __name__ == "__main__":
    fit_once(next(name for name in LIMITS if name == sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
