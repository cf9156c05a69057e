"""`offce.fit` with its defaults beside d3rlpy, tuned for each system by its true score on another log.

d3rlpy gets standardised states and rewards, and 10,000 updates. It needs `pip install '.[rival]'`.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from importlib.util import find_spec
from io import StringIO
from typing import Any

import numpy as np

import offce
from benchmarks.timing import print_table
from offce.common.errors import optional
from offce.logs.log import Log
from offce.problems.field.problem import Field, Name

SYSTEMS: tuple[Name, ...] = "battery", "warehouse", "heating", "reactor"
ROWS, UPDATES, TUNING_SEED, SEED = 50_000, 10_000, 100, 0
FOR_LABELS = [
    ("DiscreteCQL", {"alpha": alpha, "learning_rate": 3e-4, "target_update_interval": 100})
    for alpha in (0.01, 0.1, 1.0)
]
FOR_AMOUNTS = [("IQL", {"weight_temp": 3.0}), ("IQL", {"weight_temp": 10.0}), ("TD3PlusBC", {"alpha": 10.0})]


def share(problem: Field, objective: float) -> float:
    usual = problem.behaviour_truth.objective
    return (objective - usual) / (problem.best_objective - usual)


def by_d3rlpy(problem: Field, log: Log, setting: tuple[str, dict[str, float]]) -> tuple[float, float]:
    """The true share and the seconds of training."""
    with redirect_stdout(StringIO()):
        d3rlpy, (name, keywords) = optional("d3rlpy"), setting
        optional("torch").set_num_threads(1)
        d3rlpy.seed(0)
        scalers: dict[str, Any] = {
            "observation_scaler": d3rlpy.preprocessing.StandardObservationScaler(),
            "reward_scaler": d3rlpy.preprocessing.StandardRewardScaler(),
            "action_scaler": None if log.action_labels else d3rlpy.preprocessing.MinMaxActionScaler(),
        }
        started, cut = time.perf_counter(), log.episode_ends & ~log.terminated
        actions = log.actions.astype(np.int64 if log.action_labels else np.float32)
        data = d3rlpy.dataset.MDPDataset(
            log.states.astype(np.float32), actions, log.rewards.astype(np.float32), log.terminated, cut
        )
        config = getattr(d3rlpy.algos, f"{name}Config")
        learner = config(gamma=problem.system.gamma, batch_size=128, **scalers, **keywords).create()
        learner.fit(data, UPDATES, UPDATES, logger_adapter=d3rlpy.logging.NoopAdapterFactory(), show_progress=False)
    seconds, width = time.perf_counter() - started, log.states.shape[1]
    truth = problem.truth_of(lambda states: learner.predict(states[:, :width].astype(np.float32)))
    return share(problem, truth.objective), seconds


def rows() -> Iterator[list[str]]:
    for system in SYSTEMS:
        problem = Field(system)
        tuning, log = (problem.record(ROWS, np.random.default_rng(seed)) for seed in (TUNING_SEED, SEED))
        best = max(FOR_LABELS if log.action_labels else FOR_AMOUNTS, key=partial(by_d3rlpy, problem, tuning))
        theirs, their_seconds = by_d3rlpy(problem, log, best)
        row = [system, f"{theirs:.2f} in {their_seconds:.0f} s ({best[0]})"]
        for effort in ("normal", "quick"):
            started, policy = time.perf_counter(), offce.fit(log, gamma=problem.system.gamma, effort=effort).policy
            seconds = time.perf_counter() - started
            row.append(f"{share(problem, problem.truth(policy).objective):.2f} in {seconds:.0f} s")
        yield row


def main() -> None:
    if find_spec("d3rlpy") is None:
        print("Left out, since d3rlpy is not installed; pip install '.[rival]'\n", file=sys.stderr)
        return
    print_table(["System", "d3rlpy", "offce", "offce, quick"], rows())
