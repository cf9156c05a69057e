"""A policy's held-out values and advantage where actions are continuous, so that ratios are of no use."""

import numpy as np

from offce.estimate import bumps
from offce.estimate.bootstrap import Resamples
from offce.logs.log import Log
from offce.policies.base import Policy
from offce.policies.features import RadialBasis, pair_products
from offce.policies.for_log import features_for
from offce.policies.gaussian import LinearGaussian
from offce.task import Task
from offce.types import Floats, Ints

MISFIT_ROWS, SURE = 6000, 3.0  # a misfit counts once it is this many standard errors above none


def by_action_value(
    task: Task, log: Log, policy: Policy, rows: Ints, returns: Floats, resamples: Resamples
) -> tuple[Floats, Floats, dict[str, float]]:
    """LSTD-Q's values, the advantage by a regression of returns on ψ, and diagnostics."""
    gaussian, units, (centre, scale) = policy.policy_class, features_for(log, "linear"), bumps.action_units(log)
    assert isinstance(gaussian, LinearGaussian)
    (gains, std), actions = gaussian.split(policy.w), (log.actions - centre) / scale

    def psi(states: Floats, actions: Floats) -> Floats:
        if isinstance(task.features(), RadialBasis):
            return bumps.action_features(task.features()(states), actions)
        return pair_products(np.hstack([units(states), actions]))

    def mean_actions(states: Floats) -> Floats:
        return (gaussian.clipped(gaussian.features(task.recoded(states, policy)) @ gains.T) - centre) / scale

    # ψ is quadratic in the action, so noise adds the same in every state: half a second difference for each output.
    anywhere, moves = np.repeat(log.states[:1], len(std), axis=0), np.diag(std / scale)
    noise = ((psi(anywhere, moves) + psi(anywhere, -moves)) / 2 - psi(anywhere, 0 * moves)).sum(axis=0)

    def expected(states: Floats) -> Floats:
        return psi(states, mean_actions(states)) + noise

    taken, ours, starts = psi(log.states, actions), expected(log.states), task.objective.start_states
    differences = taken - task.gamma * expected(log.next_states) * ~log.terminated[:, None]
    theta, condition = resamples.solve(taken, differences, log.rewards)
    advantage = (ours - taken).mean(axis=0) @ resamples.solve(taken, taken, returns)[0]

    # Outside the data: more than three residual deviations from what a linear fit says the log would do there.
    usual = units(log.states) @ np.linalg.lstsq(units(log.states), actions)[0]
    outside = (np.abs(mean_actions(log.states) - usual) > 3 * (actions - usual).std(axis=0)).any(axis=1)
    misfit = _predictable_size(np.hstack([units(log.states), actions]), log.rewards - differences @ theta[:, 0])
    diagnostics = {"condition_number": condition, "share_outside_data": float(outside.mean()), "misfit": misfit}
    return (ours[rows] if starts is None else expected(starts)) @ theta, advantage, diagnostics


def _predictable_size(inputs: Floats, errors: Floats) -> float:
    """The root mean square of the part of these Bellman errors that a forest predicts. With the right ψ it is 0."""
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import, and most logs never need it

    inputs, errors = (array[:: 1 + len(errors) // MISFIT_ROWS] for array in (inputs, errors))
    seen = np.arange(len(errors)) * 20 // len(errors) % 2 == 0
    if not np.abs(errors).max() < 1e30:
        return np.inf
    forest = ExtraTreesRegressor(20, min_samples_leaf=5, random_state=0).fit(inputs[seen], errors[seen])
    predicted = forest.predict(inputs[~seen])
    products = predicted * errors[~seen]
    if products.mean() <= SURE * products.std() / np.sqrt(len(products)):
        return 0.0
    return float(products.mean() / np.sqrt(np.mean(predicted**2)))
