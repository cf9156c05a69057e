"""How much longer a fit takes with three limits than with none."""

import sys
import time
from collections.abc import Iterator

import numpy as np

import offce
from benchmarks.timing import print_table, python
from offce.problems.field.problem import Field, Name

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
    """Each in a new process, and on a new log, whose formulas must be compiled afresh."""
    for name in LIMITS:
        python("-m", "benchmarks.limits_time", name, 0, 0)  # fills the caches of compiled code
        none, three = (float(python("-m", "benchmarks.limits_time", name, count, time.time_ns())) for count in (0, 3))
        yield [name, f"{none:.1f}", f"{three:.1f}", f"{three / none:.2f}"]


def main() -> None:
    print_table(["System", "Seconds with no limit", "With three", "Ratio"], rows())


if __name__ == "__main__":
    fit_once(next(name for name in LIMITS if name == sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
