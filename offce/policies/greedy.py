"""The greedy policy of a linear action-value function: what LSPI and Greedy-GQ return."""

from typing import Literal

from offce.common.types import Floats
from offce.policies.base import DiscretePolicyClass


class Greedy(DiscretePolicyClass):
    """Takes the action with the largest w[action] · features(s), and splits ties evenly."""

    kind: Literal["greedy"] = "greedy"

    @property
    def dimension(self) -> int:
        return len(self.actions) * self.features.size

    def probabilities(self, w: Floats, states: Floats) -> Floats:
        return greedy_probabilities(self.features(states) @ w.reshape(len(self.actions), -1).T)


def greedy_probabilities(action_values: Floats) -> Floats:
    best = action_values == action_values.max(axis=1, keepdims=True)
    probabilities: Floats = best / best.sum(axis=1, keepdims=True)
    return probabilities
