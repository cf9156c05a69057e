"""LSTD-Q with features quadratic in (s, a), for linear-Gaussian policies.

Let u be 1 and the standardised state, and v = (u, a). With ψ the pair products of v and φ those of u, one regression
gives r ≈ ψ·θ_r and φ(s') ≈ Mᵀψ for every candidate. A candidate with a = K u + noise has E[ψ] = C φ(s), so V = φ·x
where x = Cᵀθ_r + γ CᵀM x.

If the value features have no linear terms, neither have ψ and φ, and the policy must be linear through the origin.
"""

import numpy as np

from offce.common.arrays import solve_each
from offce.common.errors import InputError
from offce.common.types import Floats
from offce.estimate.evaluator import Evaluator
from offce.estimate.guards import TINY
from offce.logs.log import Log
from offce.model.regressions import mapped_products, next_products, on_products, pairs_of
from offce.policies.features import FeatureMap, Polynomial, Products
from offce.policies.for_log import action_units
from offce.policies.gaussian import LinearGaussian
from offce.task import Task

SQUARINGS = 6  # the growth of γCᵀM is read between its 64th and its 128th power
DOUBT = 2.0  # 1 is the Bayesian predictive variance; twice that allows for the search that follows
STEP_LENGTHS = (1, 0.7, 0.5, 0.3, 0.15, 0.07, 0.03, 0)


class QuadraticActionValue(Evaluator):
    name = "action_value"

    def __init__(self, task: Task, log: Log, features: str, ridge: float, guarded: bool) -> None:
        policy_class, terms = task.policy_class, task.features(features)
        assert isinstance(policy_class, LinearGaussian)
        to_units, linear, self._unit_map = _units(policy_class, terms)
        super().__init__(task, log, terms, np.zeros(len(log), np.int64), guarded)
        self._policy_class = policy_class

        centre, self._action_scale = action_units(log)
        self._action_shift = centre * linear
        units, onward = to_units(log.states), to_units(log.next_states) * ~log.terminated[:, None]
        joint = np.hstack([units, (log.actions - self._action_shift) / self._action_scale])
        self._unit_moments = units.T @ units / len(log)
        self._state_pairs, self._joint_pairs = (pairs_of(part.shape[1], linear) for part in (units, joint))
        self._reward_weights = on_products(joint, self._joint_pairs, log.rewards[:, None], ridge)[:, 0]
        # More noise is a penalty only where the reward curves downward in the state.
        first, second = self._joint_pairs
        curvature = self._reward_weights[(first == second) & (first > 0) & (first < units.shape[1])]
        doubt = DOUBT * (guarded and curvature @ units[:, 1:].var(axis=0) < 0)
        self._next_weights = next_products(joint, self._joint_pairs, onward, self._state_pairs, ridge, doubt)

    def improvements(self, w: Floats) -> Floats:
        """Steps of several lengths toward the greedy policy of w's action value, with w's noise and with less."""
        gains, std = self._policy_class.split(w[None])
        x, size = self._solve(gains @ self._unit_map, std)[0][:, 0], self._unit_map.shape[1]
        form = np.zeros((size + len(self._action_scale),) * 2)
        form[self._joint_pairs] = self._reward_weights + self._task.gamma * self._next_weights @ x
        form += form.T
        if not np.isfinite(form).all() or np.linalg.eigvalsh(form[size:, size:])[-1] >= 0:
            return np.empty((0, len(w)))  # Q has no peak in the action
        greedy = -np.linalg.solve(form[size:, size:], form[size:, :size]) * self._action_scale[:, None]
        greedy[:, 0] += self._action_shift
        target, spreads = (greedy @ np.linalg.pinv(self._unit_map)).ravel(), w[gains.size :]
        moved = [gains.ravel() + step * (target - gains.ravel()) for step in STEP_LENGTHS]
        return np.array([np.append(row, share * spreads) for row in moved for share in (1.0, 0.25)])

    def values(self, w: Floats, states: Floats) -> Floats:
        gains, std = self._policy_class.split(w[None])
        return self._feature_map(states) @ self._solve(gains @ self._unit_map, std)[0][:, 0]

    def _assess(self, candidates: Floats) -> tuple[Floats, Floats]:
        gains, std = self._policy_class.split(candidates)
        gains = gains @ self._unit_map
        x, onward = self._solve(gains, std)
        estimates, faults = self._judge(self._values(x))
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
        expectations, (i, j) = mapped_products(to_joint, self._joint_pairs, self._state_pairs), self._joint_pairs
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


def _units(policy_class: LinearGaussian, terms: FeatureMap) -> tuple[FeatureMap, bool, Floats]:
    """The map to u; whether φ has linear terms; and T such that the policy's features are T u."""
    features = policy_class.features
    if isinstance(terms, Products) and terms.of == features:
        return features, True, np.eye(features.size)
    if not (isinstance(terms, Polynomial) and terms.constant and terms.quadratic):
        raise InputError("LSTD-Q on continuous actions needs quadratic value features; set the policy to linear")
    if not isinstance(features, Polynomial) or features.quadratic:
        raise InputError("LSTD-Q on continuous actions needs a policy that is linear in the state")
    at_centre = features(np.array([terms.shift]))
    if not terms.linear and at_centre.any():
        raise InputError("a policy with a constant term needs value features with linear terms")
    to_units = terms.model_copy(update={"quadratic": False, "linear": True})
    return to_units, terms.linear, np.vstack([at_centre, features(terms.shift + np.diag(terms.scale)) - at_centre]).T


def _log_growth(matrices: Floats) -> Floats:
    """The log of each spectral radius. Above 0 the value diverges, whatever the linear system says."""
    growth = np.zeros(len(matrices))
    for squaring in range(SQUARINGS + 1):
        size = np.abs(matrices).max(axis=(1, 2)) + TINY
        matrices = matrices / size[:, None, None]
        matrices = matrices @ matrices
        growth += np.log(size) / 2**squaring
    return np.asarray(growth + np.log(np.abs(matrices).max(axis=(1, 2)) + TINY) / 2**SQUARINGS)
