"""The policy that `offce.fit` saves, beside d3rlpy tuned for each system by its true score on another log.

d3rlpy gets standardised states and rewards, and 10,000 updates. It needs `pip install '.[d3rlpy]'`.
"""

import sys
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import offce
from benchmarks.timing import print_table
from offce.baselines.deep import CQL, IQL, D3rlpy, TD3PlusBC
from offce.logs.log import Log
from offce.policies.policy import Policy
from offce.problems.field.problem import Field, Name

SYSTEMS: tuple[Name, ...] = "battery", "warehouse", "heating", "reactor"
ROWS, TUNING_SEED, SEED = 50_000, 100, 0
Setting = tuple[type[D3rlpy], dict[str, float]]
FOR_LABELS: list[Setting] = [(CQL, {"alpha": alpha}) for alpha in (0.01, 0.1, 1.0)]
FOR_AMOUNTS: list[Setting] = [
    (IQL, {"weight_temp": 3.0}),
    (IQL, {"weight_temp": 10.0}),
    (TD3PlusBC, {"alpha": 10.0}),
]


def share(problem: Field, policy: Policy) -> float:
    usual = problem.behaviour_truth.objective
    return (problem.truth(policy).objective - usual) / (problem.best_objective - usual)


def by_d3rlpy(problem: Field, log: Log, setting: Setting) -> tuple[float, float]:
    """The true share and the seconds of training."""
    task, started = problem.task_for(log), time.perf_counter()
    policy = setting[0](settings=setting[1]).learn(task, log, np.random.default_rng(0))
    seconds = time.perf_counter() - started
    return share(problem, policy), seconds


def by_offce(problem: Field, log: Log, effort: Any) -> str:
    """After "keep", the logged rule goes on."""
    started, result = time.perf_counter(), offce.fit(log, gamma=problem.system.gamma, effort=effort)
    seconds = time.perf_counter() - started
    with TemporaryDirectory() as folder:
        result.policy.save(path := Path(folder, "policy.json"))
        won = 0.0 if result.decision == "keep" else share(problem, offce.load_policy(path))
    return f"{won:.2f} in {seconds:.0f} s"


def rows() -> Iterator[list[str]]:
    for system in SYSTEMS:
        problem = Field(system)
        tuning, log = (problem.record(ROWS, np.random.default_rng(seed)) for seed in (TUNING_SEED, SEED))
        settings = FOR_LABELS if log.action_labels else FOR_AMOUNTS
        best = settings[int(np.argmax([by_d3rlpy(problem, tuning, each)[0] for each in settings]))]
        theirs, seconds = by_d3rlpy(problem, log, best)
        ours = [by_offce(problem, log, effort) for effort in ("normal", "quick")]
        yield [system, f"{theirs:.2f} in {seconds:.0f} s ({best[0].__name__})", *ours]


def main() -> None:
    if find_spec("d3rlpy") is None:
        print("Left out, since d3rlpy is not installed; pip install '.[d3rlpy]'\n", file=sys.stderr)
        return
    print_table(["System", "d3rlpy", "offce", "offce, quick"], rows())
