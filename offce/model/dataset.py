"""A log encoded as every model takes it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from offce.common.arrays import distinct_rows, scales_of
from offce.common.errors import InputError
from offce.common.types import Array, Flags, Floats, Ints
from offce.logs.job import Job, job_of
from offce.logs.log import Log
from offce.model.columns import Columns, columns_of, network_for
from offce.model.knowledge import Knowledge, knowledge_of, slacks_of
from offce.model.units import Units
from offce.policies.features import Lookup
from offce.policies.heads import Heads
from offce.policies.lags import Lags
from offce.policies.layers import Coding
from offce.policies.limited import Limited
from offce.policies.limits_for_log import limited_for
from offce.policies.network import Network
from offce.policies.parts import Part, parts_of
from offce.policies.policy import Policy

MAX_INPUTS = 800
ARRAYS = "states", "actions", "outcomes", "next_states"


@dataclass(frozen=True, eq=False)
class Dataset:
    """n transitions, in single precision but for the outcomes.

    states, next_states   (n, d) standardised; or, with a `table`, (n, 1) positions in it
    actions               (n, m) one-hot where discrete, standardised where continuous
    outcomes              (n, k) all that is predicted and judged at each step, in its own units. The reward is first
    network               the class of network policies for this log
    lags                  the history that has joined the log's states
    centres               of the outcomes after the reward, which are slacks; see offce.model.knowledge
    limited               the hard limits, around a stand-in for a policy
    earlier               the knowledge of a longer log, of which these are some rows
    """

    log: Log
    states: Array
    actions: Array
    outcomes: Floats
    next_states: Array
    columns: Columns
    network: Network
    table: Lookup | None
    lags: Lags | None = None
    centres: Floats = field(default_factory=lambda: np.empty(0))
    limited: Limited | None = None
    earlier: Knowledge | None = None

    @cached_property
    def job(self) -> Job:
        return job_of(self.log)

    @cached_property
    def units(self) -> Units:
        return Units.of(self.network)

    @cached_property
    def knowledge(self) -> Knowledge | None:
        """A table has no use for any."""
        return None if self.table else knowledge_of(self.log, self.units, self.centres, self.outcomes, self.earlier)

    @cached_property
    def outcome_units(self) -> tuple[Floats, Floats]:
        """Each outcome's mean and standard deviation."""
        return self.outcomes.mean(axis=0), scales_of(self.outcomes)

    @property
    def is_known(self) -> bool:
        """Whether the user's knowledge leaves nothing to learn."""
        return bool(self.knowledge and self.knowledge.complete)

    @property
    def present(self) -> int:
        """How many columns the state has without its history."""
        return self.log.states.shape[1] - (self.lags.added if self.lags else 0)

    @cached_property
    def coding(self) -> Coding:
        return Coding(*map(single, self.network.features.coding))

    @cached_property
    def heads(self) -> Heads:
        parts, gates, cuts = self.network.heads
        return Heads(tuple(type(part)(*map(single, part)) for part in parts), gates, single(cuts))

    @cached_property
    def parts(self) -> list[Part]:
        return parts_of(self.network.labels, self.network.action_columns)

    def within_limits(self, policy: Policy) -> Policy:
        return replace(policy, policy_class=self.limited.around(policy.policy_class)) if self.limited else policy

    def memory_at(self, rows: Ints | None, count: int) -> Floats:
        """What hard limits remember as these rows begin: the logged action before each, which may move at once."""
        memory = np.full((count, len(self.network.action_columns) + 1), np.nan)
        if self.limited and rows is not None:
            known = ~self.log.episode_ends[rows - 1]
            memory[known, :-1] = self.units.raw_actions(self.actions[rows[known] - 1]) @ self.units.by_column
        return memory

    def subset(self, kept: Flags) -> "Dataset":
        """These rows, encoded as they were."""
        arrays: dict[str, Any] = {name: getattr(self, name)[kept] for name in ARRAYS}
        return replace(self, log=self.log.subset(kept), earlier=self.knowledge, **arrays)

    def encoded(self, raw: Floats) -> Array:
        """States in the log's own units, as a model takes them."""
        return _encoded(raw, self.columns, self.table)

    def raw(self, states: Array) -> Floats:
        """The reverse, with whole numbers exact."""
        if self.table:
            return self._table_rows[states[..., 0].astype(np.int64)]
        raw = self.columns.inputs.raw(states)
        return np.where(self.columns.grain > 0, raw.round(), raw)

    @cached_property
    def _table_rows(self) -> Floats:
        return np.array(self.table.states if self.table else [])


def encode(log: Log, tabular: bool = False, other_outcomes: Floats | None = None, lags: Lags | None = None) -> Dataset:
    """`other_outcomes` (n, k - 1) are carried beside the reward, in place of the slacks of the log's own job."""
    columns = columns_of(log, lags.summarised if lags else 0)
    if columns.inputs.size > MAX_INPUTS and not tabular:
        raise InputError(
            f"state columns and categories number {columns.inputs.size:,}, over the limit of {MAX_INPUTS}; use fewer"
        )
    limited = limited_for(log, log.states.shape[1] - (lags.added if lags else 0))
    network, (slacks, centres) = network_for(log, columns.inputs, limited.ranges if limited else ()), slacks_of(log)
    next_states = np.where(log.terminated[:, None], log.states, log.next_states)
    table = Lookup(states=distinct_rows(np.vstack([log.states, next_states]))[0].tolist()) if tabular else None
    return Dataset(
        log=log,
        states=_encoded(log.states, columns, table),
        actions=single(network.encoded(log.action_vectors())),
        outcomes=np.column_stack([log.rewards, slacks if other_outcomes is None else other_outcomes]),
        next_states=_encoded(next_states, columns, table),
        columns=columns,
        network=network,
        table=table,
        lags=lags,
        centres=centres,
        limited=limited,
    )


def single(values: Array) -> Array:
    """Floating-point numbers in single precision. Others stay as they are."""
    values = np.asarray(values)
    return values.astype(np.float32) if values.dtype.kind == "f" else values


def _encoded(raw: Floats, columns: Columns, table: Lookup | None) -> Array:
    return (table.places(raw)[:, None] if table else columns.inputs.units(raw)).astype(np.float32)
