"""Whatever chooses the actions in a Gymnasium environment, and the steps that it takes there."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from offce.common.errors import InputError
from offce.estimate.gym_spaces import as_member, is_discrete, numbers_of
from offce.policies.policy import Policy


class Step(NamedTuple):
    """`chance` is the action's propensity, if that is known."""

    episode: int
    state: list[Any]
    action: list[Any]
    reward: float
    chance: float | None
    following: list[Any]
    terminated: bool
    truncated: bool


class Player(ABC):
    @abstractmethod
    def act(self, observation: Any) -> Any:
        """A member of the action space."""

    def chance(self, action: Any) -> float | None:
        """That it would have taken this action at the last step."""
        return None

    def took(self, action: Any) -> None:  # noqa: B027
        """Another action than its own was taken."""

    def reset(self) -> None:  # noqa: B027
        """An episode begins."""


class Uniform(Player):
    def __init__(self, space: Any) -> None:
        self._space, self._chance = space, 1 / space.n if is_discrete(space) else None

    def act(self, observation: Any) -> Any:
        return self._space.sample()

    def chance(self, action: Any) -> float | None:
        return self._chance


class ByPolicy(Player):
    def __init__(self, policy: Policy, space: Any, rng: Generator) -> None:
        self._controller, self._labels, self._space = policy.controller(rng), policy.actions, space
        self._chances: dict[tuple[Any, ...], float] = {}

    def act(self, observation: Any) -> Any:
        state = [numbers_of(observation)]
        if self._labels:
            chances = zip(self._labels, self._controller.probabilities(state).tolist(), strict=True)
            self._chances = {tuple(numbers_of(self._member(label))): chance for label, chance in chances}
        return self._member(self._controller.act(state))

    def chance(self, action: Any) -> float | None:
        return self._chances.get(tuple(numbers_of(action)), 0.0) if self._labels else None

    def took(self, action: Any) -> None:
        self._controller.note(numbers_of(action))

    def reset(self) -> None:
        self._controller.reset()

    def _member(self, action: Any) -> Any:
        return as_member(iter(np.ravel(action)), self._space)


class ByFunction(Player):
    """It may draw at random for all that we know, so it has no propensities."""

    def __init__(self, function: Callable[[Any], Any], space: Any) -> None:
        self._function, self._space, self._discrete = function, space, is_discrete(space)
        self._size = len(numbers_of(space.sample()))

    def act(self, observation: Any) -> Any:
        try:
            given = self._function(observation)
        except Exception as error:
            raise InputError(
                f"the function failed with {type(error).__name__}: {error}; it is given one observation and must "
                "return one action. For a function of a DataFrame, pass offce.make_policy(function, log)"
            ) from error
        numbers = np.array(numbers_of(given))
        if len(numbers) == self._size and numbers.dtype.kind in "biuf" and np.isfinite(numbers).all():
            action = as_member(iter(numbers), self._space)
            if not self._discrete or (action == numbers[0] and self._space.contains(action)):
                return action
        raise InputError(f"the function gave {given!r:.60}; return an action of {self._space}")


class EpsilonGreedy(Player):
    """Takes a uniformly random action in a share `epsilon` of the steps."""

    def __init__(self, player: Player, epsilon: float, space: Any, rng: Generator) -> None:
        self._player, self._epsilon, self._uniform, self._rng = player, epsilon, Uniform(space), rng
        self._own: Any = None

    def act(self, observation: Any) -> Any:
        self._own = self._player.act(observation)
        if self._rng.random() >= self._epsilon:
            return self._own
        self._player.took(action := self._uniform.act(observation))
        return action

    def chance(self, action: Any) -> float | None:
        """Given the player's own action, if its chances are not known."""
        if (uniform := self._uniform.chance(action)) is None:
            return None
        own = self._player.chance(action)
        return (1 - self._epsilon) * (action == self._own if own is None else own) + self._epsilon * uniform

    def reset(self) -> None:
        self._player.reset()


class Mixture(Player):
    """Each episode goes to the player that has had the fewest steps, so that all get about equal shares of the rows."""

    def __init__(self, players: list[Player]) -> None:
        self._players, self._steps, self._turn = players, np.zeros(len(players)), 0

    def act(self, observation: Any) -> Any:
        self._steps[self._turn] += 1
        return self._players[self._turn].act(observation)

    def chance(self, action: Any) -> float | None:
        return self._players[self._turn].chance(action)

    def reset(self) -> None:
        self._turn = int(self._steps.argmin())
        self._players[self._turn].reset()


def player_of(policy: Any, space: Any, rng: Generator) -> Player:
    if policy is None:
        return Uniform(space)
    if isinstance(policy, Policy):
        return ByPolicy(policy, space, rng)
    if not callable(policy):
        raise InputError(f"the policy is a {type(policy).__name__}; pass offce.load_policy(path), or a function")
    return ByFunction(policy, space)


def steps_of(env: Any, player: Player, seed: int) -> Iterator[Step]:
    """Episode after episode, without end."""
    env.action_space.seed(seed)
    seen, episode = env.reset(seed=seed)[0], 0
    while True:
        state, action = numbers_of(seen), player.act(seen)
        seen, reward, terminated, truncated, _ = env.step(action)
        ending = bool(terminated), bool(truncated)
        yield Step(episode, state, numbers_of(action), float(reward), player.chance(action), numbers_of(seen), *ending)
        if terminated or truncated:
            seen, episode = env.reset()[0], episode + 1
            player.reset()
