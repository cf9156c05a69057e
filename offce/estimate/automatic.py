"""The default evaluator: one set of settings for every way of estimating."""

from typing import Literal

from offce.errors import InputError
from offce.estimate.action_value import action_value
from offce.estimate.evaluator import Evaluator
from offce.estimate.state_value import LSTD, TD
from offce.logs.log import Log
from offce.logs.propensities import with_observed_frequencies
from offce.task import Task
from offce.types import Probability


def evaluator(
    task: Task,
    log: Log,
    *,
    method: Literal["auto", "lstd", "td", "action_value"] = "auto",
    features: str = "default",
    lam: Probability = 0.0,
    guarded: bool = True,
) -> Evaluator:
    """`auto` is weighted LSTD(λ) for labelled actions with propensities, and otherwise the action-value evaluator."""
    if method == "auto":
        method = "action_value" if log.action_labels is None or log.log_propensities is None else "lstd"
    if method != "action_value":
        log = with_observed_frequencies(log)
        return (LSTD if method == "lstd" else TD)(task, log, features=features, lam=lam, guarded=guarded)
    if lam:
        raise InputError("the action-value evaluator has no trace; leave lam at 0, or set method=lstd")
    return action_value(task, log, features=features, guarded=guarded)
