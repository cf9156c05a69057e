"""The time that a new process takes."""

from tempfile import TemporaryDirectory

from benchmarks.timing import fastest, print_table, python

SOLVE = "import offce; offce.lstd([[1.0]], [[1.0]], [1.0], [1.0], gamma=0.5, lam=0.1)"


def main() -> None:
    with TemporaryDirectory() as kept:

        def solve(cache: str) -> None:
            python("-c", f"import os; os.environ['NUMBA_CACHE_DIR'] = {cache!r}; {SOLVE}")

        def solve_cold() -> None:
            with TemporaryDirectory() as empty:
                solve(empty)

        jobs = {
            "Python alone": lambda: python("-c", "pass"),
            "`import offce`": lambda: python("-c", "import offce"),
            "`offce --help`": lambda: python("-m", "sweeps.command.arguments", "--help"),
            "A first `offce.lstd`, compiling": solve_cold,
            "The same, with kernels cached": lambda: solve(kept),
        }
        print_table(["Process", "Seconds"], zip(jobs, (f"{s:.2f}" for s in fastest(*jobs.values())), strict=True))
