"""A Gymnasium environment as a problem for sweeps: its logs, and the true score of any policy."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import groupby, islice
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Lt
from numpy.random import Generator

from offce.common.errors import InputError
from offce.common.types import Count, Floats
from offce.estimate.gym_players import Player, Uniform, steps_of
from offce.estimate.gym_spaces import as_member, column_names, environment, is_discrete, numbers_of
from offce.fitting.inputs import Request
from offce.fitting.kinds import kinds_for
from offce.fitting.tasks import TooWideError, refuse_unlearnable, task_of
from offce.logs.log import Log
from offce.policies.base import label_array
from offce.policies.lags import ages_of
from offce.policies.policy import Policy
from offce.policies.rows import encoded
from offce.problems.base import Simulated, Truth, acting
from offce.problems.gym.behaviour import members_of, player_for
from offce.task import Task

SCORING_SEED = 10**9
HORIZONS = 5  # a value is of an endless run, so a scored episode goes on so long, past any time limit
LONGEST = 1000  # steps, if the environment sets no limit
CHEAPER = 4  # times the episodes, for a reference that is scored only once


class Gym(Simulated):
    """`id` is an environment's, or module:id if a module of yours registers it. `options` go to gymnasium.make.

    behaviour   who makes the log; see offce.problems.gym.behaviour. With log.path, the file is used in its place
    episodes    that give a true score. They begin alike for every policy

    A normalised score is 0 at `random_return` and 100 at `expert_return`, as in D4RL. By default those are the return
    of random actions, and the environment's reward threshold if it has one.
    """

    unrelated_to_log = frozenset({"gamma", "episodes", "random_return", "expert_return"})
    judged_by_networks = takes_files = True
    quantity = "the discounted return from an episode's start"

    def __init__(
        self,
        id: str = "CartPole-v1",
        behaviour: str = "random",
        gamma: Annotated[float, Ge(0), Lt(1)] = 0.99,
        episodes: Count = 50,
        random_return: float | None = None,
        expert_return: float | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self._id, self._options, self._gamma, self._episodes = id, options or {}, gamma, episodes
        self._members, env = members_of(behaviour), environment(id, **self._options)
        self._space, self._limit = env.action_space, env.spec.max_episode_steps or LONGEST
        self._random, self._expert = (
            random_return,
            env.spec.reward_threshold if expert_return is None else expert_return,
        )
        self._width = len(numbers_of(env.reset(seed=0)[0]))

    def refuse_metric(self, metric: str) -> None:
        if metric == "normalised_score" and self._expert is None:
            raise InputError(f"{self._id} has no reward threshold to normalise by; give problem.expert_return")

    def task_for(self, log: Log) -> Task:
        counts = log.states.shape[1], len(log.action_columns)
        if counts != (own := (self._width, len(numbers_of(self._space.sample())))):
            raise InputError(
                f"the log has {counts[0]} state and {counts[1]} action columns, but {self._id} has {own[0]} and "
                f"{own[1]}; check problem.id, or name the columns in its order with log.state and log.action"
            )
        request = Request(self._gamma, "identity", "first", "auto", "auto")
        refuse_unlearnable(log, request)
        kinds = kinds_for(log, request)
        try:
            return task_of(log, request, kinds)
        except TooWideError:  # only the search by LSTD needs these features
            return task_of(log, request, replace(kinds, policy="constant", features="constant"))

    def record(self, length: int, rng: Generator) -> Log:
        env = self._environment(self._limit)
        if not (is_discrete(self._space) or np.dtype(self._space.dtype or object).kind == "f"):
            raise InputError(f"only Discrete and Box actions are simulated; log {self._id} with offce.gym.record")
        steps = steps_of(env, player_for(self._members, env.action_space, rng), int(rng.integers(SCORING_SEED)))
        columns = (np.array(column, np.float64) for column in zip(*islice(steps, length), strict=True))
        _, states, actions, rewards, chances, following, terminated, truncated = columns
        labels, names = None, (column_names("state", self._width), (), column_names("action", actions.shape[1]))
        if is_discrete(self._space):
            labels = tuple(range(self._space.start, self._space.start + self._space.n))
        ends = (terminated + truncated > 0) | (np.arange(length) == length - 1)
        logs = None if np.isnan(chances).all() else np.log(chances)
        taken = actions[:, 0].astype(np.int64) - labels[0] if labels else actions
        return Log(states, taken, rewards, following, logs, terminated > 0, ends, labels, *names)

    def truth(self, policy: Policy) -> Truth:
        """The episodes run side by side, so that the policy is asked once for each step."""
        act, labels = acting(policy, np.random.default_rng(1)), policy.policy_class.labels
        envs, going = self._scored_environments, np.ones(self._episodes, bool)
        states = np.array([numbers_of(env.reset(seed=SCORING_SEED + at)[0]) for at, env in enumerate(envs)], np.float64)
        rewards = np.zeros((self._episodes, self._steps))
        for step in range(self._steps):
            actions = act(encoded(states, (), self._width, policy.state_categories))
            actions = label_array(labels)[actions] if labels else actions
            for at in np.flatnonzero(going):
                seen, rewards[at, step], *ending, _ = envs[at].step(as_member(iter(np.ravel(actions[at])), self._space))
                states[at], going[at] = numbers_of(seen), not any(ending)
            if not going.any():
                break
        return self._truth_of(*self._means(rewards))

    @cached_property
    def behaviour_truth(self) -> Truth:
        return self._truth_of(*self._played(lambda space: player_for(self._members, space, np.random.default_rng(1))))

    def behaviour_on(self, log: Log) -> Truth:
        """Nothing is known of a file's behaviour but its own episodes, of which the last may be unfinished.

        One that met the time limit is taken to go on as in its last step.
        """
        if log.reading is None:
            return self.behaviour_truth
        firsts = np.flatnonzero(np.roll(log.episode_ends, 1))
        whole = slice(-1 if len(firsts) > 1 and not log.terminated[-1] else None)
        discounts = self._gamma ** ages_of(np.roll(log.episode_ends, 1))
        discounts[log.episode_ends & ~log.terminated] /= 1 - self._gamma
        values = np.add.reduceat(discounts * log.rewards, firsts)
        return self._truth_of(values[whole].mean(), np.add.reduceat(log.rewards, firsts)[whole].mean())

    @property
    def _steps(self) -> int:
        return max(self._limit, round(HORIZONS / (1 - self._gamma)))

    @cached_property
    def _scored_environments(self) -> list[Any]:
        return [self._environment(self._steps) for _ in range(self._episodes)]

    @cached_property
    def _random_return(self) -> float:
        return self._played(Uniform)[1] if self._random is None else self._random

    def _environment(self, steps: int) -> Any:
        return environment(self._id, **self._options | {"max_episode_steps": steps})

    def _played(self, player_in: Callable[[Any], Player]) -> tuple[float, float]:
        env, rewards = self._environment(self._steps), np.zeros((CHEAPER * self._episodes, self._steps))
        steps = steps_of(env, player_in(env.action_space), SCORING_SEED)
        for row, (_, episode) in zip(rewards, groupby(steps, lambda step: step.episode), strict=False):
            earned = [step.reward for step in episode]
            row[: len(earned)] = earned
        return self._means(rewards)

    def _means(self, rewards: Floats) -> tuple[float, float]:
        """The discounted return; and the plain one, within the time limit."""
        by_step = rewards.mean(axis=0)
        return float(by_step @ self._gamma ** np.arange(self._steps)), float(by_step[: self._limit].sum())

    def _truth_of(self, value: float, total: float) -> Truth:
        more = {"true_return": float(total)}
        if self._expert is not None and self._expert != self._random_return:
            more["normalised_score"] = 100 * float(total - self._random_return) / (self._expert - self._random_return)
        return Truth(float(value), float(value), more)
