"""A room with a heater, for trials and the monitor. Its usual rule heats too much, and never varies."""

import numpy as np
import pandas as pd

import offce
from offce.fitting.result import Result
from offce.policies.features import Polynomial
from offce.policies.file import Origin
from offce.policies.policy import Policy
from offce.policies.tree import Tree

COLUMNS = {"state": ["room", "outside"], "action": "heat", "cost": "bill"}


def usual(state):
    return float(np.clip(2 + 0.2 * (21 - state["room"]), 0, 4))


def operate(controller, steps, seed=0, error=lambda step: 0.0):
    """None stands for the usual rule. The room's sensor reads too high by `error`."""
    rng, room, outside, rows = np.random.default_rng(seed), 21.0, 5.0, []
    for step in range(steps):
        state = {"room": room + error(step), "outside": outside}
        heat = usual(state) if controller is None else float(controller.act(state, usual=usual(state))[0])
        bill = (heat - 1) ** 2 + 0.1 * (room - 20) ** 2 + rng.normal(0, 0.5)
        rows.append(state | {"heat": heat, "bill": bill} | (controller.record if controller else {}))
        room += 0.3 * (heat - 2) + 0.2 * (21 - room) + 0.03 * (outside - 5) + rng.normal(0, 0.2)
        outside = 5 + 0.7 * (outside - 5) + rng.normal()
    return pd.DataFrame(rows)


def constant(heat):
    kind = Tree(features=Polynomial(shift=(0, 0), scale=(1, 1)), columns=(None,), ranges=((0, 4),))
    origin = Origin(evidence="unproven", gamma=0.9, log_digest="")
    return Policy(kind, np.array([heat], float), ("room", "outside"), (), ("heat",), origin)


def result_with(policy, log, decision="try", **keywords):
    """As if a fit had found this policy."""
    verdict = "inconclusive", np.nan, np.nan, 0.0, 0.95, [], {}
    return Result(*verdict, policy, log, {"gamma": 0.9}, keywords=keywords, decision=decision)


def fit_of_room(heat, decision="try", **job):
    log = offce.read_log(operate(None, 4000, seed=99), **COLUMNS | job)
    return result_with(constant(heat), log, decision, **COLUMNS | job)
