"""`offce act`: an action for each row of a table of states."""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from io import TextIOWrapper
from tempfile import SpooledTemporaryFile, gettempdir
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from offce.common.errors import InputError, note, printable
from offce.common.files import csv_text
from offce.common.types import Flags, Floats, Ints
from offce.logs.labels import label_text
from offce.logs.options import ReadOptions
from offce.logs.state_order import BlockOrder, rows_in_order
from offce.policies.base import label_array
from offce.policies.features import Lookup
from offce.policies.limited import CONFLICT
from offce.policies.policy import NO_VALUES, Policy
from offce.tables.blocks import NotInBlocksError, table_blocks
from offce.tables.sources import load_table
from offce.tables.table import Table
from sweeps.command.given import Given, given_in
from sweeps.command.stepping import Batch, Past

BATCH_ROWS, UNSPOOLED_BYTES = 1 << 15, 1 << 24
COUNTED = re.compile(r"(?P<kind>.*?)(?P<example>, such as .*)?: (?P<count>[\d,]+)\.")
UNPROVEN = "This policy is unproven: its log did not show it to be better than the logged behaviour."
Order = Callable[[Table, tuple[str, ...], ReadOptions], tuple[Ints, Flags]]


class Wanted(NamedTuple):
    seed: int
    probabilities: bool
    likeliest: bool
    value: bool
    keep: Sequence[str] = ()


def print_actions(policy: Policy, source: str, wanted: Wanted, options: ReadOptions) -> None:
    """Nothing is printed until all rows are done, so that a fault in a late one leaves no half answer."""
    if wanted.value and policy.values is None:
        raise InputError(NO_VALUES)
    with SpooledTemporaryFile(UNSPOOLED_BYTES, "w+", encoding="utf-8", newline="", errors="backslashreplace") as spool:
        try:
            notes = _Actor(policy, source, wanted, options).write(table_blocks(source, options), BlockOrder(), spool)
        except NotInBlocksError:
            spool.seek(0)
            spool.truncate()
            notes = _Actor(policy, source, wanted, options).write([load_table(source, options)], rows_in_order, spool)
        for line in notes:
            note(line)
        spool.seek(0)
        _print(spool)


class _Actor:
    """Acts in one block of a file after another."""

    def __init__(self, policy: Policy, source: str, wanted: Wanted, options: ReadOptions) -> None:
        self._policy, self._source, self._wanted, self._options = policy, source, wanted, options
        self._rng = None if wanted.likeliest else np.random.default_rng(wanted.seed)
        self._past, self._notes = Past.none(policy), list[str]()

    def write(self, tables: Iterable[Table], order_of: Order, file: IO[str]) -> list[str]:
        """Returns notes for the user."""
        policy, done, any_whole = self._policy, 0, False
        for table in tables:
            kept = table.frame[table.select(list(self._wanted.keep), "--keep")]
            given = given_in(table, self._source, policy, self._options)
            answer, any_whole = self._answer(table, given, order_of), any_whole or bool(given.whole.any())
            doubts = policy.origin.other_units(table.units) if policy.origin else []
            self._notes = _merged([*self._notes, *table.notes, *(f"Warning: {doubt}" for doubt in doubts)])
            for start in range(done, done + table.rows, BATCH_ROWS):
                rows = range(start, min(start + BATCH_ROWS, done + table.rows))
                _write(file, csv_text(_rows_of(answer, kept, rows), header=not start))
            done += table.rows
        if not any_whole:
            raise InputError(f"no row of {self._source} has a whole state; fill in {', '.join(policy.state_names)}")
        return [*self._notes, UNPROVEN] if policy.origin and policy.origin.evidence == "unproven" else self._notes

    def _answer(self, table: Table, given: Given, order_of: Order) -> pd.DataFrame:
        """For the rows whose state is known, by their numbers in the file."""
        policy, index = self._policy, table.frame.index
        order, starts = np.arange(len(index)), np.zeros(len(index), bool)
        if given.needs_order(policy):
            order, starts = order_of(table, policy.state_names + policy.action_names, self._options)
        parts, self._past = self._acted(given, order, starts, self._past)
        if len(order) < len(index) and not given.is_recursive(policy):  # a row with no time is an episode of its own
            alone = np.setdiff1d(np.arange(len(index)), order, assume_unique=True)
            parts += self._acted(given, alone, np.ones(len(alone), bool), Past.none(policy))[0]
        answer = pd.concat(parts) if parts else self._blank()
        return answer.set_axis(index[answer.index]).sort_index()

    def _acted(self, given: Given, order: Ints, starts: Flags, past: Past) -> tuple[list[pd.DataFrame], Past]:
        parts = []
        for start in range(0, len(order), BATCH_ROWS):
            places = order[start : start + BATCH_ROWS]
            batch = Batch(self._policy, given.at(places), starts[start : start + BATCH_ROWS], past, self._rng)
            batch.act()
            places, past = places[given.known[places]], batch.past()
            parts += [self._described(batch, rows).set_axis(places[rows]) for rows in batch.parts()]
        return parts, past

    def _described(self, batch: Batch, rows: Ints) -> pd.DataFrame:
        """The columns for these rows. What is odd about them goes into the notes."""
        states, features = batch.states(rows), self._policy.policy_class.features
        doubts = self._policy.far_outside(states) + [CONFLICT.format(limit) for limit in batch.broken(rows, states)]
        self._notes += [f"Warning: {doubt}" for doubt in doubts]
        if isinstance(features, Lookup) and (unseen := (features.places(states) < 0).sum()):
            self._notes.append(f"States that the log never had, which get its usual actions: {unseen:,}.")
        return self._columns(states, batch.actions(rows))

    def _blank(self) -> pd.DataFrame:
        """The columns, with no rows."""
        policy = self._policy
        states = np.ones((1, policy.width + (policy.lags.added if policy.lags else 0)))
        actions = policy.policy_class.likeliest(policy.w, states).reshape(1, -1)
        return self._columns(states, actions).iloc[:0]

    def _columns(self, states: Floats, actions: NDArray[Any]) -> pd.DataFrame:
        policy, width = self._policy, actions.shape[1]
        unnamed = ["action"] if width == 1 else [f"action_{i}" for i in range(width)]
        answer = pd.DataFrame(actions, columns=list(policy.action_names or unnamed))
        if self._wanted.probabilities:
            kind = policy.policy_class
            table = kind.probabilities(policy.w, states)
            if policy.hard_limits:
                table = 1.0 * (actions[:, None] == label_array(kind.labels or ()).reshape(-1, width)).all(axis=2)
            names = [f"probability_{label_text(label, policy.action_names)}" for label in policy.actions or ()]
            answer = pd.concat([answer, pd.DataFrame(table, columns=names)], axis=1)
        if self._wanted.value and policy.values:
            name, sign = ("predicted_cost", -1) if policy.values.of_cost else ("predicted_value", 1)
            answer.insert(answer.shape[1], name, 0.0 + sign * policy.values(states), True)
        return answer


def _rows_of(answer: pd.DataFrame, kept: pd.DataFrame, rows: range) -> pd.DataFrame:
    """As objects, so that whole numbers stay whole beside an empty row."""
    answer, kept = (each.loc[rows[0] : rows[-1]].astype(object).reindex(rows) for each in (answer, kept))
    for place, (name, column) in enumerate(kept.items()):
        answer.insert(place, f"{name}_logged" if name in answer else name, column)
    return answer


def _merged(notes: list[str]) -> list[str]:
    """Each once. Those that end in a count are summed, and keep the first one's example."""
    merged: dict[str, str] = {}
    for line in notes:
        if not (new := COUNTED.fullmatch(line)):
            merged[line] = line
        elif old := COUNTED.fullmatch(merged.get(new["kind"], "")):
            total = sum(int(each["count"].replace(",", "")) for each in (old, new))
            merged[new["kind"]] = f"{old['kind']}{old['example'] or ''}: {total:,}."
        else:
            merged[new["kind"]] = line
    return list(merged.values())


def _write(file: IO[str], text: str) -> None:
    try:
        file.write(text)
        file.flush()
    except OSError as error:
        fix = "put that right, or set TMPDIR to another folder"
        raise InputError(f"cannot hold the answer in {gettempdir()}: {error.strerror}; {fix}") from None


def _print(file: IO[str]) -> None:
    to_terminal = sys.stdout.isatty()
    if not to_terminal and isinstance(sys.stdout, TextIOWrapper):  # a file gets every label as it is
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    while text := file.read(UNSPOOLED_BYTES // 16):
        print("\n".join(map(printable, text.split("\n"))) if to_terminal else text, end="")
