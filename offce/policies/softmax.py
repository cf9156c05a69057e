"""Softmax policies over a finite set of actions."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from offce.common.arrays import distinct_rows
from offce.common.types import Floats, Ints, Natural, Positive
from offce.logs.log import Log
from offce.policies.base import DiscretePolicyClass, Ratios
from offce.policies.features import Lookup, OneHot

LEAST_CHANCE = 1e-30


class Softmax(DiscretePolicyClass):
    """π(a|s) ∝ exp(w[group of a] · features(s) / temperature), with w stored one group after another.

    Each action is its own group unless `groups` ties some together. An action has no chance where its column of the
    state in `offered` is 0; `ratios` does not allow for that.
    """

    kind: Literal["softmax"] = "softmax"
    temperature: Positive = 1.0
    groups: tuple[Natural, ...] | None = None
    offered: tuple[Natural, ...] = ()

    @model_validator(mode="after")
    def _groups_fit(self) -> Self:
        groups = self.groups or range(len(self.actions))
        if not self.actions or len(groups) != len(self.actions) or set(groups) != set(range(len(set(groups)))):
            raise ValueError("a softmax policy needs actions, each in one of the groups 0, 1, ...")
        return self

    @property
    def offer_columns(self) -> tuple[int, ...]:
        return self.offered

    @property
    def action_groups(self) -> Ints:
        return np.array(self.groups or range(len(self.actions)))

    @property
    def dimension(self) -> int:
        return (max(self.groups) + 1 if self.groups else len(self.actions)) * self.features.size

    def probabilities(self, w: Floats, states: Floats) -> Floats:
        groups, row = self.action_groups, np.arange(len(states))
        if isinstance(self.features, OneHot | Lookup) and len(states):  # wide features, but few distinct states
            states, row = distinct_rows(states)
        chances = self.group_probabilities(self.features(states), w[None])[groups, :, 0].T
        chances = chances / np.bincount(groups)[groups]
        if self.offered:
            chances = (chances + LEAST_CHANCE) * states[:, list(self.offered)]
            chances /= chances.sum(axis=1, keepdims=True).clip(LEAST_CHANCE)
        return chances[row]

    def preferences(self, w: Floats, states: Floats) -> Floats:
        """The logits, without the temperature or what is on offer."""
        return self.features(states) @ w.reshape(-1, self.features.size)[self.action_groups].T

    def group_probabilities(self, features: Floats, candidates: Floats) -> Floats:
        """(groups, states, candidates): the chance of any action of a group, from the states' features (states, k)."""
        sizes = np.bincount(self.action_groups)
        logits = features @ (candidates / self.temperature).T.reshape(len(sizes), -1, len(candidates))
        weights = np.exp(logits - logits.max(axis=0)) * sizes[:, None, None]
        return weights / weights.sum(axis=0)

    def ratios(self, log: Log) -> Ratios:
        from offce.kernels import ratios  # applying a saved policy should not wait for Numba

        assert log.log_propensities is not None
        states, state_row = distinct_rows(log.states)
        features, feature_row = distinct_rows(self.features(states))
        group, sizes = self.action_groups[log.actions.astype(np.int64)], np.bincount(self.action_groups)
        row = group * len(features) + feature_row[state_row]
        cases, case = distinct_rows(np.column_stack([row, np.exp(-log.log_propensities)]))
        (groups, rows), factors = np.divmod(cases[:, 0].astype(np.int64), len(features)), cases[:, 1].copy()

        def table(candidates: Floats, wanted: Ints | slice) -> Floats:
            used, places = features, rows[wanted]
            if not isinstance(wanted, slice):
                used, places = features[places], np.arange(len(places))
            weights = ratios.shifted_logits(used, np.ascontiguousarray(candidates), self.temperature)
            return ratios.softmax_ratios(np.exp(weights, out=weights), sizes, places, groups[wanted], factors[wanted])

        return Ratios(case, table)
