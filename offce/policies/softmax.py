"""Softmax policies over a finite set of actions."""

from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from offce.arrays import distinct_rows
from offce.logs.log import Log
from offce.policies.base import DiscretePolicyClass, Ratios
from offce.policies.features import Lookup, OneHot
from offce.types import Floats, Ints, Natural, Positive


class Softmax(DiscretePolicyClass):
    """π(a|s) ∝ exp(w[group of a] · features(s) / temperature), with w stored one group after another.

    Each action is its own group unless `groups` ties some together.
    """

    kind: Literal["softmax"] = "softmax"
    temperature: Positive = 1.0
    groups: tuple[Natural, ...] | None = None

    @model_validator(mode="after")
    def _groups_fit(self) -> Self:
        groups = self.groups or range(len(self.actions))
        if not self.actions or len(groups) != len(self.actions) or set(groups) != set(range(len(set(groups)))):
            raise ValueError("a softmax policy needs actions, each in one of the groups 0, 1, ...")
        return self

    @property
    def action_groups(self) -> Ints:
        return np.array(self.groups or range(len(self.actions)))

    @property
    def dimension(self) -> int:
        return (int(self.action_groups.max()) + 1) * self.features.size

    def probabilities(self, w: Floats, states: Floats) -> Floats:
        groups, row = self.action_groups, np.arange(len(states))
        if isinstance(self.features, OneHot | Lookup) and len(states):  # wide features, but few distinct states
            states, row = distinct_rows(states)
        chances = self.group_probabilities(self.features(states), w[None])[groups, :, 0].T
        return (chances / np.bincount(groups)[groups])[row]

    def group_probabilities(self, features: Floats, candidates: Floats) -> Floats:
        """(groups, states, candidates): the chance of any action of a group, from the states' features (states, k)."""
        return _softmax(features, candidates / self.temperature, np.bincount(self.action_groups))

    def ratios(self, log: Log) -> Ratios:
        assert log.log_propensities is not None
        states, state_row = distinct_rows(log.states)
        features, feature_row = distinct_rows(self.features(states))
        group, sizes = self.action_groups[log.actions.astype(np.int64)], np.bincount(self.action_groups)
        row = group * len(features) + feature_row[state_row]
        cases, case = distinct_rows(np.column_stack([row, np.exp(-log.log_propensities) / sizes[group]]))
        rows, factors = cases[:, 0].astype(np.int64), cases[:, 1:].copy()

        case_groups, case_features = np.divmod(rows, len(features))

        def table(candidates: Floats, wanted: Ints | slice) -> Floats:
            if isinstance(wanted, slice):
                chances = _softmax(features, candidates / self.temperature, sizes)
                return chances.reshape(-1, len(candidates))[rows[wanted]] * factors[wanted]
            chances = _softmax(features[case_features[wanted]], candidates / self.temperature, sizes)
            return chances[case_groups[wanted], np.arange(len(wanted))] * factors[wanted]

        return Ratios(case, table)


def _softmax(features: Floats, candidates: Floats, group_sizes: NDArray[np.intp]) -> Floats:
    logits = features @ candidates.T.reshape(len(group_sizes), -1, len(candidates))
    logits -= np.maximum.reduce(logits)
    weights = np.exp(logits, out=logits)
    weights *= group_sizes[:, None, None]
    weights /= np.add.reduce(weights)
    return weights
