"""What the benchmarks share."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any


def fastest(*jobs: Callable[[], object], seconds: float = 2.0) -> list[float]:
    """The least time that each job takes. They take turns, so that a busy moment of the machine hits all alike."""
    best, deadline, rounds = [float("inf")] * len(jobs), time.perf_counter() + seconds, 0
    while rounds < 3 or time.perf_counter() < deadline:
        for place, job in enumerate(jobs):
            started = time.perf_counter()
            job()
            best[place] = min(best[place], time.perf_counter() - started)
        rounds += 1
    return best


def peak_megabytes(job: Callable[[], object]) -> float:
    """Allocated by the job, beyond what was there before it."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def own_peak_megabytes() -> float:
    """This process's most resident memory, on Linux. Unlike getrusage, it leaves out the parent's."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def python(*arguments: object) -> str:
    """Run a new interpreter, and return what it prints."""
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return done.stdout


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, each row as soon as it is measured."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
