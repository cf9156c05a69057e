"""A user's own log. There is no model, so the policy class and the features are made from the log itself."""

from typing import Literal

import numpy as np

from offce.errors import InputError
from offce.estimate.objective import Objective, Performance
from offce.logs.log import Log
from offce.policies.features import Polynomial
from offce.policies.gaussian import LinearGaussian
from offce.policies.softmax import Softmax
from offce.problems.base import Problem
from offce.search.region import Region
from offce.task import Task
from offce.types import Floats, Positive, Probability

MAX_PARAMETERS = 400
MAX_QUADRATIC_INPUTS = 20  # with more state columns than this, the value features are linear


class Logged(Problem):
    """A policy linear in the standardised state, searched from its best fit to the logged actions.

    The objective is the mean of L(value) `over` the visited states or the episodes' first states. The first standard
    deviation of the search is `spread`, in logits or in standard deviations of the logged actions.
    """

    def __init__(
        self,
        gamma: Probability = 0.99,
        performance: Performance = "identity",
        scale: float = 1.0,
        over: Literal["visited", "starts"] = "visited",
        spread: Positive = 1.0,
        bound: Positive = 10.0,
    ) -> None:
        Objective(performance)  # a wrong name is refused before any log is read
        self._gamma, self._performance, self._scale, self._over = gamma, performance, scale, over
        self._spread, self._bound = spread, bound

    def task_for(self, log: Log) -> Task:
        if self._gamma == 1 and not log.terminated.any():
            raise InputError("gamma must be below 1, since no episode in this log terminates; try 0.99")
        inputs = log.states.shape[1]
        linear = Polynomial.standardised(log.states)
        policy_class = _policy_class(log, linear)
        if policy_class.dimension > MAX_PARAMETERS:
            raise InputError(
                f"a policy for this log would have {policy_class.dimension} parameters, over the limit of "
                f"{MAX_PARAMETERS}; use fewer state columns or fewer distinct actions"
            )
        clone, unit = _imitate(policy_class, log)
        reach = self._bound * unit
        quadratic = inputs <= MAX_QUADRATIC_INPUTS or log.action_labels is None
        return Task(
            self._gamma,
            Objective(self._performance, self._scale, log.start_states if self._over == "starts" else None),
            policy_class,
            clone,
            Region.around(clone, self._spread * unit, clone - reach, clone + reach),
            {"default": Polynomial.standardised(log.states, quadratic=quadratic), "linear": linear},
            log.state_names,
        )


def _policy_class(log: Log, features: Polynomial) -> Softmax | LinearGaussian:
    if not np.ptp(log.actions, axis=0).any():
        raise InputError("every row has the same action, so the log cannot tell what another would do; log some others")
    if log.action_labels is not None:
        return Softmax(features=features, actions=log.action_labels)
    limits = tuple(zip(log.actions.min(axis=0).tolist(), log.actions.max(axis=0).tolist(), strict=True))
    return LinearGaussian(features=features, outputs=len(limits), limits=limits)


def _imitate(policy_class: Softmax | LinearGaussian, log: Log) -> tuple[Floats, Floats]:
    """The w that best fits the logged actions, and the natural unit of each of its entries."""
    features = policy_class.features(log.states)
    if isinstance(policy_class, LinearGaussian):
        gains = np.linalg.lstsq(features, log.actions)[0]
        unit = np.where(np.ptp(log.actions, axis=0) > 0, log.actions.std(axis=0), 1.0)
        noise = np.maximum((log.actions - features @ gains).std(axis=0), 1e-3 * unit)
        return np.append(gains.T, noise), np.append(np.repeat(unit, len(gains)), unit)

    from sklearn.linear_model import LogisticRegression  # slow to import, and the benchmarks never need it

    model = LogisticRegression(fit_intercept=False, max_iter=1000).fit(features, log.actions)
    weights = np.zeros((len(policy_class.actions), features.shape[1]))
    weights[model.classes_] = model.coef_ * np.array([[-0.5], [0.5]]) if len(model.classes_) == 2 else model.coef_
    return weights.ravel(), np.ones(weights.size)
