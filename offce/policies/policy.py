"""A policy as users hold it: a policy class with its parameters, acting in their own columns and labels."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.common.arrays import in_pieces
from offce.common.categories import UNSEEN, Categories, decoded, is_blank, key_of
from offce.common.errors import InputError
from offce.common.files import write_whole
from offce.common.types import Floats
from offce.logs.labels import Label, label_text
from offce.logs.records import PROPENSITY
from offce.policies.base import PolicyClass, label_array
from offce.policies.file import FORMAT_VERSION, Origin, PolicyFile, in_oldest_version
from offce.policies.hard_limits import HardLimits
from offce.policies.lags import Lags, lag_names, step_categories
from offce.policies.limited import HELD_COLUMN, Limited, after
from offce.policies.memory import checked_cells, random_state, restore_memory, save_memory, set_random_state
from offce.policies.parts import cells_for
from offce.policies.rows import coded, coded_with_gaps, encoded, named_columns, raw_rows, with_offers
from offce.policies.tuned_rule import TunedRule
from offce.policies.values import Values

AT_ONCE = 1 << 15  # states: a network needs about 3 kB for each
NO_VALUES = (
    "this policy holds no predicted values; only a fit's policy.json has them, and only if its log was long enough "
    "to judge it by, so fit it again"
)
FAR_OUTSIDE = (
    "Some states have {} far outside the log's range, {:.4g} to {:.4g}, so the action is a guess. Check its unit."
)
UNSEEN_CATEGORY = "In some states, {} has a category that the log never had. Check its spelling."
CONFLICT = "In some states no action keeps all the hard limits, so this one gave way: {}."
NO_LAST_ACTION = (
    "this policy's hard limits depend on the last action, but these states come without it, so each is taken alone; "
    "use policy.controller(), or add the columns {}"
)
NO_HISTORY = (
    "this policy uses the last {} steps, but these states come without them, so it acts as if an episode began; "
    "use policy.controller(), or add the columns NAME_lag1 and so on"
)


@dataclass(frozen=True, eq=False)
class Policy:
    """A rule that gives an action for each state. Pass states as rows, dicts, or a DataFrame with its `state_names`.

    A category that the log never had sets none of its column's features. It gets a warning, as does a state far outside
    the log.
    If the log said which actions were on offer, the states have that column too. A number may be missing only where the
    log's were: `unknown` has the place of each such column, and what stands in for it.

    With a `history` of k, the states also have the columns NAME_lag1 to NAME_lagk, for each state and action column.
    In an array, each earlier step's state and action follow the state, newest first, with NaN before the episode began.

    If it `remembers`, the states also have NAME_lag1 for each action column; and for a hold, `steps_held`.
    """

    policy_class: PolicyClass
    w: Floats
    state_names: tuple[str, ...] = ()
    state_categories: Categories = ()
    action_names: tuple[str, ...] = ()
    origin: Origin | None = None
    lags: Lags | None = None
    values: Values | None = None
    unknown: tuple[tuple[int, float], ...] = ()

    @property
    def history(self) -> int:
        """How many earlier steps the policy needs."""
        return self.lags.window if self.lags else 0

    @property
    def width(self) -> int:
        """How many columns a state has, without its history."""
        lagged = self.lags.added if self.lags else 0
        return len(self.state_names) or (self.policy_class.features.inputs or 1) - lagged

    @property
    def actions(self) -> list[Label] | None:
        """The labels, in the order of the columns of `probabilities`. None if actions are continuous."""
        return None if (labels := self.policy_class.labels) is None else list(labels)

    @property
    def available(self) -> str | None:
        """The column that lists the actions on offer, if the policy needs one."""
        if not (places := self.policy_class.offer_columns):
            return None
        return self.state_names[places[0]].removesuffix(f"={label_text((self.actions or [''])[0], self.action_names)}")

    @property
    def hard_limits(self) -> HardLimits | None:
        """Those that it keeps in every action."""
        return self.policy_class.limits if isinstance(self.policy_class, Limited) else None

    @property
    def remembers(self) -> bool:
        """Whether its hard limits depend on the last action."""
        return bool(self.hard_limits and self.hard_limits.remembers)

    @property
    def unlimited(self) -> PolicyClass:
        """Its class, without any hard limits."""
        return self.policy_class.inner if isinstance(self.policy_class, Limited) else self.policy_class

    @property
    def numbers(self) -> dict[str, float]:
        """The numbers that were tuned, if it is a rule of your own."""
        return (
            dict(zip(self.unlimited.numbers, self.w.tolist(), strict=True))
            if isinstance(self.unlimited, TunedRule)
            else {}
        )

    def probabilities(self, states: Any) -> Floats:
        """The chance of each discrete action, with a row for each state and a column for each action."""
        if self.actions and self.hard_limits:
            return self._kept(states, self._memory_in(states))[0]
        return self._in_pieces(self.policy_class.probabilities, self._checked(states))

    def act(self, states: Any, rng: np.random.Generator | int | None = None) -> NDArray[Any]:
        """Draw an action for each state. Pass a Generator or a seed to make the draws repeatable.

        An action of several columns is a row, in the order of `action_names`.
        """
        if self.hard_limits:
            return self.likeliest(states)
        generator, sample = np.random.default_rng(rng), self.policy_class.sample
        return self._in_pieces(lambda w, rows: sample(w, rows, generator), self._checked(states))

    def likeliest(self, states: Any) -> NDArray[Any]:
        """Each state's likeliest discrete action, or its mean continuous one, with no random draw."""
        if self.hard_limits:
            return cells_for(self._limited.parts, self._kept(states, self._memory_in(states))[0])
        return self._in_pieces(self.policy_class.likeliest, self._checked(states))

    def value(self, states: Any) -> Floats:
        """The discounted sum of rewards that the policy is predicted to earn from each state. It has no bound."""
        if self.values is None:
            raise InputError(NO_VALUES)
        return in_pieces(self.values, self._checked(states), AT_ONCE)

    def save(self, path: str | Path) -> None:
        """Write the JSON file that `offce.load_policy` reads."""
        if not storable(self):
            raise InputError("a policy file holds only offce's own policy classes and features; store w yourself")
        write_whole(Path(path), policy_json(self))

    def controller(self, rng: np.random.Generator | int | None = None) -> "Controller":
        """For a live loop: it takes one state at a time, and remembers the earlier steps that the policy needs."""
        return Controller(self, rng)

    def encoded(self, states: Any) -> Floats:
        """Raw states as the features take them: (n, d), with each category as its position."""
        states = self.with_offers(states)
        if self.unknown:
            states = self.with_stand_ins(raw_rows(states, self.state_names, self.width, words=True))
        if self.lags is not None:
            return self._with_history(states, self.lags)
        return encoded(states, self.state_names, self.width, self.state_categories)

    def with_stand_ins(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Raw rows, changed in place."""
        for place, stand_in in self.unknown:
            rows[[is_blank(cell) for cell in rows[:, place].tolist()], place] = stand_in
        return rows

    def with_offers(self, states: Any) -> Any:
        """With a column of 0 or 1 for each action, from the lists of those on offer, now and in earlier steps."""
        flags = [self.state_names[place] for place in self.policy_class.offer_columns]
        for ending in ("", *lag_names(("",), self.history)) if flags else ():
            names = [flag + ending for flag in flags]
            states = with_offers(states, f"{self.available}{ending}", names, self.actions or (), self.action_names)
        return states

    def far_outside(self, states: Floats) -> list[str]:
        """A warning for each column in which encoded states lie further beyond the log's range than that is wide."""
        ranges = self.origin.state_ranges if self.origin else ()
        ends = np.fmin.reduce(states, initial=np.inf).tolist(), np.fmax.reduce(states, initial=-np.inf).tolist()
        return [
            FAR_OUTSIDE.format(name, low, high)
            for name, (low, high), least, most in zip(self.state_names, ranges, *ends, strict=False)
            if 0 < high - low < max(low - least, most - high)
        ]

    def recoded(self, states: Floats, categories: Categories) -> Floats:
        """States whose categories are positions in these lists, as the policy numbers them."""
        return states if categories == self.state_categories else self.encoded(decoded(states, categories))

    def unrolled(self) -> "Policy":
        """The same policy for states that hold their own history, as those of `self.lags.applied(log)` do."""
        if self.lags is None:
            return self
        names, of_action = self.state_names, self.policy_class.action_columns
        names = names and names + self.lags.names(names + self.action_names, of_action)
        categories = self.lags.categories(self.state_categories, of_action, self.width)
        return replace(self, state_names=names, state_categories=categories, lags=None)

    @property
    def _limited(self) -> Limited:
        assert isinstance(self.policy_class, Limited)
        return self.policy_class

    def _in_pieces(self, method: Callable[[Floats, Floats], NDArray[Any]], states: Floats) -> NDArray[Any]:
        return in_pieces(partial(method, self.w), states, AT_ONCE)

    def _kept(self, states: Any, memory: Floats) -> tuple[Floats, Floats]:
        """Action vectors within the hard limits, and the memory after them."""
        rows, limited = self._checked(states), self._limited
        memory = np.broadcast_to(memory, (len(rows), memory.shape[1]))
        vectors, following = limited.kept(self._in_pieces(limited.preferences, rows), rows, memory)
        for limit in limited.broken(rows, memory, following):
            warnings.warn(CONFLICT.format(limit), stacklevel=3)
        return vectors, following

    def _memory_in(self, states: Any) -> Floats:
        if not self.remembers:
            return self._limited.no_memory(1)
        limited, named = self._limited, named_columns(states) or {}
        wanted = [*lag_names(limited.action_names, 1), *([HELD_COLUMN] if limited.limits.hold > 1 else [])]
        if any(key_of(name) not in named for name in wanted):
            warnings.warn(NO_LAST_ACTION.format(" and ".join(wanted)), stacklevel=3)
            return limited.no_memory(1)
        cells = np.array([np.array(named[key_of(name)], object, ndmin=1) for name in wanted]).T
        return limited.memory_of(
            cells[:, : len(limited.action_names)], cells[:, -1] if limited.limits.hold > 1 else None
        )

    def _checked(self, states: Any) -> Floats:
        rows = self.encoded(states)
        if (places := list(self.policy_class.offer_columns)) and not (offered := rows[:, places].any(axis=1)).all():
            raise InputError(f"state {offered.argmin() + 1} has none of the policy's actions on offer; list one")
        columns = zip(self.state_names, self.state_categories, rows.T, strict=False)
        unseen = [UNSEEN_CATEGORY.format(name) for name, words, codes in columns if words and (codes == UNSEEN).any()]
        for warning in self.far_outside(rows) + unseen:
            warnings.warn(warning, stacklevel=3)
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


class Controller:
    """Acts in one state after another.

    >>> controller = offce.load_policy("fit").controller()
    >>> controller.act({"level": 80, "inflow": 9.5, "season": "wet"})
    """

    def __init__(self, policy: Policy, rng: np.random.Generator | int | None = None, likeliest: bool = False) -> None:
        self._policy, self._rng, self._likeliest = policy, np.random.default_rng(rng), likeliest
        kind = policy.policy_class
        self._columns = kind.action_columns or (None,) * getattr(kind, "outputs", len(policy.action_names) or 1)
        self._names = policy.action_names or ("the action",) * len(self._columns)
        self.record: dict[str, Any] = {}
        self.reset()

    def reset(self) -> None:
        """Forget the earlier steps, as a new episode begins."""
        lags = self._policy.lags
        self._earlier = np.full((lags.window, self._policy.width + len(lags.usual)) if lags else (0, 0), None)
        self._memory = self._before = np.full((1, len(self._policy.policy_class.action_columns) + 1), np.nan)

    def probabilities(self, state: Any) -> Floats:
        """The chance of each action, if this state came next."""
        if self._policy.actions and self._policy.hard_limits:
            return self._policy._kept([self._row(state)], self._memory)[0][0]
        return self._policy.probabilities([self._row(state)])[0]

    def spreads(self, state: Any) -> Floats:
        """The standard deviation of each column of an action that is all continuous, and otherwise 0."""
        if self._policy.hard_limits or any(self._columns):
            return np.zeros(len(self._columns))
        return self._policy.policy_class.normal(self._policy.w, self._policy.encoded([self._row(state)]))[1][0]

    def act(self, state: Any, usual: Any = None) -> Any:
        """The action for one state. It is taken to be carried out, unless `took` says otherwise.

        `record` then has its propensity, if it is discrete. `usual` is ignored, so that a trial's loop can run this.
        """
        policy, row = self._policy, self._row(state)
        if policy.hard_limits:
            vectors, memory = policy._kept([row], self._memory)
            action, chance = cells_for(policy._limited.parts, vectors)[0], 1.0
            self._before, self._memory = self._memory, memory
        else:
            action, chance = self._drawn(policy._checked([row]))
        self.record = {PROPENSITY: chance} if policy.actions else {}
        if policy.history:
            step = np.append(row[: policy.width], np.array(action, object))
            self._earlier = np.vstack([step, self._earlier[:-1]])
        return action

    def took(self, action: Any) -> None:
        """Say what was really done at the last step. Before the first, this tells the hard limits where they start."""
        self.note(checked_cells(action, self._names, self._columns))

    def note(self, cells: list[Any]) -> None:
        """As `took`, for a trial, which may take labels that the log never had."""
        if self._policy.hard_limits:
            self._memory = after(self._before, np.array([self._policy._limited.values_of(cells)]))
        if self._policy.history:
            self._earlier[0, self._policy.width :] = cells

    def save(self, path: str | Path) -> None:
        """Write all that it remembers, its random numbers included."""
        save_memory(path, self._owner, self.memory())

    def restore(self, path: str | Path) -> None:
        """Go on from where `save` was called."""
        restore_memory(path, self._owner, self.memory(), self.recall)

    def memory(self) -> dict[str, Any]:
        return {"earlier": self._earlier, "limits": [self._before, self._memory], "rng": random_state(self._rng)}

    def recall(self, memory: dict[str, Any]) -> None:
        self._earlier = np.array(memory["earlier"], object).reshape(self._earlier.shape)
        self._before, self._memory = np.array(memory["limits"], float).reshape(2, *self._memory.shape)
        set_random_state(self._rng, memory["rng"])

    @property
    def _owner(self) -> str:
        return sha256(repr((self._policy.state_names, self._names)).encode() + self._policy.w.tobytes()).hexdigest()

    def _drawn(self, states: Floats) -> tuple[Any, float]:
        kind, w = self._policy.policy_class, self._policy.w
        action = (kind.likeliest(w, states) if self._likeliest else kind.sample(w, states, self._rng))[0]
        if self._likeliest or not kind.labels or not getattr(kind, "random", True):
            return action, 1.0
        same = (label_array(kind.labels) == action).reshape(len(kind.labels), -1).all(axis=1)
        return action, float(kind.probabilities(w, states)[0] @ same)

    def _row(self, state: Any) -> NDArray[Any]:
        rows = raw_rows(self._policy.with_offers(state), self._policy.state_names, self._policy.width, words=True)
        if len(rows) != 1:
            raise InputError(f"a controller takes one state at a time, not {len(rows)}; use policy.act for many")
        return np.append(rows, self._earlier)


def storable(policy: Policy) -> bool:
    """A class of the user's own, even a subclass, is code that a policy file cannot hold."""
    parts = policy.unlimited, policy.policy_class.features
    return all(type(part).__module__.startswith("offce.policies.") for part in parts) and bool(len(policy.w))


def policy_json(policy: Policy) -> str:
    content = vars(policy) | {"w": policy.w.tolist(), "format_version": FORMAT_VERSION}
    return in_oldest_version(PolicyFile.model_validate(content))
