"""Linear systems with Gaussian noise and quadratic costs, clipped to a box, under linear-Gaussian policies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_discrete_are

from offce.common.types import Floats
from offce.kernels.compiled import kernel
from offce.learn import Outcome
from offce.logs.log import Log, unbroken_log
from offce.policies.gaussian import LinearGaussian
from offce.policies.policy import Policy
from offce.problems.base import Benchmark, Truth, acting

ROLLOUT_STEPS = 200_000  # shared among the rollouts that score one policy
TAIL = 1e-4  # a rollout ends when the discount has fallen to this
MIN_ROLLOUTS = 64


@dataclass(frozen=True)
class LinearSystem:
    """s' = clip(drift s + push a + noise ∘ z, ±box) and r = -state_cost·s² - action_cost |a|²."""

    drift: Floats
    push: Floats
    noise: Floats
    box: Floats
    state_cost: Floats
    action_cost: float
    start: Floats

    def riccati_gains(self, gamma: float, action_cost: float) -> Floats:
        """K of the best policy a = K s, were there no box."""
        if not gamma:
            return np.zeros(self.push.T.shape)
        drift, push = np.sqrt(gamma) * self.drift, np.sqrt(gamma) * self.push
        effort = action_cost * np.eye(push.shape[1])
        cost = solve_discrete_are(drift, push, np.diag(self.state_cost), effort)
        return np.asarray(-np.linalg.solve(effort + push.T @ cost @ push, push.T @ cost @ drift))


class LinearProblem(Benchmark):
    """A subclass sets `task` and `system`. True scores come from rollouts that use the same noise for every policy."""

    system: LinearSystem

    def simulate(self, w: Floats, length: int, rng: np.random.Generator) -> Log:
        """From the start state."""
        system, policy_class = self.system, self._policy_class
        noise = rng.standard_normal((1, length, sum(system.push.shape)))
        path, actions = (part[0] for part in self._roll_out(w, noise))
        with np.errstate(all="ignore"):  # a policy with no noise has no density
            log_densities = policy_class.log_densities(path[:-1], actions, w)
        return unbroken_log(path, actions, self._rewards(path[:-1], actions), log_densities, None)

    quantity = "the performance function of the start state's value"

    def truth(self, policy: Policy) -> Truth:
        own = policy.policy_class == self.task.policy_class
        path, actions = self._roll_out(policy.w, self._common_noise) if own else self._roll_out_any(policy)
        rewards = self._rewards(path[:, :-1], actions).mean(axis=0)
        value = float(rewards @ self.task.gamma ** np.arange(len(rewards)))
        return Truth(float(self.task.objective(np.array([[value]]))[0, 0]), value)

    @cached_property
    def best_objective(self) -> float:
        """The better of doing nothing and the Riccati policy, within the search's bounds and with the least noise."""
        region, outputs = self.task.region, self.system.push.shape[1]
        gains = self.system.riccati_gains(self.task.gamma, max(self.system.action_cost, 1e-9))
        tries = [region.clip(np.append(share * gains, np.zeros(outputs))) for share in (0, 1)]
        return max(self.truth(self.task.policy(w)).objective for w in tries)

    def closed_loop_radius(self, w: Floats) -> float:
        """Above 1, only the box keeps the state finite."""
        gains = self._policy_class.split(w)[0]
        return float(np.abs(np.linalg.eigvals(self.system.drift + self.system.push @ gains)).max())

    def details(self, log: Log, outcome: Outcome) -> dict[str, float | Floats]:
        policy = outcome.curve[-1].policy
        own = policy.policy_class == self.task.policy_class
        return {"closed_loop_radius": self.closed_loop_radius(policy.w)} if own else {}

    def _roll_out_any(self, policy: Policy) -> tuple[Floats, Floats]:
        system, act = self.system, acting(policy, np.random.default_rng(0))
        path, actions = [np.tile(system.start, (len(self._common_noise), 1))], []
        for noise in self._common_noise.swapaxes(0, 1)[..., : len(system.start)]:
            actions.append(act(path[-1]))
            following = path[-1] @ system.drift.T + actions[-1] @ system.push.T + system.noise * noise
            path.append(following.clip(-system.box, system.box))
        return np.stack(path, axis=1), np.stack(actions, axis=1)

    def _rewards(self, states: Floats, actions: Floats) -> Floats:
        return -(states**2 @ self.system.state_cost) - self.system.action_cost * (actions**2).sum(axis=-1)

    def _roll_out(self, w: Floats, noise: Floats) -> tuple[Floats, Floats]:
        system, (gains, std) = self.system, self._policy_class.split(w)
        return _roll_out(system.drift, system.push, system.noise, system.box, system.start, gains.copy(), std, noise)

    @property
    def _policy_class(self) -> LinearGaussian:
        assert isinstance(self.task.policy_class, LinearGaussian)
        return self.task.policy_class

    @cached_property
    def _common_noise(self) -> Floats:
        horizon = 1 + int(np.log(TAIL) / np.log(max(self.task.gamma, TAIL)))
        pairs = max(ROLLOUT_STEPS // horizon, MIN_ROLLOUTS) // 2
        noise = np.random.default_rng(0).standard_normal((pairs, horizon, sum(self.system.push.shape)))
        return np.concatenate([noise, -noise])  # mirrored, which cancels all that is linear in the noise


@kernel
def _roll_out(
    drift: Floats, push: Floats, shake: Floats, box: Floats, start: Floats, gains: Floats, std: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """States (rollouts, n + 1, d) and actions (rollouts, n, m), from standard normal `noise` (rollouts, n, d + m)."""
    (rollouts, steps, _), (size, outputs) = noise.shape, push.shape
    path, actions = np.empty((rollouts, steps + 1, size)), np.empty((rollouts, steps, outputs))
    for n in range(rollouts):
        for i in range(size):
            path[n, 0, i] = start[i]
        for t in range(steps):
            for k in range(outputs):
                action = std[k] * noise[n, t, size + k]
                for j in range(size):
                    action += gains[k, j] * path[n, t, j]
                actions[n, t, k] = action
            for i in range(size):
                entry = shake[i] * noise[n, t, i]
                for j in range(size):
                    entry += drift[i, j] * path[n, t, j]
                for k in range(outputs):
                    entry += push[i, k] * actions[n, t, k]
                path[n, t + 1, i] = min(max(entry, -box[i]), box[i])
    return path, actions
