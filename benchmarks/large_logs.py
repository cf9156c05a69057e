"""Reading a long CSV log, beside pandas."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import offce
from benchmarks.timing import fastest, print_table, python
from offce import gym

PEAK = "from benchmarks.timing import own_peak_megabytes; print(own_peak_megabytes())"


def row(file: Path) -> list[str]:
    theirs, ours = fastest(lambda: pd.read_csv(file), lambda: offce.read_log(file))
    reading = python("-c", f"import offce; offce.read_log({str(file)!r}); {PEAK}")
    return [f"{theirs:.2f} s", f"{ours:.2f} s", f"{ours / theirs:.2f}", f"{float(reading):.0f} MB"]


def rows() -> Iterator[list[str]]:
    log = pd.concat(gym.record("CartPole-v1", 100_000, seed=seed) for seed in range(10))
    log["episode"] = (log.episode.diff() != 0).cumsum()
    with TemporaryDirectory() as folder:
        for count in (100_000, 1_000_000):
            log.head(count).to_csv(file := Path(folder, f"{count}.csv"), index=False, float_format="%.7g")
            yield [f"{count:,}", *row(file)]


def main() -> None:
    print_table(["Rows", "`pandas.read_csv`", "`read_log`", "Ratio", "Its peak"], rows())
