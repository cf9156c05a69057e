"""The doubly robust gain of a given policy, on a whole log that it was not made from."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from offce.fitting.effort import effort_for
from offce.logs.log import Log
from offce.model.ensemble import Study
from offce.model.exploration import fixedness
from offce.policies.base import PolicyClass
from offce.task import Objective
from offce.verdicts.by_model import gain_by_model
from offce.verdicts.doubly_robust import Judge, Sizes
from offce.verdicts.gain import Gain
from offce.verdicts.split import halves_of


def in_models(
    log: Log, gamma: float, policy: PolicyClass, history: int, rng: Generator
) -> Callable[[Objective, bool], Gain]:
    """From an objective, and whether it is over whole episodes, to the gain. Each half corrects the other's model."""
    effort, halves = effort_for("normal", log.states.shape[1]), halves_of(log, gamma)
    study, sizes = Study(log, np.ones(len(log), bool)), Sizes(*effort.sizes)
    first, second = (study.members(half, effort.judges, effort.steps, rng, lambda: None) for half in halves)
    clones = [study.clone(half, effort.steps // 2, rng) for half in halves]
    judges = [
        Judge(study, ensembles, clone, half, gamma, sizes, int(rng.integers(2**32)), history, borrow=False)
        for ensembles, clone, half in zip(((first, second), (second, first)), clones, halves, strict=True)
    ]
    fixed = fixedness(log)
    return lambda objective, whole: gain_by_model(
        [judge(policy, np.empty(0), objective, whole) for judge in judges], fixed
    )
