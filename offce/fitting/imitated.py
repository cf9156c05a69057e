"""A fit to a log that only a network could improve on, but that cannot train one: the clone of its behaviour."""

from functools import partial

import numpy as np
from numpy.random import Generator

from offce.common.progress import Progress
from offce.fitting.by_search import CLONE
from offce.fitting.found import Found
from offce.fitting.inputs import Method, Request
from offce.fitting.tasks import judging_task
from offce.learn.base import Point
from offce.learn.policy_search import nothing_to_learn
from offce.logs.log import Log
from offce.model.imitation import quick_clone
from offce.verdicts.halves import RETURNED
from offce.verdicts.verdict import unjudged

TOO_SHORT = "The log is too short to learn a model from, which such actions need"


def only_imitated(log: Log, request: Request, method: Method, rng: Generator, progress: Progress) -> Found:
    (task, features), (network, w) = judging_task(log, request), quick_clone(log, np.ones(len(log), bool))
    policy, stop_reason = task.policy(w, network), nothing_to_learn(log) or "no_usable_candidate"
    reason = RETURNED[stop_reason] if nothing_to_learn(log) else TOO_SHORT
    return Found(
        [Point(0, 0.0, policy, np.nan)],
        stop_reason,
        evaluator="none",
        judge=partial(unjudged, task, log, reason=f"{reason}."),
        settings={
            "policy": "network",
            "features": features,
            "weighting": "behaviour",
            "searched_transitions": len(log),
        },
        candidate=policy,
        choice=CLONE.format(reason[0].lower() + reason[1:]),
    )
