"""The evaluator for systems that are nearly deterministic: rollouts in a regression of the next state.

A rollout that leaves the box of the logged states ends. It is terminal if the log's episodes ended through that face of
the box, and otherwise gets the worst value that the rewards allow. So a candidate gains nothing by leaving the data.
"""

import numpy as np

from offce.common.types import Floats
from offce.estimate.evaluator import Evaluator
from offce.kernels.compiled import kernel
from offce.logs.log import Log
from offce.model.quadratic_dynamics import Dynamics
from offce.policies.features import Polynomial
from offce.policies.softmax import Softmax
from offce.task import Task

STARTS, TAIL, MAX_HORIZON = 32, 0.02, 500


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
        worst = self._range[np.nan_to_num(task.objective(np.array(self._range)), nan=-np.inf).argmin()]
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
