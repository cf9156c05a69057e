"""Scoring any policy by rollouts in learnt models of the world."""

from dataclasses import dataclass

import jax
import numpy as np

from offce.common.types import Array, Floats
from offce.model.ensemble import Study
from offce.model.world import Member, step_all
from offce.policies.base import PolicyClass

TAIL, MAX_HORIZON = 0.03, 250  # a rollout stops once what is left of it counts for less than this share

_step = jax.jit(step_all)


@dataclass(frozen=True)
class Rollouts:
    """Arrays of (steps, rollouts). `weights` is the discount so far, times the chance that the episode still goes on."""

    states: Array  # (steps + 1, rollouts, columns), standardised
    rewards: Floats
    ends: Floats
    unfamiliarity: Floats
    weights: Floats

    @property
    def returns(self) -> Floats:
        return (self.weights * self.rewards).sum(axis=0)

    def mean(self, of: Floats) -> float:
        return float((self.weights * of).sum() / self.weights.sum())


class Simulation:
    """Every policy runs from the same `starts`, which are standardised, and meets the same luck."""

    def __init__(self, study: Study, members: Member, gamma: float, starts: Array, seed: int) -> None:
        self.study, self.members, self.gamma, self.starts, self._seed = study, members, gamma, starts, seed

    def run(self, policy_class: PolicyClass, w: Floats) -> Rollouts:
        study, rng, count = self.study, np.random.default_rng(self._seed), len(self.starts)
        states, weights, steps = [self.starts], [np.ones(count)], []
        while weights[-1].mean() > TAIL and len(steps) < MAX_HORIZON:
            actions = self._actions(policy_class, w, states[-1], study.heads.noise(rng, count)[0])
            following, *step = map(np.asarray, _step(study.rules, self.members, states[-1], actions, study.rules.noise(rng, count)))
            states.append(following)
            steps.append(step)
            weights.append(weights[-1] * self.gamma * (1 - step[1]))
        rewards, ends, unfamiliarity = np.array(steps, np.float64).swapaxes(0, 1)
        return Rollouts(np.array(states), study.reward_shift + study.reward_scale * rewards, ends, unfamiliarity, np.array(weights[:-1]))

    def _actions(self, policy_class: PolicyClass, w: Floats, states: Array, noise: Array) -> Array:
        raw, (part,) = self.study.raw(states), self.study.network.parts
        if policy_class.labels is None:
            mean, spread = policy_class.normal(w, raw)
            return part.encoded(mean + spread * noise).astype(np.float32)
        scores = np.log(policy_class.probabilities(w, raw) + 1e-30) + noise
        return part.encoded(scores.argmax(axis=1)).astype(np.float32)
