"""The evaluator for systems that are nearly deterministic: rollouts in a regression of the next state.

A rollout that leaves the box of the logged states ends. It is terminal if the log's episodes ended through that face of
the box, and otherwise gets the worst value that the rewards allow. So a candidate gains nothing by leaving the data.
"""

from dataclasses import dataclass

import numpy as np

from offce.compiled import kernel
from offce.estimate.evaluator import Evaluator
from offce.logs.log import Log
from offce.policies.features import Polynomial, pair_products
from offce.policies.softmax import Softmax
from offce.task import Task
from offce.types import Floats

MAX_INPUTS, TESTED_ROWS = 12, 50_000
ROWS_PER_TERM = 5  # needed for each action
UNEXPLAINED = 0.02  # the most of a step's or a reward's variance that the regression may miss, leaving each row out
NEAR_EXACT = 0.002
ENDS_EXPLAINED = 0.8  # the share of terminal steps that must be predicted to leave the box
STARTS, TAIL, MAX_HORIZON = 32, 0.02, 500


@dataclass(frozen=True)
class Dynamics:
    """In the policy's standardised units. With v the pair products of (1, state), v @ weights[a] is (step, reward)."""

    weights: Floats  # (actions, terms, d + 1)
    box: Floats  # (2, d): the lows, then the highs
    terminal_faces: Floats  # (2, d): 1 where episodes ended


def fitted_dynamics(task: Task, log: Log) -> Dynamics | None:
    """None unless the policy is a softmax of a polynomial, and the regression explains the log."""
    policy_class, terms = task.policy_class, task.policy_class.features
    if not isinstance(policy_class, Softmax) or policy_class.groups or not task.gamma:
        return None
    if not (isinstance(terms, Polynomial) and terms.constant and terms.linear):
        return None
    return _fitted(terms, log, UNEXPLAINED)


def are_near_exact(log: Log) -> bool:
    return _fitted(Polynomial.standardised(log.states), log.sample(TESTED_ROWS), NEAR_EXACT) is not None


def _fitted(terms: Polynomial, log: Log, unexplained: float) -> Dynamics | None:
    if log.states.shape[1] > MAX_INPUTS:
        return None
    here, there = ((states - terms.shift) / terms.scale for states in (log.states, log.next_states))
    products, going = pair_products(np.column_stack([np.ones(len(log)), here])), ~log.terminated
    targets, errors, weights = np.column_stack([there - here, log.rewards]), [], []
    for action in range(len(log.action_labels or ())):
        rows = going & (log.actions == action)
        if rows.sum() < ROWS_PER_TERM * products.shape[1]:
            return None
        inverse = np.linalg.pinv(products[rows], rcond=1e-8)
        weights.append(inverse @ targets[rows])
        leverage = np.minimum((products[rows] * inverse.T).sum(axis=1, keepdims=True), 0.999)
        errors.append((targets[rows] - products[rows] @ weights[-1]) / (1 - leverage))

    last = np.einsum("nt,ntd->nd", products[~going], np.array(weights)[log.actions[~going].astype(np.int64)])
    spreads = targets.var(axis=0, where=going[:, None]) + 1e-12 * np.mean(targets**2, axis=0)
    reward_error = np.sum((last[:, -1] - log.rewards[~going]) ** 2) / len(log)
    missed = np.append(np.mean(np.vstack(errors) ** 2, axis=0), reward_error)
    if (missed > unexplained * np.append(spreads, spreads[-1])).any():
        return None
    seen, ends = np.vstack([here, there[going]]), here[~going] + last[:, :-1]
    box = np.array([seen.min(axis=0), seen.max(axis=0)])
    beyond = np.hstack([box[0] - ends, ends - box[1]])
    if len(ends) and np.mean(beyond.max(axis=1) > 0) < ENDS_EXPLAINED:
        return None
    faces = np.bincount(beyond.argmax(axis=1)[beyond.max(axis=1) > 0], minlength=box.size) > 0
    return Dynamics(np.array(weights), box, faces.reshape(box.shape).astype(np.float64))


class Rollouts(Evaluator):
    """Every candidate runs from the same states with the same random numbers."""

    name = "rollouts"

    def __init__(self, task: Task, log: Log, dynamics: Dynamics, features: str, guarded: bool) -> None:
        super().__init__(task, log, task.features(features), np.zeros(len(log), np.int64), guarded)
        assert isinstance(task.policy_class, Softmax)
        self._softmax, self._dynamics = task.policy_class, dynamics
        starts, rng = task.objective.start_states, np.random.default_rng(0)
        self._starts = rng.choice(log.states if starts is None else starts, STARTS)
        self._horizon = min(MAX_HORIZON, 1 + int(np.log(TAIL) / np.log(min(task.gamma, 0.9999))))
        worst = min(
            self._range, key=lambda value: float(np.nan_to_num(task.objective(np.array([value])), nan=-np.inf)[0])
        )
        self._exit_values = np.where(dynamics.terminal_faces > 0, 0.0, worst)

    def values(self, w: Floats, states: Floats) -> Floats:
        return self._returns(w[None], states)[:, 0]

    def _assess(self, candidates: Floats) -> tuple[Floats, Floats]:
        returns = np.clip(self._returns(candidates, self._starts), *self._range)
        return self._task.objective(returns).mean(axis=0), np.zeros(len(candidates))

    def _returns(self, candidates: Floats, starts: Floats) -> Floats:
        terms, dynamics = self._softmax.features, self._dynamics
        assert isinstance(terms, Polynomial)
        logits = candidates.reshape(len(candidates), len(dynamics.weights), -1) / self._softmax.temperature
        draws = np.random.default_rng(1).gumbel(size=(len(starts), self._horizon, len(dynamics.weights)))
        units = (starts - terms.shift) / terms.scale
        return _returns(
            logits, units, draws, dynamics.weights, dynamics.box, self._exit_values, float(self._task.gamma)
        )


@kernel
def _returns(
    logits: Floats, starts: Floats, draws: Floats, weights: Floats, box: Floats, exit_values: Floats, gamma: float
) -> Floats:
    """(starts, candidates). The action is the largest logit plus Gumbel noise, which is a draw from the softmax."""
    size, actions = starts.shape[1], len(weights)
    returns = np.zeros((len(starts), len(logits)))
    state, products, step = np.ones(size + 1), np.empty(weights.shape[1]), np.empty(size + 1)
    for candidate in range(len(logits)):
        for n in range(len(starts)):
            for i in range(size):
                state[i + 1] = starts[n, i]
            total, discount = 0.0, 1.0
            for t in range(draws.shape[1]):
                term = 0
                for i in range(size + 1):
                    for j in range(i, size + 1):
                        products[term] = state[i] * state[j]
                        term += 1
                chosen, best = 0, -np.inf
                for action in range(actions):
                    logit = draws[n, t, action]
                    for term in range(logits.shape[2]):
                        logit += logits[candidate, action, term] * products[term]
                    if logit > best:
                        chosen, best = action, logit
                for i in range(size + 1):
                    change = 0.0
                    for term in range(len(products)):
                        change += weights[chosen, term, i] * products[term]
                    step[i] = change
                total += discount * float(step[size])
                discount *= gamma
                for i in range(size):
                    state[i + 1] += step[i]
                    if discount and not box[0, i] <= state[i + 1] <= box[1, i]:
                        total += discount * exit_values[int(state[i + 1] > box[1, i]), i]
                        discount = 0.0
                if not discount:
                    break
            returns[n, candidate] = total
    return returns
