"""Behaviour cloning (BC) by a network, as a method of its own."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from offce.common.types import Count
from offce.fitting.setup import FEWEST_NETWORK_ROWS
from offce.learn import Learner
from offce.learn.cloning import clone_by_regression, clone_by_training
from offce.logs.log import Log
from offce.model.dataset import encode
from offce.policies.policy import Policy
from offce.task import Task


class BehaviourCloning(Learner):
    """It trains for at most `steps`, and takes its likeliest action unless it is `random`."""

    def __init__(self, steps: Count = 3000, random: bool = False) -> None:
        self._steps, self._random = steps, random

    def learn(self, task: Task, log: Log, rng: Generator) -> Policy:
        dataset, rows = encode(log), np.ones(len(log), bool)
        if len(log) < FEWEST_NETWORK_ROWS:
            policy = clone_by_regression(dataset, rows, rng)
        else:
            policy = clone_by_training(dataset, self._steps, rows, rng)
        return replace(policy, policy_class=policy.policy_class.model_copy(update={"random": self._random}))
