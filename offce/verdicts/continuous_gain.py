"""A policy's held-out values and advantage where actions are continuous, so that ratios are of no use."""

from collections.abc import Callable

import numpy as np

from offce.common.arrays import alternate_stretches, thinned
from offce.common.types import Flags, Floats, Ints
from offce.learn import bumps
from offce.logs.log import Log
from offce.policies.features import FeatureMap, has_bumps, pair_products
from offce.policies.for_log import action_units, features_for
from offce.policies.policy import Policy
from offce.task import Task
from offce.verdicts.bootstrap import Resamples

FOREST_ROWS, SURE = 6000, 3.0  # a misfit counts once it is this many standard errors above none
MAX_PAIRED, MAX_TERMS = 40, 900
Reading = tuple[Floats, bool, dict[str, float]]  # weights (k, 1 + resamples); whether they converge; diagnostics


def action_terms(task: Task, log: Log) -> int:
    """The length of ψ."""
    return _psi(task, features_for(log, "linear"), log.states[:1], np.zeros(log.actions[:1].shape)).shape[1]


def _psi(task: Task, units: FeatureMap, states: Floats, actions: Floats) -> Floats:
    """All pair products of the state and the action; or, with bumps or a wide state, only those with the action."""
    if has_bumps(task.features()) or units.size + actions.shape[1] > MAX_PAIRED:
        return bumps.action_features(task.features()(states), actions)
    return pair_products(np.hstack([units(states), actions]))


class HeldOutActionValue:
    """LSTD-Q, with ψ quadratic in the action.

    `ours` is ψ's mean under the policy in each logged state, and `counted` in the start states, or else at `rows`.
    """

    def __init__(self, task: Task, log: Log, policy: Policy, rows: Ints, resamples: Resamples) -> None:
        self._task, self._log, self._policy, self._resamples = task, log, policy, resamples
        self._units, (self._centre, self._scale) = features_for(log, "linear"), action_units(log)
        self._actions, starts = (log.actions - self._centre) / self._scale, task.objective.start_states
        self._taken, self.ours = self._psi(log.states, self._actions), self._expected(log.states)
        self._onward = task.gamma * self._expected(log.next_states) * ~log.terminated[:, None]
        self.counted = self.ours[rows] if starts is None else self._expected(starts)

    def reading(self, there: Floats, x: Floats, hand_back: float) -> Reading:
        """Once control is handed back, the next state has the behaviour policy's value `there` @ x."""
        log, share = self._log, hand_back / (1 + hand_back)
        differences, handed = self._taken - (1 - share) * self._onward, share * self._task.gamma * there
        targets, shifts = log.rewards + handed @ x[:, 0], self._taken.T @ handed @ (x - x[:, :1])
        theta, condition = self._resamples.solve(self._taken, differences, targets, shifts)
        inputs = np.hstack([self._units(log.states), self._actions])
        misfit = _predictable_size(inputs, targets - differences @ theta[:, 0])
        return theta, True, {"condition_number": condition, "misfit": misfit}

    def advantage(self, returns: Floats) -> Floats:
        """By a regression of the returns on ψ."""
        return (self.ours - self._taken).mean(axis=0) @ self._resamples.solve(self._taken, self._taken, returns)[0]

    def tilts(self) -> Floats:
        """How far chance took each action from a line through the states, towards the policy's."""
        units = self._units(self._log.states)
        usual = units @ np.linalg.lstsq(units, self._actions)[0]
        luck, aim = self._actions - usual, self._mean_actions(self._log.states) - usual
        return (luck * aim / (luck.var(axis=0) + 1e-6)).sum(axis=1)

    def share_outside_data(self) -> float:
        """Of actions more than three residual deviations from the log's usual one there, by a line or a forest.

        It is taken in the logged states and in any start states, and the larger counts.
        """
        states, actions = thinned(self._log.states, FOREST_ROWS), thinned(self._actions, FOREST_ROWS)
        units, starts = self._units(states), self._task.objective.start_states
        seen, by_forest = _forest(units, actions)
        line = np.linalg.lstsq(units[seen], actions[seen])[0]
        usual = min(lambda rows: rows @ line, by_forest, key=lambda f: np.mean((actions[~seen] - f(units[~seen])) ** 2))
        reach = 3 * (actions[~seen] - usual(units[~seen])).std(axis=0) + 1e-9
        return max(
            float((np.abs(self._mean_actions(each) - usual(self._units(each))) > reach).any(axis=1).mean())
            for each in (states[~seen], starts)
            if each is not None
        )

    def _psi(self, states: Floats, actions: Floats) -> Floats:
        return _psi(self._task, self._units, states, actions)

    def _expected(self, states: Floats) -> Floats:
        """ψ's mean under the policy. Its mean noise is added everywhere: half a second difference for each output."""
        moves = np.diag(np.sqrt(np.mean(self._normal(thinned(states, FOREST_ROWS))[1] ** 2, axis=0)) / self._scale)
        up, down, still = (self._psi(states[[0] * len(moves)], sign * moves) for sign in (1, -1, 0))
        return self._psi(states, self._mean_actions(states)) + ((up + down) / 2 - still).sum(axis=0)

    def _mean_actions(self, states: Floats) -> Floats:
        return (self._normal(states)[0] - self._centre) / self._scale

    def _normal(self, states: Floats) -> tuple[Floats, Floats]:
        return self._policy.policy_class.normal(
            self._policy.w, self._policy.recoded(states, self._task.state_categories)
        )


def _predictable_size(inputs: Floats, errors: Floats) -> float:
    """The root mean square of the part of these Bellman errors that a forest predicts. With the right ψ it is 0."""
    inputs, errors = thinned(inputs, FOREST_ROWS), thinned(errors, FOREST_ROWS)
    if not np.abs(errors).max() < 1e30:
        return np.inf
    seen, forest = _forest(inputs, errors)
    predicted = forest(inputs[~seen])
    products = predicted * errors[~seen]
    if products.mean() <= SURE * products.std() / np.sqrt(len(products)):
        return 0.0
    return float(products.mean() / np.sqrt(np.mean(predicted**2)))


def _forest(inputs: Floats, targets: Floats) -> tuple[Flags, Callable[[Floats], Floats]]:
    """The rows on which a forest was grown, and its predictions for any inputs."""
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import, and most logs never need it

    seen = alternate_stretches(len(targets))
    forest = ExtraTreesRegressor(20, min_samples_leaf=5, random_state=0).fit(inputs[seen], targets[seen].squeeze())
    return seen, lambda rows: forest.predict(rows).reshape(len(rows), *targets.shape[1:])
