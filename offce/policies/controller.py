"""A policy in a live loop, with its memory of the earlier steps."""

from hashlib import sha256
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from offce.common.errors import InputError
from offce.common.types import Floats
from offce.logs.records import PROPENSITY
from offce.policies.base import label_array
from offce.policies.limited import Limited, after
from offce.policies.memory import checked_cells, random_state, restore_memory, save_memory, set_random_state
from offce.policies.parts import cells_for
from offce.policies.rows import raw_rows
from offce.policies.state_reader import StateReader


class Controlled(Protocol):
    """What a controller needs of a Policy, whose module imports this one."""

    @property
    def w(self) -> Floats: ...

    @property
    def reader(self) -> StateReader: ...


class Controller:
    """Acts in one state after another.

    >>> controller = offce.load_policy("fit").controller()
    >>> controller.act({"level": 80, "inflow": 9.5, "season": "wet"})
    """

    def __init__(
        self, policy: Controlled, rng: np.random.Generator | int | None = None, likeliest: bool = False
    ) -> None:
        self._w, self._reader = policy.w, policy.reader
        self._rng, self._likeliest = np.random.default_rng(rng), likeliest
        self._kind, names = self._reader.policy_class, self._reader.action_names
        self._columns = self._kind.action_columns or (None,) * getattr(self._kind, "outputs", len(names) or 1)
        self._names = names or ("the action",) * len(self._columns)
        self.record: dict[str, Any] = {}
        self.reset()

    def reset(self) -> None:
        """Forget the earlier steps, as a new episode begins."""
        lags = self._reader.lags
        self._earlier = np.full((lags.window, self._reader.width + len(lags.usual)) if lags else (0, 0), None)
        self._memory = self._before = np.full((1, len(self._kind.action_columns) + 1), np.nan)

    def probabilities(self, state: Any) -> Floats:
        """The chance of each action, if this state came next."""
        rows = self._reader.checked([self._row(state)])
        if self._kind.labels and isinstance(self._kind, Limited):
            return self._kind.acted(self._w, rows, self._memory)[0][0]
        return self._kind.probabilities(self._w, rows)[0]

    def spreads(self, state: Any) -> Floats:
        """The standard deviation of each column of an action that is all continuous, and otherwise 0."""
        if isinstance(self._kind, Limited) or any(self._columns):
            return np.zeros(len(self._columns))
        return self._kind.normal(self._w, self._reader.encoded([self._row(state)]))[1][0]

    def act(self, state: Any, usual: Any = None) -> Any:
        """The action for one state. It is taken to be carried out, unless `took` says otherwise.

        `record` then has its propensity, if it is discrete. `usual` is ignored, so that a trial's loop can run this.
        """
        row = self._row(state)
        rows = self._reader.checked([row])
        if isinstance(self._kind, Limited):
            vectors, memory = self._kind.acted(self._w, rows, self._memory)
            action, chance = cells_for(self._kind.parts, vectors)[0], 1.0
            self._before, self._memory = self._memory, memory
        else:
            action, chance = self._drawn(rows)
        self.record = {PROPENSITY: chance} if self._kind.labels else {}
        if self._reader.history:
            step = np.append(row[: self._reader.width], np.array(action, object))
            self._earlier = np.vstack([step, self._earlier[:-1]])
        return action

    def took(self, action: Any) -> None:
        """Say what was really done at the last step. Before the first, this tells the hard limits where they start."""
        self.note(checked_cells(action, self._names, self._columns))

    def note(self, cells: list[Any]) -> None:
        """As `took`, for a trial, which may take labels that the log never had."""
        if isinstance(self._kind, Limited):
            self._memory = after(self._before, np.array([self._kind.values_of(cells)]))
        if self._reader.history:
            self._earlier[0, self._reader.width :] = cells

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
        return sha256(repr((self._reader.state_names, self._names)).encode() + self._w.tobytes()).hexdigest()

    def _drawn(self, states: Floats) -> tuple[Any, float]:
        kind, w = self._kind, self._w
        action = (kind.likeliest(w, states) if self._likeliest else kind.sample(w, states, self._rng))[0]
        if self._likeliest or not kind.labels or not getattr(kind, "random", True):
            return action, 1.0
        same = (label_array(kind.labels) == action).reshape(len(kind.labels), -1).all(axis=1)
        return action, float(kind.probabilities(w, states)[0] @ same)

    def _row(self, state: Any) -> NDArray[Any]:
        rows = raw_rows(self._reader.with_offers(state), self._reader.state_names, self._reader.width, words=True)
        if len(rows) != 1:
            raise InputError(f"a controller takes one state at a time, not {len(rows)}; use policy.act for many")
        return np.append(rows, self._earlier)
