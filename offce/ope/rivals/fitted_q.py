"""Fitted Q-evaluation with trees (Le, Voloshin and Yue 2019): Q ← a regression of r + γ Q(s', π) on (s, a)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from offce.common.types import Array, Floats
from offce.model.forest import REFITS, Forest, averager
from offce.ope.rivals.question import Estimates, Question

LEAF = 2  # rows. Larger leaves blur the policies together
DRAWS = 4  # of a random policy's action
SETTLED, RESTART, RESTARTS = 1e-4, 40, 10  # the iteration is linear, so GMRES finds its limit in far fewer steps


@dataclass(frozen=True)
class _Leaves:
    """Of the logged steps; and with the policy's actions, of their next states, discounted, and of the starts."""

    logged: sparse.csr_array
    onward: sparse.csr_array
    starts: sparse.csr_array

    def solved(self, rewards: Floats, weights: Floats, targets: Floats) -> tuple[Floats, Floats]:
        """Each row's r + γ Q(s', π), from a first guess at those; and the value of each start."""
        means = averager(self.logged, weights)
        system = LinearOperator(
            (len(rewards),) * 2, lambda targets: targets - self.onward @ means(targets), dtype=float
        )
        enough = SETTLED * (rewards.std() or abs(rewards[0]) or 1.0) * len(rewards) ** 0.5
        targets = gmres(system, rewards, targets, rtol=0, atol=enough, restart=RESTART, maxiter=RESTARTS)[0]
        return targets, self.starts @ means(targets)


def fitted_q(question: Question, rng: Generator) -> Estimates:
    """One forest serves all policies. It is grown again on their targets as those settle."""
    dataset, log, every = question.dataset, question.dataset.log, question.weights[0]
    places, actions = (dataset.next_states, question.start_states), list(question.actions(DRAWS, rng))
    discounts = sparse.diags_array(question.gamma * (1.0 - log.terminated))
    targets = np.tile(log.rewards, (len(actions), 1))
    for _ in range(REFITS if question.gamma else 1):
        forest = Forest.of(dataset, targets.T.squeeze(), rng, leaf=LEAF)
        logged = forest.leaves(dataset.states, dataset.actions)
        leaves = [
            _Leaves(logged, discounts @ _mean_leaves(forest, places[0], onward), _mean_leaves(forest, places[1], first))
            for onward, first in actions
        ]
        targets = np.array(
            [own.solved(log.rewards, every, guess)[0] for own, guess in zip(leaves, targets, strict=True)]
        )
    values = [
        question.over_starts(np.array([own.solved(log.rewards, weights, guess)[1] for weights in question.weights]))
        for own, guess in zip(leaves, targets, strict=True)
    ]
    return question.estimates(np.column_stack(values))


def _mean_leaves(forest: Forest, states: Array, draws: list[Array]) -> sparse.csr_array:
    return sum(forest.leaves(states, actions) for actions in draws) / len(draws)
