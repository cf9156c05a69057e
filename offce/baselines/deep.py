"""d3rlpy's methods (Seno and Imai 2022). They need `pip install '.[d3rlpy]'`."""

import sys
from contextlib import redirect_stdout
from importlib.util import find_spec
from io import StringIO
from typing import Any

import numpy as np
from numpy.random import Generator

from offce.common.errors import InputError, optional
from offce.common.parallel import usable_cores
from offce.common.types import Array, Count, Floats
from offce.learn import Learner
from offce.logs.log import Log
from offce.policies.policy import Policy
from offce.policies.rule import policy_by
from offce.task import Task

FOR_LABELS = {"learning_rate": 3e-4, "target_update_interval": 100}  # d3rlpy's own suit millions of updates


class D3rlpy(Learner):
    """With standardised states and rewards, for so many `updates`, on a GPU if it sees one.

    `settings` are keywords of d3rlpy's config for the algorithm, which a subclass is named after.
    """

    def __init__(
        self, updates: Count = 10_000, batch_size: Count = 128, settings: dict[str, Any] | None = None
    ) -> None:
        self._algorithm = type(self).__name__
        if "d3rlpy" not in sys.modules and find_spec("d3rlpy") is None:
            raise InputError(f"{self._algorithm} needs the package d3rlpy; pip install d3rlpy")
        self._updates, self._settings = updates, {"batch_size": batch_size} | (settings or {})

    def learn(self, task: Task, log: Log, rng: Generator) -> Policy:
        if log.action_categories or log.offered or (log.action_labels and self._algorithm != "CQL"):
            raise InputError(f"d3rlpy's {self._algorithm} cannot take this log's kind of action; remove it from algos")
        with redirect_stdout(StringIO()):  # it logs there
            learner = self._trained(task.gamma, log, int(rng.integers(2**31)))

        def choose(states: Floats) -> Array:
            actions = learner.predict(states.astype(np.float32))
            if log.action_labels:
                return np.eye(len(log.action_labels))[actions]
            return actions.astype(np.float64), np.zeros(actions.shape)

        return policy_by(choose, log)

    def _trained(self, gamma: float, log: Log, seed: int) -> Any:
        d3rlpy, torch, labels = optional("d3rlpy"), optional("torch"), log.action_labels
        torch.set_num_threads(usable_cores())
        d3rlpy.seed(seed)
        scaling, spaces = d3rlpy.preprocessing, d3rlpy.constants.ActionSpace
        settings = {
            "gamma": gamma,
            "observation_scaler": scaling.StandardObservationScaler(),
            "reward_scaler": _reward_scaler(scaling, log),
            **(FOR_LABELS if labels else {"action_scaler": scaling.MinMaxActionScaler()}),
        }
        data = d3rlpy.dataset.MDPDataset(
            log.states.astype(np.float32),
            log.actions.astype(np.int64 if labels else np.float32),
            log.rewards.astype(np.float32),
            log.terminated,
            log.episode_ends & ~log.terminated,
            action_space=spaces.DISCRETE if labels else spaces.CONTINUOUS,
            action_size=len(labels) if labels else log.actions.shape[1],
        )
        config = getattr(d3rlpy.algos, f"{'Discrete' if labels else ''}{self._algorithm}Config")
        try:
            learner = config(**settings | self._settings).create(torch.cuda.is_available())
        except TypeError as error:
            raise InputError(f"d3rlpy refuses these settings ({error}); see its {config.__name__}") from None
        quiet = {"logger_adapter": d3rlpy.logging.NoopAdapterFactory(), "show_progress": False}
        learner.fit(data, self._updates, self._updates, **quiet)
        return learner


class CQL(D3rlpy):
    """Conservative Q-learning, for discrete or continuous actions."""


class IQL(D3rlpy):
    """Implicit Q-learning, for continuous actions."""


class TD3PlusBC(D3rlpy):
    """TD3 with a behaviour-cloning term, for continuous actions."""


def _reward_scaler(scaling: Any, log: Log) -> Any:
    """Where episodes end, taking off the mean would change which policy is best."""
    if not log.terminated.any():
        return scaling.StandardRewardScaler()
    return scaling.MultiplyRewardScaler(multiplier=1 / (float(np.sqrt(np.mean(log.rewards**2))) or 1.0))
