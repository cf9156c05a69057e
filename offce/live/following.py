"""How often logged actions were the policy's."""

import warnings
from typing import Any

import numpy as np

from offce.common.categories import decoded
from offce.common.types import Floats
from offce.logs.labels import cells_of
from offce.logs.log import Log
from offce.policies.controller import Controller
from offce.policies.policy import Policy

REPLAYED = 500  # of the latest rows
UNLIKELY = 0.01  # a label with a smaller chance was not the policy's
NEAR, NOISE = (
    0.02,
    4.0,
)  # a continuous action may be off by this share of its range, and by so many of the policy's own deviations


def followed_share(policy: Policy, log: Log, ranges: Floats) -> float:
    """The policy is run beside the latest rows, and told each time what was really done."""
    controller, followed, rows = Controller(policy, likeliest=True), [], slice(-REPLAYED, None)
    steps = decoded(log.states[rows], log.state_categories), log.actions[rows], log.episode_ends[rows]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the findings name what is far outside the log
        for state, action, ended in zip(*steps, strict=True):
            taken = _cells(log, action)
            if policy.actions:
                chances = zip(policy.actions, controller.probabilities(state), strict=True)
                followed.append(any(chance > UNLIKELY and [*cells_of(label)] == taken for label, chance in chances))
                controller.act(state)
            else:
                allowed = NEAR * ranges + NOISE * controller.spreads(state)
                columns = zip(np.ravel(controller.act(state)), taken, allowed, log.action_columns, strict=True)
                followed.append(all(a == b if labels else abs(a - b) <= most for a, b, most, labels in columns))
            controller.note(taken)
            if ended:
                controller.reset()
    return float(np.mean(followed))


def _cells(log: Log, action: Any) -> list[Any]:
    if log.action_labels:
        return list(cells_of(log.action_labels[int(action)]))
    return [cells[int(value)] if cells else value for value, cells in zip(action, log.action_columns, strict=True)]
