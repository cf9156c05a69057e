"""From states as users give them to the rows that a policy class takes, with a warning of whatever looks wrong."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.common.categories import UNSEEN, Categories, is_blank, key_of
from offce.common.errors import InputError
from offce.common.types import Floats
from offce.logs.labels import label_text
from offce.policies.base import PolicyClass
from offce.policies.lags import Lags, lag_names, step_categories
from offce.policies.limited import HELD_COLUMN, Limited
from offce.policies.rows import coded, coded_with_gaps, encoded, named_columns, raw_rows, with_offers

FAR_OUTSIDE = (
    "Some states have {} far outside the log's range, {:.4g} to {:.4g}, so the action is a guess. Check its unit."
)
UNSEEN_CATEGORY = "In some states, {} has a category that the log never had. Check its spelling."
NO_LAST_ACTION = (
    "this policy's hard limits depend on the last action, but these states come without it, so each is taken alone; "
    "use policy.controller(), or add the columns {}"
)
NO_HISTORY = (
    "this policy uses the last {} steps, but these states come without them, so it acts as if an episode began; "
    "use policy.controller(), or add the columns NAME_lag1 and so on"
)


@dataclass(frozen=True)
class StateReader:
    """Its fields and properties are those of the Policy that it reads for, and `state_ranges` of that one's origin."""

    policy_class: PolicyClass
    state_names: tuple[str, ...]
    state_categories: Categories
    action_names: tuple[str, ...]
    lags: Lags | None
    unknown: tuple[tuple[int, float], ...]
    state_ranges: tuple[tuple[float, float], ...]

    @property
    def history(self) -> int:
        return self.lags.window if self.lags else 0

    @property
    def width(self) -> int:
        lagged = self.lags.added if self.lags else 0
        return len(self.state_names) or (self.policy_class.features.inputs or 1) - lagged

    @property
    def available(self) -> str | None:
        if not (places := self.policy_class.offer_columns):
            return None
        first = (self.policy_class.labels or [""])[0]
        return self.state_names[places[0]].removesuffix(f"={label_text(first, self.action_names)}")

    def checked(self, states: Any) -> Floats:
        """As `encoded`, with a warning of a state unlike the log's."""
        rows = self.encoded(states)
        if (places := list(self.policy_class.offer_columns)) and not (offered := rows[:, places].any(axis=1)).all():
            raise InputError(f"state {offered.argmin() + 1} has none of the policy's actions on offer; list one")
        columns = zip(self.state_names, self.state_categories, rows.T, strict=False)
        unseen = [UNSEEN_CATEGORY.format(name) for name, words, codes in columns if words and (codes == UNSEEN).any()]
        for warning in self.far_outside(rows) + unseen:
            warnings.warn(warning, stacklevel=3)
        return rows

    def encoded(self, states: Any) -> Floats:
        """Raw states as the features take them: (n, d), with each category as its position."""
        states = self.with_offers(states)
        if self.unknown:
            states = self._with_stand_ins(raw_rows(states, self.state_names, self.width, words=True))
        if self.lags is not None:
            return self._with_history(states, self.lags)
        return encoded(states, self.state_names, self.width, self.state_categories)

    def with_offers(self, states: Any) -> Any:
        """With a column of 0 or 1 for each action, from the lists of those on offer, now and in earlier steps."""
        flags = [self.state_names[place] for place in self.policy_class.offer_columns]
        labels = self.policy_class.labels or ()
        for ending in ("", *lag_names(("",), self.history)) if flags else ():
            names = [flag + ending for flag in flags]
            states = with_offers(states, f"{self.available}{ending}", names, labels, self.action_names)
        return states

    def far_outside(self, states: Floats) -> list[str]:
        """A warning for each column in which encoded states lie further beyond the log's range than that is wide."""
        ends = np.fmin.reduce(states, initial=np.inf).tolist(), np.fmax.reduce(states, initial=-np.inf).tolist()
        return [
            FAR_OUTSIDE.format(name, low, high)
            for name, (low, high), least, most in zip(self.state_names, self.state_ranges, *ends, strict=False)
            if 0 < high - low < max(low - least, most - high)
        ]

    def memory_in(self, states: Any, limited: Limited) -> Floats:
        """What the states say of the last action: a row for each, or one for all."""
        if not limited.limits.remembers:
            return limited.no_memory(1)
        named = named_columns(states) or {}
        wanted = [*lag_names(limited.action_names, 1), *([HELD_COLUMN] if limited.limits.hold > 1 else [])]
        if any(key_of(name) not in named for name in wanted):
            warnings.warn(NO_LAST_ACTION.format(" and ".join(wanted)), stacklevel=3)
            return limited.no_memory(1)
        cells = np.array([np.array(named[key_of(name)], object, ndmin=1) for name in wanted]).T
        return limited.memory_of(
            cells[:, : len(limited.action_names)], cells[:, -1] if limited.limits.hold > 1 else None
        )

    def _with_stand_ins(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Raw rows, changed in place."""
        for place, stand_in in self.unknown:
            rows[[is_blank(cell) for cell in rows[:, place].tolist()], place] = stand_in
        return rows

    def _with_history(self, states: Any, lags: Lags) -> Floats:
        width, action_width = self.width, len(lags.usual)
        names, whole = (
            lag_names(self.state_names + self.action_names, lags.window),
            width + lags.window * (width + action_width),
        )
        if self.state_names and (named := named_columns(states)) is not None:
            given = any(key_of(name) in named for name in set(names) - set(self.state_names))
        else:
            given = np.array(states, object, ndmin=1).shape[-1] == whole
        if given:
            rows = raw_rows(states, self.state_names and self.state_names + names, whole, words=True)
        else:
            warnings.warn(NO_HISTORY.format(lags.window), stacklevel=5)
            rows = raw_rows(states, self.state_names, width, words=True)
            rows = np.hstack([rows, np.full((len(rows), whole - width), None)])
        categories = step_categories(self.state_categories, self.policy_class.action_columns, width, action_width)
        earlier = coded_with_gaps(rows[:, width:], categories * lags.window).reshape(len(rows), lags.window, -1)
        return lags.joined(coded(rows[:, :width], self.state_categories), earlier)
