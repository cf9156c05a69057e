"""A Task for a user's own log: the policy class, features and start of the search are all made from the log."""

from typing import Any

import numpy as np

from offce.common.arrays import thinned
from offce.common.categories import UNSEEN
from offce.common.errors import InputError
from offce.common.types import Floats
from offce.estimate.guards import value_range
from offce.fitting.candidates import Candidate
from offce.fitting.inputs import Request
from offce.learn import tabular
from offce.logs.log import Log
from offce.model.behaviour import MAX_MODEL_ROWS, logistic_weights
from offce.policies.features import FeatureMap, Joined, Lookup, Products, has_bumps
from offce.policies.for_log import action_units, features_for, for_policy
from offce.policies.gaussian import LinearGaussian
from offce.policies.policy import Policy
from offce.policies.softmax import Softmax
from offce.search.region import Region
from offce.task import Objective, Task

MAX_FEATURES = 400
MAX_CONTINUOUS_TERMS = 40  # state features and actions together
MAX_STARTS = 2000


def refuse_unlearnable(log: Log, request: Request) -> None:
    """Stop where no method could give an answer."""
    if request.gamma == 1 and not log.terminated.any():
        raise InputError("gamma must be below 1, since no episode in this log terminates; try 0.99")
    if not np.ptp(log.actions, axis=0).any():
        raise InputError("every row has the same action, so the log cannot tell what another would do; log others")
    low, high = value_range(log, request.gamma)
    if not Objective(request.performance).scores_between(low, high).size:
        raise InputError(f"the performance function is finite at no value from {low:.3g} to {high:.3g}; mend it")


def task_of(log: Log, request: Request, candidate: Candidate) -> Task:
    """The task of improving on the policy of the candidate's kind that best imitates the log."""
    maps = {kind: features_for(log, kind) for kind in dict.fromkeys([candidate.policy, candidate.features])}
    features, value_features = for_policy(maps[candidate.policy]), maps[candidate.features]
    if log.action_labels is None and log.state_categories and isinstance(features, Joined):
        value_features = Products(of=features)  # the best action may differ by category
    limit = MAX_FEATURES if log.action_labels else MAX_CONTINUOUS_TERMS**2 // 2
    for kind, size in ((candidate.policy, features.size), (candidate.features, value_features.size)):
        if kind != "tabular" and size > limit:
            fix = "use fewer state columns"
            raise InputError(f"{kind} features would number {size:,}, over the limit of {limit}; {fix}")
    policy_class = _policy_class(log, features)
    clone, unit = _imitate(policy_class, log)
    names = log.state_names, log.state_categories, log.action_names
    starts = _starts(log, request.start_states, Policy(policy_class, clone, *names), value_features)
    region = Region.around(clone, request.spread * unit, clone - request.bound * unit, clone + request.bound * unit)
    objective = Objective(request.performance, request.scale, starts)
    return Task(request.gamma, objective, policy_class, clone, region, {"default": value_features}, *names)


def _starts(log: Log, wanted: Any, policy: Policy, features: FeatureMap) -> Floats | None:
    if isinstance(wanted, str):
        return None if wanted == "visited" else thinned(log.start_states, MAX_STARTS)
    starts = policy.encoded(wanted)
    unseen = (starts[:, [bool(names) for names in log.state_categories] or []] == UNSEEN).any(axis=1)
    if (unseen := features.places(starts) < 0 if isinstance(features, Lookup) else unseen).any():
        raise InputError(f"the log never had start state {unseen.argmax() + 1}, or its category; remove it")
    return starts


def _policy_class(log: Log, features: FeatureMap) -> Softmax | LinearGaussian:
    if log.action_labels is not None:
        return Softmax(features=features, actions=log.action_labels)
    limits = tuple(zip(log.actions.min(axis=0).tolist(), log.actions.max(axis=0).tolist(), strict=True))
    if not has_bumps(features) and features.size + len(limits) > MAX_CONTINUOUS_TERMS:
        raise InputError(
            f"with continuous actions, state columns, categories and actions may number {MAX_CONTINUOUS_TERMS} in all, "
            f"not {features.size + len(limits)}; use fewer state columns"
        )
    return LinearGaussian(features=features, outputs=len(limits), limits=limits)


def _imitate(policy_class: Softmax | LinearGaussian, log: Log) -> tuple[Floats, Floats]:
    """The w that best fits the logged actions, and the natural unit of each of its entries."""
    if isinstance(policy_class.features, Lookup):
        w = tabular.logits_of(*tabular.logged_chances(policy_class.features, log))
        return w, np.ones(len(w))
    features, actions = policy_class.features(thinned(log.states, MAX_MODEL_ROWS)), thinned(log.actions, MAX_MODEL_ROWS)
    if isinstance(policy_class, Softmax):
        w = logistic_weights(features, actions, len(policy_class.actions)).ravel()
        return w, np.ones(len(w))
    if has_bumps(policy_class.features):  # a line that the bumps only correct
        ridge = np.diag(np.where(np.arange(features.shape[1]) > log.states.shape[1], 10.0, 1e-8))
        gains = np.linalg.solve(features.T @ features + ridge, features.T @ actions)
    else:
        gains = np.linalg.lstsq(features, actions)[0]
    unit = action_units(log)[1]
    noise = np.maximum((actions - features @ gains).std(axis=0), 1e-3 * unit)
    return np.append(gains.T, noise), np.append(np.repeat(unit, len(gains)), unit) / 4
