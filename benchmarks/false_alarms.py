"""How often `offce.fit` says "improved" when the actions are shuffled, so that they have no effect."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import offce
from benchmarks.timing import print_table
from offce import gym, reservoir

SEEDS, STEPS = range(300, 320), 4000
NAMES = {"level": "state_0", "inflow": "state_1", "season": "state_2", "gate": "action", "loss": "cost"}
LOGS: dict[str, Callable[..., pd.DataFrame]] = {
    **{env: partial(gym.record, env, STEPS) for env in ("CartPole-v1", "Pendulum-v1", "FrozenLake-v1")},
    "The example reservoir": lambda seed: reservoir.record(STEPS, seed).rename(columns=NAMES),
}


def rows() -> Iterator[list[str]]:
    for name, record in LOGS.items():
        alarms = 0
        for seed in SEEDS:
            log = record(seed=seed)
            shuffled = log.assign(action=np.random.default_rng(seed).permutation(log.action.to_numpy()))
            alarms += offce.fit(shuffled).verdict == "improved"
        yield [name, f"{alarms} of {len(SEEDS)}"]


def main() -> None:
    print_table(["Log", "Judged improved"], rows())
