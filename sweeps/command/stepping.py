"""Acting in one row of a table after another, for a policy whose hard limits depend on the last action."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.common.types import Flags, Floats
from offce.policies.limited import Limited, after
from offce.policies.parts import cells_for
from offce.policies.policy import Policy


class Stepper:
    """Each action keeps the limits from the one that it gave before. `broken` lists those that had to give way."""

    def __init__(self, policy: Policy) -> None:
        assert isinstance(policy.policy_class, Limited)
        self._limited, self._w = policy.policy_class, policy.w
        self.broken: dict[str, None] = {}
        self.reset()

    def reset(self) -> None:
        self.memory = self._limited.no_memory(1)

    def act(self, states: Floats) -> NDArray[Any]:
        """(states, action columns), for as many encoded states as the `memory` has rows."""
        limited = self._limited
        vectors, memory = limited.kept(limited.preferences(self._w, states), states, self.memory)
        self.broken |= dict.fromkeys(limited.broken(states, self.memory, memory))
        self.memory = memory
        return cells_for(limited.parts, vectors).reshape(len(states), -1)

    def schedule(self, states: Floats, starts: Flags, logged: NDArray[Any] | None) -> NDArray[Any]:
        """For states in order. The first row that has no `logged` action goes on from those that have."""
        taken = self._limited.memory_of(logged, None)[:, :-1] if logged is not None else None
        actions, really = [], self._limited.no_memory(1)
        for row in range(len(states)):
            if starts[row]:
                self.reset()
                really = self.memory
            if taken is not None:
                if np.isnan(taken[row]).any() and not np.isnan(really).any():
                    self.memory = really
                really = after(really, taken[row, None])
            actions.append(self.act(states[row, None])[0])
        return np.array(actions, object)
