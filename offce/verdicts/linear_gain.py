"""Estimate a policy's gain over the behaviour policy on a log that it never saw, in two ways that err differently.

LSTD, as in the search, sees the whole gain but is only as right as its features. The first-order estimate (`check` in
result.json) uses the returns that really followed each action: it misses later effects, but features cannot bias it.

A policy much better than the logged one can make LSTD's system nearly singular. LSTD then scores a policy that, at each
step, switches for good to the behaviour policy with a small chance, the `hand_back_rate`. That counts less of the gain.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from offce.common.types import Floats
from offce.estimate.guards import TINY, value_range
from offce.estimate.state_effects import state_effects
from offce.logs.log import Log
from offce.model.behaviour import with_counted_chances
from offce.policies.features import FeatureMap, Lookup, OneHot, is_one_hot
from offce.policies.policy import Policy
from offce.task import Task
from offce.verdicts.bootstrap import Matrix, Resamples
from offce.verdicts.continuous_gain import HeldOutActionValue, Reading
from offce.verdicts.drift import drift_bias
from offce.verdicts.fading import fading_sums

FALLBACK = 0.02  # of the behaviour policy is mixed in, so that a state with none of the policy's actions has a value
HAND_BACK = np.array([0, 0.25, 1, 4])  # chances at each step, in units of one over the behaviour policy's horizon
CLEAR = 3.0  # standard errors, either way
OBJECTIVE_STATES = 2000
RARE = 0.02  # an action with less chance than this is one that the log hardly takes


@dataclass(frozen=True)
class LinearGain:
    """A bound is a function of its confidence. `values` are the policy's, at each of `states`, if stable."""

    estimate: float
    behaviour_estimate: float
    error: float
    main_bound: Callable[[float], float]
    check: float
    check_bound: Callable[[float], float]
    by_counts: tuple[float, float] | None  # for a table: the first-order gain from one step, and its standard error
    diagnostics: dict[str, float]
    states: Floats
    values: Floats | None


def held_out_gain(task: Task, log: Log, policy: Policy, resamples: Resamples) -> LinearGain:
    """Labelled actions need the log's propensities."""
    feature_map, starts, gamma = task.features(), task.objective.start_states, task.gamma
    here, there = _matrix(feature_map, log.states), _matrix(feature_map, log.next_states) * ~log.terminated[:, None]
    rows = np.arange(0, len(log), 1 + len(log) // OBJECTIVE_STATES)
    counted = here[rows] if starts is None else _matrix(feature_map, starts)
    weights = resamples.counts[resamples.block[rows]] if starts is None else np.ones((len(starts), 1))
    bounds = value_range(log, gamma)

    def objective(values: Floats) -> Floats:
        return (weights * task.objective(np.clip(values, *bounds))).sum(axis=0) / weights.sum(axis=0)

    effects = state_effects(log, here) if log.action_labels and not sparse.issparse(here) else 0.0
    x = resamples.solve(here, here - gamma * there, log.rewards - effects)[0]
    before, returns = objective(counted @ x), _returns(log, gamma, np.clip(there @ x[:, 0], *bounds))
    horizon = float(_returns(log, gamma, np.zeros(len(log)), np.ones(len(log))).mean())
    if policy.actions is not None:
        ratios, diagnostics = _ratios(log, policy, policy.recoded(log.states, task.state_categories))
        traces = here * (FALLBACK + (1 - FALLBACK) * ratios)[:, None]

        def reading(hand_back: float) -> Reading:
            differences, shifts = (1 + hand_back) * here - gamma * there, hand_back * (traces.T @ here) @ (x - x[:, :1])
            targets = log.rewards - effects + hand_back * (here @ x[:, 0])
            target_x, condition = resamples.solve(traces, differences, targets, shifts)
            return target_x, _is_stable(traces, here, differences), {"condition_number": condition}

        tilts, at_starts, at_rows = ratios - 1, counted, here
        surprises = returns - effects - np.clip(here @ x[:, 0], *bounds)
        advantage = resamples.mean(tilts * (surprises - surprises.mean()))
        # A rare bad outcome that these few samples missed would show in the spread of all the others.
        least_error = float(surprises.std() * np.sqrt(np.mean(tilts**2) / len(log)))
    else:
        action_value = HeldOutActionValue(task, log, policy, rows, resamples)
        reading, advantage = partial(action_value.reading, there, x), action_value.advantage(returns)
        diagnostics, least_error = {"share_outside_data": action_value.share_outside_data()}, 0.0
        tilts, at_starts, at_rows = action_value.tilts(), action_value.counted, action_value.ours

    readings = []
    for hand_back in HAND_BACK / horizon:
        solved, stable, figures = reading(hand_back)
        gains = objective(at_starts @ solved) - before
        clear = stable and abs(gains[0]) > CLEAR * gains.std()
        readings.append(((stable, clear), solved, figures | {"hand_back_rate": hand_back}))
        if clear:
            break
    _, solved, figures = max(readings, key=lambda each: each[0])
    target, diagnostics = at_starts @ solved, diagnostics | figures

    # The advantage is in units of value for one step. Its horizon and L's slope bring it to the objective's.
    after, rise = objective(target), np.mean(np.clip(target[:, 0], *bounds) - np.clip(counted @ x[:, 0], *bounds))
    factor = horizon * (after[0] - before[0]) / rise if rise else 0.0
    check = factor * advantage
    one_step = factor * (log.rewards - effects + (gamma * there - here) @ x[:, 0])
    diagnostics["drift"] = drift_bias(tilts, one_step)
    by_counts = None
    if log.action_labels and is_one_hot(feature_map):
        tilts = _ratios(with_counted_chances(log), policy, policy.recoded(log.states, task.state_categories))[0] - 1
        error = np.sqrt(np.mean(tilts**2) * one_step.var() / len(log))
        by_counts = float(np.mean(tilts * one_step) - max(drift_bias(tilts, one_step) - error, 0.0)), float(error)
    misfit = abs(factor) * diagnostics.get("misfit", 0.0)
    return LinearGain(
        estimate=float(after[0]),
        behaviour_estimate=float(before[0]),
        error=float((after - before).std()),
        main_bound=lambda confidence: resamples.lower_bound(after - before, confidence) - misfit,
        check=float(check[0]),
        check_bound=partial(resamples.lower_bound, check, least_error=abs(factor) * least_error),
        by_counts=by_counts,
        diagnostics=diagnostics,
        states=log.states,
        values=np.clip(at_rows @ readings[0][1][:, 0], *bounds) if readings[0][0][0] else None,
    )


def _is_stable(traces: Matrix, here: Matrix, differences: Matrix) -> bool:
    """Whether the discounted series converges. If not, the solve has passed a pole. A table's always does."""
    if sparse.issparse(here):
        return True
    rates = np.linalg.eigvals(np.linalg.pinv(traces.T @ here, rcond=1e-10) @ (traces.T @ differences))
    return bool((rates.real > -1e-8).all())


def _matrix(feature_map: FeatureMap, states: Floats) -> Matrix:
    if isinstance(feature_map, OneHot):
        feature_map = Lookup(states=tuple((feature_map.first + place,) for place in range(feature_map.count)))
    if not isinstance(feature_map, Lookup) or feature_map.constant or len(feature_map.states) == 1:
        return feature_map(states)  # SciPy would drop the axes of a sparse matrix with one column
    places = feature_map.places(states)
    entries = (places >= 0).astype(np.float64), np.maximum(places, 0), np.arange(len(states) + 1)
    return sparse.csr_array(entries, shape=(len(states), len(feature_map.states)))


def _returns(log: Log, gamma: float, onward: Floats, rewards: Floats | None = None) -> Floats:
    """The discounted rewards to the end of each step's episode, where `onward` values stand in for what was cut off."""
    earned = (log.rewards if rewards is None else rewards) + gamma * onward * log.episode_ends
    endless = np.append(fading_sums(earned[::-1], gamma)[::-1], 0.0)
    ends = np.flatnonzero(log.episode_ends)
    following = ends[np.searchsorted(ends, np.arange(len(log)))] + 1
    return np.asarray(endless[:-1] - gamma ** (following - np.arange(len(log))) * endless[following])


def _ratios(log: Log, policy: Policy, states: Floats) -> tuple[Floats, dict[str, float]]:
    assert policy.actions is not None and log.log_propensities is not None
    columns = {label: place for place, label in enumerate(policy.actions)}
    column = np.array([columns.get(label, -1) for label in log.action_labels or ()])[log.actions.astype(np.int64)]
    chances = policy.policy_class.probabilities(policy.w, states)[np.arange(len(log)), column] * (column >= 0)
    ratios = chances / np.exp(log.log_propensities)
    common = float(np.mean(ratios * (log.log_propensities >= np.log(RARE))))
    return ratios, {
        "effective_samples": float(ratios.sum() ** 2 / (ratios @ ratios + TINY)),
        "largest_ratio": float(ratios.max()),
        "mean_ratio": float(ratios.mean()),
        "share_outside_data": max(1 - common, 0.0),
    }
