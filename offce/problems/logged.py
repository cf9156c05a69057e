"""A user's own log. There is no model, so the policy class and the features are made from the log itself."""

from typing import Any, Literal

import numpy as np

from offce.categories import UNSEEN
from offce.errors import InputError
from offce.estimate import bumps, rollouts, tabular
from offce.estimate.guards import value_range
from offce.estimate.objective import Objective, Performance
from offce.logs.log import Log
from offce.logs.propensities import MAX_MODEL_ROWS, logistic_weights
from offce.policies.base import Policy
from offce.policies.features import FeatureMap, Joined, Lookup, Products, has_bumps
from offce.policies.for_log import Kind, action_units, features_for, is_tabular, numeric_columns
from offce.policies.gaussian import LinearGaussian
from offce.policies.softmax import Softmax
from offce.problems.base import Problem
from offce.search.region import Region
from offce.task import Task
from offce.types import Floats, Positive, Probability

MAX_QUADRATIC_INPUTS = 12  # with more numeric columns than this, the value features are linear
MAX_FEATURES = 400
MAX_CONTINUOUS_TERMS = 40  # state features and actions together
MAX_SEARCHED_TABLE = 60
MAX_STARTS = 2000
Choice = Literal["auto"] | Kind


class Logged(Problem):
    """The objective is the mean of L(value) over `start_states`: those `visited`, each episode's `first`, or rows.

    `policy` and `features` are the policy's and the value's feature maps. The search starts from the policy's best fit
    to the logged actions, with the standard deviation `spread` in logits or in standard deviations of the actions.
    """

    def __init__(
        self,
        gamma: Probability = 0.99,
        performance: Performance = "identity",
        scale: float = 1.0,
        start_states: Literal["visited", "first"] | list[list[Any]] = "visited",
        policy: Choice = "auto",
        features: Choice = "auto",
        spread: Positive = 2.0,
        bound: Positive = 30.0,
    ) -> None:
        self._objective = Objective(performance, scale)  # a wrong name is refused before any log is read
        self._gamma, self._performance, self._scale, self._start_states = gamma, performance, scale, start_states
        self._policy, self._features, self._spread, self._bound = policy, features, spread, bound

    def task_for(self, log: Log) -> Task:
        if self._gamma == 1 and not log.terminated.any():
            raise InputError("gamma must be below 1, since no episode in this log terminates; try 0.99")
        if not np.ptp(log.actions, axis=0).any():
            raise InputError("every row has the same action, so the log cannot tell what another would do; log others")
        low, high = value_range(log, self._gamma)
        if not np.isfinite(self._objective(np.linspace(low, high, 257))).any():
            raise InputError(f"the performance function is finite at no value from {low:.3g} to {high:.3g}; mend it")
        policy_kind, value_kind = self.kinds(log)
        features, value_features = features_for(log, policy_kind, of_policy=True), features_for(log, value_kind)
        if log.action_labels is None and log.state_categories and isinstance(features, Joined):
            value_features = Products(of=features)  # the best action may differ by category
        for kind, size in ((policy_kind, features.size), (value_kind, value_features.size)):
            limit = MAX_FEATURES if log.action_labels else MAX_CONTINUOUS_TERMS**2 // 2
            if kind != "tabular" and size > limit:
                raise InputError(
                    f"{kind} features would number {size:,}, over the limit of {limit}; use fewer state columns"
                )
        policy_class = _policy_class(log, features)
        clone, unit = _imitate(policy_class, log)
        names = log.state_names, log.state_categories, log.action_names
        starts = self._starts(log, Policy(policy_class, clone, *names), value_features)
        return Task(
            self._gamma,
            Objective(self._performance, self._scale, starts),
            policy_class,
            clone,
            Region.around(clone, self._spread * unit, clone - self._bound * unit, clone + self._bound * unit),
            {"default": value_features},
            *names,
        )

    def kinds(self, log: Log) -> tuple[Kind, Kind]:
        """The kinds of feature for the policy and for the value."""
        numeric = len(numeric_columns(log))
        policy: Kind = "linear"
        value: Kind = "quadratic" if numeric <= MAX_QUADRATIC_INPUTS else "linear"
        monotone = self._objective.direction(*value_range(log, self._gamma))
        may_use_bumps = monotone and {self._policy, self._features} <= {"auto", "rbf"}
        if log.action_labels is None:
            asked = "rbf" in (self._policy, self._features) and bumps.can_serve(log)
            if may_use_bumps and (asked or bumps.are_called_for(log, self._gamma)):
                return "rbf", "rbf"
            if self._policy not in ("auto", "linear") or self._features not in ("auto", "quadratic"):
                raise InputError(
                    "continuous actions take a linear policy and quadratic features, or else rbf if the state is "
                    "several numbers and the performance function is monotone; leave both at auto"
                )
            return "linear", "quadratic"
        if is_tabular(log):
            value, rows = "tabular", features_for(log, "tabular").size
            small = rows * len(log.action_labels) <= MAX_SEARCHED_TABLE
            policy = "tabular" if monotone or small else "rbf" if numeric == 1 else policy
        elif numeric == 1:
            policy = value = "rbf"
        elif may_use_bumps and bumps.are_called_for(log, self._gamma):
            policy, value = (policy, value) if rollouts.are_near_exact(log) else ("rbf", "rbf")
        return policy if self._policy == "auto" else self._policy, value if self._features == "auto" else self._features

    def _starts(self, log: Log, policy: Policy, features: FeatureMap) -> Floats | None:
        if not isinstance(self._start_states, str):
            starts = policy.encoded(self._start_states)
            unseen = (starts[:, [bool(names) for names in log.state_categories] or []] == UNSEEN).any(axis=1)
            if (unseen := features.places(starts) < 0 if isinstance(features, Lookup) else unseen).any():
                raise InputError(f"the log never had start state {unseen.argmax() + 1}, or its category; remove it")
            return starts
        return None if self._start_states == "visited" else log.start_states[:: 1 + log.episodes // MAX_STARTS]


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
    sample = slice(None, None, 1 + len(log) // MAX_MODEL_ROWS)
    features, actions = policy_class.features(log.states[sample]), log.actions[sample]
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
