"""What a sweep costs beyond its runs: python -m benchmarks.sweep_overhead [RUNS ...]

Each size is swept on a local Ray by a driver of its own, with a learner that does nothing, ten runs to a log.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from offce.learn import Learner, Outcome, Point
from offce.logs.log import Log
from offce.task import Task

START_UP_RUNS = 20


class Idle(Learner):
    def __init__(self, copy: int = 0) -> None:
        """`copy` only makes runs distinct."""

    def learn(self, task: Task, log: Log, rng: np.random.Generator) -> Outcome:
        return Outcome([Point(0, 0.0, task.policy(task.behaviour), 0.0)], "budget")


def drive(runs: int, folder: Path) -> None:
    from sweeps.run import sweep

    started = time.perf_counter()
    problem = "problem=chain_walk", "problem.size=4", "problem.goals=[2]", "problem.bumps=1", "log.length=10"
    learner = "algos=[idle]", "algo.idle._target_=benchmarks.sweep_overhead.Idle", "algo.idle.copy=range(10)"
    results = sweep(*problem, *learner, f"seeds={runs // 10}", f"out={folder / 'out'}")
    if len(results.ok) != runs:
        sys.exit("some runs failed")
    usage = resource.getrusage(resource.RUSAGE_SELF)
    figures = [time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3]
    (folder / "figures.json").write_text(json.dumps(figures))


def measure(runs: int) -> list[float]:
    """Wall seconds, the driver's CPU seconds, and its peak megabytes."""
    with TemporaryDirectory() as folder:
        code = f"from benchmarks.sweep_overhead import *; drive({runs}, Path({folder!r}))"
        subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.DEVNULL)
        return list(json.loads(Path(folder, "figures.json").read_text()))


def main(sizes: list[int]) -> None:
    base = measure(START_UP_RUNS)
    print(f"start-up ({START_UP_RUNS} runs): {base[0]:.1f} s wall, {base[1]:.1f} s driver CPU, {base[2]:.0f} MB")
    for runs in sizes:
        wall, cpu, memory = measure(runs)
        beyond = 1e3 * (np.array([wall, cpu]) - base[:2]) / (runs - START_UP_RUNS)
        print(
            f"{runs} runs: {wall:.1f} s wall ({1e3 * wall / runs:.1f} ms a run), {cpu:.1f} s driver CPU, "
            f"{memory:.0f} MB; beyond start-up, {beyond[0]:.1f} ms wall and {beyond[1]:.1f} ms driver CPU a run"
        )


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [1000, 10_000])
