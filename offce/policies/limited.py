"""A policy inside hard limits. It takes the action that it likes best among those that keep them."""

import warnings
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, InstanceOf, model_validator

from offce.common.arrays import in_pieces
from offce.common.categories import UNSEEN, Categories, category_of, key_of
from offce.common.errors import InputError, suggest
from offce.common.types import Array, Flags, Floats
from offce.formulas.nodes import Program, evaluate, run
from offce.formulas.scalars import ScalarProgram
from offce.logs.labels import words_of
from offce.policies.base import AT_ONCE, PolicyClass
from offce.policies.features import Constant, FeatureMap
from offce.policies.gaussian import LinearGaussian
from offce.policies.greedy import Greedy
from offce.policies.hard_limits import (
    HELD,
    HardLimits,
    Setting,
    allowed_formulas,
    chosen_key,
    last_key,
    program_of,
    score_keys,
    wanted_key,
)
from offce.policies.network import Network
from offce.policies.rows import coded_with_gaps
from offce.policies.softmax import Softmax
from offce.policies.tree import Choosing, Tree
from offce.policies.tuned_rule import TunedRule

HELD_COLUMN = "steps_held"
CONFLICT = "In some states no action keeps all the hard limits, so this one gave way: {}."
Unlimited = Annotated[Softmax | LinearGaussian | Greedy | Network | Tree | TunedRule, Field(discriminator="kind")]


class Limited(Choosing):
    """w is that of the `inner` policy class. The limits may read the state's first columns, `state_names`.

    A *memory* is (n, columns + 1): the last action as formulas take it, and for how many steps it has stood; or NaN.
    The methods that take none act as if there were no last action.
    """

    kind: Literal["limited"] = "limited"
    features: Annotated[InstanceOf[FeatureMap], Field(exclude=True)] = Constant()
    inner: Unlimited
    limits: HardLimits
    state_names: tuple[str, ...]
    state_categories: Categories = ()
    action_names: tuple[str, ...]

    def model_post_init(self, context: Any) -> None:
        self.__dict__["features"] = self.inner.features  # a file holds them only once

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if len(self.action_names) != len(self.action_columns):
            raise ValueError("action_names does not match the action")
        if self.inner.labels != self.actions or len(self.state_categories) not in (0, len(self.state_names)):
            raise ValueError("the limits do not match the inner policy")
        if max(self.offered, default=-1) >= len(self.state_names) or not self.program:  # which checks the formulas
            raise ValueError("offered must give a column of the state for each action")
        return self

    def around(self, inner: PolicyClass) -> Self:
        """The same limits for another policy of the same actions."""
        return self.model_copy(update={"inner": inner, "features": inner.features})

    @cached_property
    def setting(self) -> Setting:
        continuous = [name for name, cells in zip(self.action_names, self.action_columns, strict=True) if not cells]
        return Setting(
            states=dict(zip(self.state_names, self.state_categories or [None] * len(self.state_names), strict=True)),
            actions=dict(zip(self.action_names, map(words_of, self.action_columns), strict=True)),
            parts=self.parts,
            ranges=dict(zip(continuous, self.ranges, strict=True)),
            offers=tuple(self.state_names[place] for place in self.offered),
        )

    @cached_property
    def program(self) -> Program:
        return program_of(self.limits, self.setting)

    @property
    def dimension(self) -> int:
        return self.inner.dimension

    @property
    def reads_state(self) -> bool:
        return any(rule.reads() & {*self.state_names} for _, rule in self._allowed)

    def preferences(self, w: Floats, states: Floats) -> Floats:
        return self.inner.preferences(w, states)

    def chosen(self, w: Floats, states: Floats) -> Floats:
        return self.kept(self.preferences(w, states), states, self.no_memory(len(states)))[0]

    def no_memory(self, count: int) -> Floats:
        return np.full((count, len(self.action_names) + 1), np.nan)

    def memory_of(self, actions: NDArray[Any], held: NDArray[Any] | None) -> Floats:
        """From rows of the user's own cells. An empty one is unknown."""
        memory = self.no_memory(len(actions))
        if actions.shape[1] != len(self.action_names):
            raise InputError(f"an action has a value for each of {', '.join(self.action_names)}; give just those")
        for place, cells in enumerate(self.action_columns):
            words, column = words_of(cells), actions[:, place : place + 1]
            memory[:, place] = coded_with_gaps(column, (words,))[:, 0]
            if words and (unseen := memory[:, place] == UNSEEN).any():
                word = str(column[unseen][0, 0])[:40]
                raise InputError(f"{self.action_names[place]} was never {word!r} in the log; {suggest(word, words)}")
        if held is not None:
            memory[:, -1] = coded_with_gaps(held[:, None], (None,))[:, 0]
        return memory

    def values_of(self, cells: Sequence[Any]) -> list[float]:
        """One action's checked cells, as formulas take them. An empty one, or a word that is new, is unknown."""
        values = []
        for cell, words in zip(cells, self.setting.actions.values(), strict=True):
            if words and cell is not None and (word := category_of(cell)) in words:
                values.append(float(words.index(word)))
            else:
                values.append(np.nan if words or isinstance(cell, str | None) else float(cell))
        return values

    def kept(self, preferences: Array, states: Array, memory: Array, program: Program = ()) -> tuple[Array, Array]:
        """The action vectors, and the memory after them. For NumPy and JAX arrays alike."""
        xp, count = preferences.__array_namespace__(), len(states)
        if xp is np and count == 1 and not program:
            return self._kept_singly(preferences, states, memory)
        values = self._values(states.T, memory.T) | {
            wanted_key(i): preferences[:, i] for i in range(preferences.shape[1])
        }
        run(program or self.program, values, xp)
        parts = []
        for place, part in enumerate(self.setting.parts):
            chosen = xp.broadcast_to(values[chosen_key(place)], count)[:, None]
            parts.append(1.0 * (chosen == xp.arange(len(part.labels))) if part.labels else chosen)
        taken = xp.stack([xp.broadcast_to(values[name], count) for name in self.action_names], axis=1)
        return xp.concatenate(parts, axis=1), after(memory, taken)

    def acted(self, w: Floats, states: Floats, memory: Floats) -> tuple[Floats, Floats]:
        """As `kept`, with a warning of each limit that gave way. One row of memory may stand for all."""
        memory = np.broadcast_to(memory, (len(states), memory.shape[1]))
        vectors, following = self.kept(in_pieces(partial(self.preferences, w), states, AT_ONCE), states, memory)
        for limit in self.broken(states, memory, following):
            warnings.warn(CONFLICT.format(limit), stacklevel=3)
        return vectors, following

    def open_labels(self, state: Floats, memory: Floats) -> Flags:
        """For one row, and an action that is one of `actions`: those that break least, of which `kept` takes one."""
        values = self._run_singly([0.0] * len(self.actions or ()), state, memory)
        scores = np.array([values[key] for key in self._score_keys])
        return scores == scores.min()

    def broken(self, states: Floats, before: Floats, now: Floats) -> list[str]:
        """The limits that some of the steps from one memory to the next do not keep."""
        values, limits = (
            self._values(states.T, before.T) | dict(zip(self.action_names, now.T, strict=False)),
            self.limits,
        )
        with np.errstate(all="ignore"):
            found = [source.text for source, rule in self._allowed if not np.all(evaluate(rule, values))]
        moves = dict(zip(map(key_of, self.action_names), np.abs(now - before).T, strict=False))
        found += [
            f"the largest move of {name}"
            for name, size in limits.max_change.items()
            if (moves[key_of(name)] > size * (1 + 1e-6)).any()
        ]
        for name, size in limits.step.items():
            counts = now[:, [*map(key_of, self.action_names)].index(key_of(name))] / size
            found += [f"the step of {name}"] if (np.abs(counts - counts.round()) > 1e-6).any() else []
        for name, (low, high) in self.setting.ranges.items():
            if ((values[name] < low) | (values[name] > high)).any():
                found.append(f"the range of {name}, {low:g} to {high:g}")
        early = (now[:, -1] == 1) & (before[:, -1] < limits.hold)
        return [*found, "the hold"] if early.any() else found

    def _kept_singly(self, preferences: Floats, state: Floats, memory: Floats) -> tuple[Floats, Floats]:
        """As `kept`, for a controller's one row."""
        values = self._run_singly(preferences[0].tolist(), state, memory)
        vector: list[float] = []
        for place, part in enumerate(self.setting.parts):
            chosen = values[chosen_key(place)]
            vector += [chosen == label for label in range(len(part.labels))] or [chosen]
        return np.array([vector], float), after(memory, np.array([[values[name] for name in self.action_names]]))

    def _run_singly(self, preferences: list[float], state: Floats, memory: Floats) -> dict[str, float]:
        given = self._values(state[0].tolist(), memory[0].tolist())
        return self._scalar_program(given | {wanted_key(i): each for i, each in enumerate(preferences)})

    @cached_property
    def _score_keys(self) -> list[str]:
        return score_keys(self.program)

    @cached_property
    def _scalar_program(self) -> ScalarProgram:
        return ScalarProgram(self.program)

    @cached_property
    def _allowed(self) -> list[Any]:
        return allowed_formulas(self.limits, self.setting)

    def _values(self, states: Array, memory: Array) -> dict[str, Array]:
        """From the columns of each, or from one row's numbers."""
        values = {name: states[place] for place, name in enumerate(self.state_names)}
        return values | {last_key(name): memory[i] for i, name in enumerate(self.action_names)} | {HELD: memory[-1]}


def after(memory: Array, taken: Array) -> Array:
    """The memory once these actions are taken. A first action counts as a move."""
    xp = memory.__array_namespace__()
    stayed = (taken == memory[:, :-1]).all(axis=1)
    return xp.concatenate([taken, xp.where(stayed, memory[:, -1] + 1, 1)[:, None]], axis=1)
