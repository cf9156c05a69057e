"""A fit's hard limits and the actions on offer, for a trial whose actions may go beyond the log's."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from offce.common.errors import InputError
from offce.common.types import Floats
from offce.live.design import Design
from offce.live.variations import Offset
from offce.logs.labels import Label, cells_of
from offce.policies.hard_limits import HardLimits
from offce.policies.limited import Limited, after
from offce.policies.parts import cells_for
from offce.policies.policy import Policy

MOST_LABELS = 1000


class Guard:
    """It takes the nearest action that keeps the limits; and among words, the unvaried one if it can."""

    def __init__(self, design: Design, policy: Policy) -> None:
        self._plain, self._design, kind = replace(policy, lags=None), design, policy.policy_class
        labels = _labels(design, policy)
        amounts = [each for each in design.variations if isinstance(each, Offset) and not each.values]
        self.limited = Limited.model_construct(
            inner=policy.unlimited,
            limits=policy.hard_limits or HardLimits(),
            actions=labels,
            columns=() if labels else design.action_columns,
            offered=kind.offer_columns,
            ranges=tuple((each.low, each.high) for each in amounts),
            state_names=kind.state_names if isinstance(kind, Limited) else policy.state_names,
            state_categories=policy.state_categories,
            action_names=design.action_names,
        )
        self.reset()

    def reset(self) -> None:
        self.last = self.before = self.limited.no_memory(1)

    def encoded(self, state: Any) -> Floats:
        return self._plain.encoded(state)

    def kept(self, cells: list[Any], base: list[Any], state: Floats, chances: list[Floats]) -> tuple[list[Any], float]:
        """The action. Given the `chances` of each column's values, also that of ending in this action; or else NaN."""
        limited, wishes = self.limited, [cells]
        if limited.actions and chances:
            wishes += map(list, product(*(each.values for each in self._design.variations)))
        states, memory = (np.repeat(each, len(wishes), axis=0) for each in (state, self.last))
        vectors, following = limited.kept(self._preferences(wishes, base), states, memory)
        self.before, self.last = self.last, following[:1]
        action = np.array(cells_for(limited.parts, vectors[:1]), object).ravel().tolist()
        if len(wishes) == 1:
            return action, np.nan
        return action, float(np.prod([*product(*chances)], axis=1) @ (vectors[1:] == vectors[0]).all(axis=1))

    def took(self, cells: list[Any]) -> None:
        self.last = after(self.before, self.limited.memory_of(np.array([cells], object), None)[:, :-1])

    def _preferences(self, wishes: list[list[Any]], base: list[Any]) -> Floats:
        *wanted, unvaried = self.limited.memory_of(np.array([*wishes, base], object), None)[:, :-1]
        scores = []
        for part in self.limited.parts:
            own, columns = np.array(wanted)[:, part.columns], list(part.columns)
            if not part.labels:
                scores.append(own)
                continue
            ordered = [isinstance(self._design.variations[column], Offset) for column in columns]
            gaps = np.abs(own[:, None] - part.values)
            apart = np.where(ordered, gaps / (np.ptp(part.values, axis=0) + 1e-300), gaps > 0).sum(axis=2)
            scores.append(-apart - 1e-6 * (part.values != unvaried[columns]).sum(axis=1))
        return np.hstack(scores)


def needs_guard(policy: Policy) -> bool:
    return bool(policy.hard_limits or policy.policy_class.offer_columns)


def _labels(design: Design, policy: Policy) -> tuple[Label, ...] | None:
    if not all(design.action_columns):
        return None
    every = [*product(*(each.values for each in design.variations))]
    if policy.policy_class.offer_columns:
        if {*every} != {*map(cells_of, policy.actions or ())}:
            raise InputError("with --available, a trial chooses among all of the log's actions; leave --actions out")
        return policy.policy_class.labels
    if len(every) > MOST_LABELS:
        raise InputError(f"these values make {len(every):,} actions, over the limit of {MOST_LABELS:,}; give fewer")
    return tuple(each if len(each) > 1 else each[0] for each in every)
