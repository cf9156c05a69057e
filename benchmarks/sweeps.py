"""What a sweep on a local Ray costs beyond its runs, and what a second worker buys."""

import json
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import own_peak_megabytes, print_table, python
from offce.learn import Learner, Outcome, Point
from offce.logs.log import Log
from offce.task import Task

TINY_RUNS = (
    *("problem=chain_walk", "problem.size=4", "problem.goals=[2]", "problem.bumps=1", "log.length=10"),
    *("algos=[idle]", "algo.idle._target_=benchmarks.sweeps.Idle", "algo.idle.copy=range(10)"),
)
BUSY_RUNS = "+exp=random_mdp", "algos=[offce_paper]", "log.length=10000", "seeds=42"


class Idle(Learner):
    def __init__(self, copy: int = 0) -> None:
        """`copy` only makes runs distinct."""

    def learn(self, task: Task, log: Log, rng: np.random.Generator) -> Outcome:
        return Outcome([Point(0, 0.0, task.policy(task.behaviour), 0.0)], "budget")


def drive(folder: Path, overrides: tuple[str, ...]) -> None:
    from sweeps.run import sweep

    started = time.perf_counter()
    results = sweep(*overrides, f"out={folder / 'out'}")
    if len(results.ok) != len(results.runs):
        sys.exit("some runs failed")
    # Start-up is over once the first two runs have ended, and the report is begun after the last.
    ends = sorted(path.stat().st_mtime for path in folder.glob("out/runs/*.json"))[1:]
    figures = time.perf_counter() - started, time.process_time(), own_peak_megabytes(), ends[-1] - ends[0]
    (folder / "figures.json").write_text(json.dumps(figures))


def measure(*overrides: str) -> list[float]:
    """In a driver of its own: wall seconds, its CPU seconds, its peak megabytes, and seconds spent on runs."""
    with TemporaryDirectory() as folder:
        python("-c", f"from benchmarks.sweeps import *; drive(Path({folder!r}), {overrides!r})")
        return list(json.loads(Path(folder, "figures.json").read_text()))


def main() -> None:
    rows = []
    for runs in (20, 10_000, 100_000):
        wall, cpu, memory, running = measure(*TINY_RUNS, f"seeds={runs // 10}")
        rate = f"{runs / running:,.0f}" if runs > 20 else ""
        rows.append([f"{runs:,}", f"{wall:.1f} s", f"{cpu:.1f} s", f"{memory:.0f} MB", rate])
    print_table(["Empty runs", "Wall", "Driver's CPU", "Driver's memory", "Runs a second, once begun"], rows)
    one, two = (measure(*BUSY_RUNS, f"ray.workers={workers}")[3] for workers in (1, 2))
    print_table(["40 searches on 1 worker", "On 2", "Ratio"], [[f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}"]])
