"""LSTD-Q with features quadratic in (s, a), for linear-Gaussian policies.

Let u be 1 and the standardised state, and v = (u, a). With ψ the pair products of v and φ those of u, one regression
gives r ≈ ψ·θ_r and φ(s') ≈ Mᵀψ for every candidate. A candidate with a = K u + noise has E[ψ] = C φ(s), so V = φ·x
where x = Cᵀθ_r + γ CᵀM x.

If the value features have no linear terms, neither have ψ and φ, and the policy must be linear through the origin.
"""

import numpy as np

from offce.arrays import solve_each
from offce.errors import InputError
from offce.estimate.evaluator import Evaluator
from offce.estimate.guards import TINY
from offce.logs.log import Log
from offce.policies.features import Polynomial
from offce.policies.gaussian import LinearGaussian
from offce.task import Task
from offce.types import Floats, Ints

SQUARINGS = 6  # the growth of γCᵀM is read between its 64th and its 128th power
BLOCK_ROWS = 20_000


class QuadraticActionValue(Evaluator):
    def __init__(self, task: Task, log: Log, features: str, ridge: float, guarded: bool) -> None:
        policy_class, terms = task.policy_class, task.features(features)
        assert isinstance(policy_class, LinearGaussian)
        if not (isinstance(terms, Polynomial) and terms.constant and terms.quadratic):
            raise InputError("LSTD-Q on continuous actions needs quadratic value features with a constant")
        super().__init__(task, log, terms, np.zeros(len(log), np.int64), guarded)
        self._policy_class = policy_class
        self._unit_map = _unit_map(policy_class, terms)

        actions = np.asarray(log.actions, np.float64)
        self._action_shift = actions.mean(axis=0) * terms.linear
        self._action_scale = np.where(np.ptp(actions, axis=0) > 0, actions.std(axis=0), 1.0)
        units = terms.model_copy(update={"quadratic": False, "linear": True})(log.states)
        joint = np.hstack([units, (actions - self._action_shift) / self._action_scale])
        self._unit_moments = units.T @ units / len(log)
        self._state_pairs, self._joint_pairs = (_pairs(part.shape[1], terms.linear) for part in (units, joint))
        self._reward_weights, self._next_weights = self._regress(joint, log, ridge)

    def _regress(self, joint: Floats, log: Log, ridge: float) -> tuple[Floats, Floats]:
        """θ_r and M."""
        first, second = self._joint_pairs
        gram, cross = np.zeros((len(first), len(first))), np.zeros((len(first), 1 + self._features.shape[1]))
        for start in range(0, len(log), BLOCK_ROWS):
            part = slice(start, start + BLOCK_ROWS)
            products = joint[part, first] * joint[part, second]
            onward = self._features[self._visits.target[part]] * ~log.terminated[part, None]
            gram += products.T @ products
            cross += products.T @ np.column_stack([log.rewards[part], onward])
        # The ridge is relative, so that it does not depend on the state's units.
        weights = np.linalg.solve(gram + ridge * np.diag(gram.diagonal() + (gram.diagonal() == 0)), cross)
        return np.ascontiguousarray(weights[:, 0]), np.ascontiguousarray(weights[:, 1:])

    def values(self, w: Floats, states: Floats) -> Floats:
        gains, std = self._policy_class.split(w[None])
        return self._feature_map(states) @ self._solve(gains @ self._unit_map, std)[0][:, 0]

    def _assess(self, candidates: Floats) -> tuple[Floats, Floats]:
        gains, std = self._policy_class.split(candidates)
        gains = gains @ self._unit_map
        x, onward = self._solve(gains, std)
        estimates, faults = self._judge(*self._values(x))
        if self.guarded:
            faults += np.maximum(_log_growth(onward), 0.0) + self._beyond_limits(gains, std)
        return estimates, faults

    def _solve(self, gains: Floats, std: Floats) -> tuple[Floats, Floats]:
        """x (φ, candidates) and γCᵀM (candidates, φ, φ)."""
        expectations = self._expectations(gains, std).transpose(0, 2, 1)
        onward = self._task.gamma * expectations @ self._next_weights
        return solve_each(np.eye(onward.shape[1]) - onward, expectations @ self._reward_weights).T, onward

    def _expectations(self, gains: Floats, std: Floats) -> Floats:
        """C (candidates, ψ, φ), from v = G u + noise."""
        lanes, _, size = gains.shape
        scaled = (gains - np.outer(self._action_shift, np.arange(size) == 0)) / self._action_scale[:, None]
        to_joint = np.concatenate([np.broadcast_to(np.eye(size), (lanes, size, size)), scaled], axis=1)
        (i, j), (p, q) = self._joint_pairs, self._state_pairs
        at_p, at_q = to_joint[:, :, p], to_joint[:, :, q]
        expectations: Floats = at_p[:, i] * at_q[:, j] + (at_q * (p != q))[:, i] * at_p[:, j]
        expectations[:, (i == j) & (i >= size), 0] += (std / self._action_scale) ** 2
        return expectations

    def _beyond_limits(self, gains: Floats, std: Floats) -> Floats:
        """Actions that spread wider than their limits would be clipped, which the regression knows nothing of."""
        if self._policy_class.limits is None:
            return np.zeros(len(gains))
        low, high = np.array(self._policy_class.limits).T
        centred = gains - np.outer((low + high) / 2, np.arange(gains.shape[2]) == 0)
        spread = np.sqrt(((centred @ self._unit_moments) * centred).sum(axis=2) + std**2)
        return np.asarray(np.maximum(spread / np.where(high > low, (high - low) / 2, np.inf) - 1, 0.0).sum(axis=1))


def _pairs(size: int, linear: bool) -> tuple[Ints, Ints]:
    """Which two entries of a vector that starts with 1 make each feature, in the order of Polynomial."""
    first, second = np.triu_indices(size)
    kept = linear | (first > 0) | (second == 0)
    return first[kept].astype(np.int64), second[kept].astype(np.int64)


def _unit_map(policy_class: LinearGaussian, terms: Polynomial) -> Floats:
    """T such that the policy's features are T u."""
    features = policy_class.features
    if not isinstance(features, Polynomial) or features.quadratic:
        raise InputError("LSTD-Q on continuous actions needs a policy that is linear in the state")
    at_centre = features(np.array([terms.shift]))
    if not terms.linear and at_centre.any():
        raise InputError("a policy with a constant term needs value features with linear terms")
    return np.vstack([at_centre, features(terms.shift + np.diag(terms.scale)) - at_centre]).T


def _log_growth(matrices: Floats) -> Floats:
    """The log of each spectral radius. Above 0 the value diverges, whatever the linear system says."""
    growth = np.zeros(len(matrices))
    for squaring in range(SQUARINGS + 1):
        size = np.abs(matrices).max(axis=(1, 2)) + TINY
        matrices = matrices / size[:, None, None]
        matrices = matrices @ matrices
        growth += np.log(size) / 2**squaring
    return np.asarray(growth + np.log(np.abs(matrices).max(axis=(1, 2)) + TINY) / 2**SQUARINGS)
