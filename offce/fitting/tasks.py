"""A Task for a user's own log: the policy class, features and start of the search are all made from the log."""

from dataclasses import replace
from typing import Any

import numpy as np

from offce.common.arrays import thinned
from offce.common.categories import UNSEEN
from offce.common.errors import InputError
from offce.common.types import Floats, Ints
from offce.estimate.guards import value_range
from offce.fitting.inputs import Request
from offce.fitting.kinds import Kinds, kinds_for
from offce.learn import tabular
from offce.logs.log import Log
from offce.model.behaviour import MAX_MODEL_ROWS, logistic_weights
from offce.policies.features import FeatureMap, Joined, Lookup, Products, has_bumps
from offce.policies.for_log import Kind, action_units, features_for, for_policy
from offce.policies.gaussian import LinearGaussian
from offce.policies.rows import encoded
from offce.policies.softmax import Softmax
from offce.search.region import Region
from offce.task import Objective, Task
from offce.verdicts.halves import MAX_STARTS

MAX_FEATURES = 400
MAX_CONTINUOUS_TERMS = 40  # state features and actions together


class TooWideError(InputError):
    """The log has more columns or categories than these features can take."""


def refuse_unlearnable(log: Log, request: Request) -> None:
    """Stop where no method could give an answer."""
    if request.gamma == 1 and not log.terminated.any():
        raise InputError("gamma must be below 1, since no episode in this log terminates; try 0.99")
    if not np.ptp(log.actions, axis=0).any():
        raise InputError("every row has the same action, so the log cannot tell what another would do; log others")
    low, high = value_range(log, request.gamma)
    if not Objective(request.performance).scores_between(low, high).size:
        raise InputError(f"the performance function is finite at no value from {low:.3g} to {high:.3g}; mend it")


def own_visits_matter(log: Log, request: Request) -> bool:
    """Over fixed states, every L that rises has the same best policy. Caution lies in which states are reached."""
    objective, values = Objective(request.performance), value_range(log, request.gamma)
    visited = isinstance(request.start_states, str) and request.start_states == "visited"
    return visited and request.gamma > 0 and objective.is_curved(*values)


def task_of(log: Log, request: Request, kinds: Kinds) -> Task:
    """The task of improving on the policy of the given kind that best imitates the log."""
    maps = {kind: features_for(log, kind) for kind in dict.fromkeys([kinds.policy, kinds.features])}
    features, value_features = for_policy(maps[kinds.policy]), maps[kinds.features]
    if log.action_labels is None and log.state_categories and isinstance(features, Joined):
        value_features = Products(of=features)  # the best action may differ by category
    limit = MAX_FEATURES if log.action_labels else MAX_CONTINUOUS_TERMS**2 // 2
    for kind, size in ((kinds.policy, features.size), (kinds.features, value_features.size)):
        if kind != "tabular" and size > limit:
            fix = "use fewer state columns"
            counts = [len(words or ()) for words in log.state_categories]
            if log.state_names and max(counts, default=0) > limit / 4:
                name = log.state_names[np.argmax(counts)]
                fix = f"{name} has {max(counts):,} categories, so group them or leave it out"
            raise TooWideError(f"{kind} features would number {size:,}, over the limit of {limit}; {fix}")
    policy_class = _policy_class(log, features)
    if isinstance(features, Lookup):
        clone = tabular.logits_of(*tabular.logged_chances(features, log))
        unit = np.ones(len(clone))
    else:
        rows = thinned(np.arange(len(log)), MAX_MODEL_ROWS)
        clone, unit = imitation(policy_class, log.states[rows], log.actions[rows], action_units(log)[1])
    names = log.state_names, log.state_categories, log.action_names
    region = Region.around(clone, request.spread * unit, clone - request.bound * unit, clone + request.bound * unit)
    objective = Objective(request.performance, request.scale, _starts(log, request.start_states, value_features))
    return Task(request.gamma, objective, policy_class, clone, region, {"default": value_features}, *names)


def judging_task(log: Log, request: Request) -> tuple[Task, Kind]:
    """For a verdict alone, which needs only the value's features: the search's own, or linear ones on a wide log."""
    kinds = kinds_for(log, request := replace(request, policy="auto"))
    try:
        return task_of(log, request, kinds), kinds.features
    except TooWideError:
        if request.features != "auto":
            raise
    task = task_of(log, request, replace(kinds, policy="constant", features="constant"))
    return replace(task, feature_sets={"default": features_for(log, "linear")}), "linear"


def _starts(log: Log, wanted: Any, features: FeatureMap) -> Floats | None:
    if isinstance(wanted, str):
        return None if wanted == "visited" else thinned(log.start_states, MAX_STARTS)
    starts = encoded(wanted, log.state_names, log.states.shape[1], log.state_categories)
    unseen = (starts[:, [bool(names) for names in log.state_categories] or []] == UNSEEN).any(axis=1)
    if (unseen := features.places(starts) < 0 if isinstance(features, Lookup) else unseen).any():
        raise InputError(f"the log never had start state {unseen.argmax() + 1}, or its category; remove it")
    return starts


def _policy_class(log: Log, features: FeatureMap) -> Softmax | LinearGaussian:
    if log.action_labels is not None:
        return Softmax(features=features, actions=log.action_labels, offered=log.offered)
    limits = tuple(zip(log.actions.min(axis=0).tolist(), log.actions.max(axis=0).tolist(), strict=True))
    if not has_bumps(features) and features.size + len(limits) > MAX_CONTINUOUS_TERMS:
        raise TooWideError(
            f"with continuous actions, state columns, categories and actions may number {MAX_CONTINUOUS_TERMS} in all, "
            f"not {features.size + len(limits)}; use fewer state columns"
        )
    return LinearGaussian(features=features, outputs=len(limits), limits=limits)


def imitation(
    policy_class: Softmax | LinearGaussian, states: Floats, actions: Ints | Floats, unit: Floats
) -> tuple[Floats, Floats]:
    """The w that best fits these actions, and the natural unit of each entry. `unit` is that of each amount."""
    features = policy_class.features(states)
    if isinstance(policy_class, Softmax):
        w = logistic_weights(features, actions, len(policy_class.actions)).ravel()
        return w, np.ones(len(w))
    if has_bumps(policy_class.features):  # a line that the bumps only correct
        ridge = np.diag(np.where(np.arange(features.shape[1]) > states.shape[1], 10.0, 1e-8))
        gains = np.linalg.solve(features.T @ features + ridge, features.T @ actions)
    else:
        gains = np.linalg.lstsq(features, actions)[0]
    noise = np.maximum((actions - features @ gains).std(axis=0), 1e-3 * unit)
    return np.append(gains.T, noise), np.append(np.repeat(unit, len(gains)), unit) / 4
