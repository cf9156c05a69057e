"""Scoring any policy, for any function of the value, by rollouts in learnt models of the world."""

from dataclasses import dataclass

import jax
import numpy as np

from offce.common.types import Array, Floats, Ints
from offce.estimate.guards import value_range
from offce.logs.log import Log
from offce.model.ensemble import Study
from offce.model.world import Member, step_all
from offce.policies.base import PolicyClass
from offce.policies.heads import LabelHead, drawn_hot
from offce.task import Objective

TAIL = 0.04  # a rollout stops once what is left of it counts for less than this share
PIECE = 512  # rows in one call, so that a log's length never causes a new compilation
VALUE_HORIZON, BENDS, RIDGE = 64, 64, 1e-4

_step = jax.jit(step_all)


@dataclass(frozen=True)
class Rollouts:
    """Arrays of (steps, rollouts). `weights` is the discount so far, times the chance that the episode goes on."""

    states: Array  # (steps + 1, rollouts, columns), standardised
    actions: Array
    rewards: Floats
    ends: Floats
    unfamiliarity: Floats
    weights: Floats
    left: Floats  # (rollouts,) the weight of the step after the last

    @property
    def stretch(self) -> float:
        """What a sum over these steps is multiplied by, if the steps after them are much the same."""
        return 1 / max(1 - float(self.left.mean()), 1e-3)

    @property
    def horizon(self) -> float:
        """The mean discounted number of steps."""
        return float(self.weights.sum(axis=0).mean() * self.stretch)

    def total(self, of: Floats) -> Floats:
        """Each rollout's discounted sum."""
        return (self.weights * of).sum(axis=0)

    def errors(self, log: Log, rows: Ints, gamma: float) -> Floats:
        """For rollouts from these rows: each one's return less the log's own, as far as the log goes on to show it."""
        steps, ends = np.arange(len(self.rewards))[:, None], np.flatnonzero(log.episode_ends)
        last = ends[np.searchsorted(ends, rows)]
        logged = rows + steps <= last
        real = (gamma**steps * logged * log.rewards[np.minimum(rows + steps, last)]).sum(axis=0)
        return self.total(self.rewards * (logged | log.terminated[last])) - real

    def visits(self, count: int) -> tuple[Array, Array]:
        """States and their actions, spread evenly by weight."""
        at = self.places(count)
        return self.states[at], self.actions[at]

    def places(self, count: int) -> tuple[Ints, Ints]:
        """The step and the rollout of each of those visits, one rollout after another."""
        shares = np.cumsum(self.weights.T) / self.weights.sum()
        rollout, step = np.divmod(np.searchsorted(shares, (np.arange(count) + 0.5) / count), len(self.weights))
        return step, rollout


class Simulation:
    """Every policy runs from the same `starts`, which are standardised, and meets the same luck.

    The objective is the mean of L(value) at the starts or, with `own_visits`, over the states that a policy goes to.
    """

    def __init__(
        self,
        study: Study,
        members: Member,
        gamma: float,
        objective: Objective,
        own_visits: bool,
        starts: Array,
        seed: int,
    ) -> None:
        self.study, self.gamma, self.starts, self._seed = study, gamma, starts, seed
        self._objective, self._own_visits, self._range = objective, own_visits, value_range(study.log, gamma)
        self._curved = objective.is_curved(*self._range)
        self._model = jax.device_put((study.rules, members))

    def run(self, policy_class: PolicyClass, w: Floats, horizon: int) -> Rollouts:
        study, rng, count = self.study, np.random.default_rng(self._seed), len(self.starts)
        states, actions, weights = [self.starts], [], [np.ones(count)]
        steps: list[list[Array]] = []
        horizon = min(horizon, VALUE_HORIZON) if self._curved else horizon
        while weights[-1].mean() > TAIL and len(steps) < horizon:
            actions.append(actions_of(study, policy_class, w, states[-1], study.heads.noise(rng, count)[0]))
            following, *step = map(
                np.asarray, _step(*self._model, states[-1], actions[-1], study.rules.noise(rng, count))
            )
            states.append(following)
            steps.append(step)
            weights.append(weights[-1] * self.gamma * (1 - step[1]))
        rewards, ends, unfamiliarity = np.array(steps, np.float64).swapaxes(0, 1)
        return Rollouts(
            np.array(states),
            np.array(actions),
            study.reward_shift + study.reward_scale * rewards,
            ends,
            unfamiliarity,
            np.array(weights[:-1]),
            weights[-1],
        )

    def score(self, rollouts: Rollouts) -> float:
        """A straight L needs only the returns. Another needs their mean from each state, which LSTD gives."""
        if not self._curved:
            return float(self._objective(rollouts.total(rollouts.rewards)).mean())
        alive = np.cumprod(np.insert(1 - rollouts.ends[:-1], 0, 1.0, axis=0), axis=0)
        scores = self._objective(np.clip(self._values(rollouts, alive), *self._range))
        return float(np.mean((alive * scores).sum(axis=0) / alive.sum(axis=0) if self._own_visits else scores[0]))

    def _values(self, rollouts: Rollouts, alive: Array) -> Floats:
        inputs = self.study.coding(rollouts.states).astype(np.float64)
        line = np.insert(inputs, 0, 1.0, axis=-1)
        mixed = line @ np.random.default_rng(0).normal(0, line.shape[-1] ** -0.5, (line.shape[-1], BENDS))
        features = np.concatenate([line, np.tanh(mixed)], axis=-1)
        here, onward = features[:-1], self.gamma * (1 - rollouts.ends[..., None]) * features[1:]
        traces = (here * (alive / alive.sum())[..., None]).reshape(-1, features.shape[-1]).T
        ridge = np.diag(RIDGE * np.append(1e-6, np.full(len(traces) - 1, 1.01 - self.gamma)))
        return here @ np.linalg.solve(
            traces @ (here - onward).reshape(-1, len(traces)) + ridge, traces @ rollouts.rewards.ravel()
        )


def actions_of(study: Study, policy_class: PolicyClass, w: Floats, states: Array, noise: Array) -> Array:
    """As a model takes them, in standardised states."""
    if policy_class.labels:
        return drawn_hot(policy_class.probabilities(w, study.raw(states)), noise).astype(np.float32)
    mean, spread = policy_class.normal(w, study.raw(states))
    vectors = mean + spread * noise
    for part, _, at in study.heads.each():
        if isinstance(part, LabelHead):
            vectors[:, at] = drawn_hot(mean[:, at], noise[:, at])
    return study.network.encoded(vectors).astype(np.float32)


def outcomes(
    study: Study, members: Member, states: Array, actions: Array, rng: np.random.Generator, same_luck: bool = True
) -> tuple[Array, Floats, Floats]:
    """The next state, the reward and the chance of ending, by member and then by row."""
    count, size = len(members.line), -(-len(states) // PIECE) * PIECE
    rows = [np.resize(each, (size, each.shape[1])).reshape(-1, PIECE, each.shape[1]) for each in (states, actions)]
    pieces = []
    for pair in zip(*rows, strict=True):
        noise = study.rules.noise(rng, PIECE if same_luck else count * PIECE)
        tiled = (np.resize(each, (count * PIECE, each.shape[1])) for each in (*pair, noise))
        step = _step(study.rules, members, *tiled)
        pieces.append([np.asarray(part).reshape(count, PIECE, *part.shape[1:]) for part in step[:3]])
    following, rewards, ends = (np.concatenate(part, axis=1)[:, : len(states)] for part in zip(*pieces, strict=True))
    return following, study.reward_shift + study.reward_scale * rewards.astype(np.float64), ends
