"""`offce act`: an action for each row of a table of states."""

import sys
from collections.abc import Sequence
from io import TextIOWrapper
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from offce.common.categories import key_of
from offce.common.errors import InputError, note, printable
from offce.common.files import csv_text
from offce.common.types import Flags, Floats
from offce.logs.labels import label_text, words_of
from offce.logs.offers import offer_flags
from offce.logs.options import ReadOptions
from offce.logs.states import leaves_for, rows_in_order, state_rows
from offce.policies.base import label_array
from offce.policies.features import Lookup
from offce.policies.lags import ages_of, lag_names, step_categories
from offce.policies.limited import HELD_COLUMN, Limited
from offce.policies.policy import CONFLICT, NO_VALUES, Policy
from offce.tables.sources import load_table
from offce.tables.table import Table
from sweeps.command.stepping import Stepper


class Wanted(NamedTuple):
    seed: int
    probabilities: bool
    likeliest: bool
    value: bool
    keep: Sequence[str] = ()


def print_actions(policy: Policy, source: str, wanted: Wanted, options: ReadOptions) -> None:
    table = load_table(source, options)
    kept = table.frame[table.select(list(wanted.keep), "--keep")].copy()
    _add_offers(policy, table, source, options)
    rows, notes = state_rows(table, source, policy.state_names, policy.state_categories, options.state), table.notes
    known = ~pd.isna(policy.with_stand_ins(rows)).any(axis=1)
    if policy.origin and policy.origin.evidence == "unproven":
        notes.append("This policy is unproven: its log did not show it to be better than the logged behaviour.")
    if not known.any():
        raise InputError(f"no row of {source} has a whole state; fill in {', '.join(policy.state_names)}")
    if not known.all():
        notes.append(f"Rows with a missing value, for which the action is left empty: {(~known).sum():,}.")
    if (places := list(policy.policy_class.offer_columns)) and (
        idle := known & (rows[:, places] == 0).all(axis=1)
    ).any():
        notes.append(f"Rows that offer none of the policy's actions, and are left empty: {idle.sum():,}.")
        rows[idle], known = np.nan, known & ~idle
    rng, chosen = None if wanted.likeliest else np.random.default_rng(wanted.seed), None
    stepper = Stepper(policy) if policy.hard_limits else None
    if policy.history:
        earlier, chosen = _history(policy, table, source, rows, rng, stepper, options)
        rows = np.hstack([rows.astype(object), earlier])
    kind, states = policy.policy_class, policy.encoded(rows[known])
    doubts = policy.far_outside(states) + (policy.origin.other_units(table.units) if policy.origin else [])
    notes += [f"Warning: {warning}" for warning in doubts]
    if isinstance(kind.features, Lookup) and (unseen := (kind.features.places(states) < 0).sum()):
        notes.append(f"States that the log never had, which get its usual actions: {unseen:,}.")
    if chosen is not None:
        chosen = chosen[known]
    elif stepper:
        chosen = _within_limits(policy, stepper, table, source, states, known, options)
    else:
        chosen = _acted(policy, states, rng)
    notes += [f"Warning: {CONFLICT.format(limit)}" for limit in (stepper.broken if stepper else ())]
    unnamed = ["action"] if chosen.shape[1] == 1 else [f"action_{i}" for i in range(chosen.shape[1])]
    answer = pd.DataFrame(chosen, table.frame.index[known], list(policy.action_names or unnamed), dtype=object)
    if wanted.probabilities:
        table_of_chances = kind.probabilities(policy.w, states)
        if stepper:
            table_of_chances = 1.0 * (
                chosen[:, None] == label_array(kind.labels or ()).reshape(-1, chosen.shape[1])
            ).all(axis=2)
        for chances, label in zip(table_of_chances.T, policy.actions or (), strict=True):
            answer[f"probability_{label_text(label, policy.action_names)}"] = chances
    if wanted.value:
        if policy.values is None:
            raise InputError(NO_VALUES)
        name, sign = ("predicted_cost", -1) if policy.values.of_cost else ("predicted_value", 1)
        answer.insert(answer.shape[1], name, 0.0 + sign * policy.values(states), True)
    for line in notes:
        note(line)
    answer = answer.reindex(range(table.rows))
    for place, (name, column) in enumerate(kept.items()):
        answer.insert(place, f"{name}_logged" if name in answer else name, column.astype(object))
    text = csv_text(answer)
    if sys.stdout.isatty():
        text = "\n".join(map(printable, text.split("\n")))
    elif isinstance(sys.stdout, TextIOWrapper):  # a file gets every label as it is
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    print(text, end="")


def _acted(policy: Policy, states: Floats, rng: np.random.Generator | None) -> NDArray[Any]:
    """(states, action columns). With no generator, the likeliest."""
    kind = policy.policy_class
    actions = kind.sample(policy.w, states, rng) if rng else kind.likeliest(policy.w, states)
    return actions if actions.ndim == 2 else actions[:, None]


def _within_limits(
    policy: Policy, stepper: Stepper, table: Table, source: str, states: Floats, known: Flags, options: ReadOptions
) -> NDArray[Any]:
    """For the `known` rows. Unless the table says what came before each, its rows are steps in order."""
    limited = policy.policy_class
    assert isinstance(limited, Limited)
    names, kinds = limited.action_names, tuple(map(words_of, limited.action_columns))
    last, stepper.memory = lag_names(names, 1), limited.no_memory(len(states))
    if not policy.remembers:
        return stepper.act(states)
    if len(_present(table, last)) == len(last):
        held = None
        if limited.limits.hold > 1:
            held = state_rows(table, source, (HELD_COLUMN,), (), None)[known, 0]
        stepper.memory = limited.memory_of(state_rows(table, source, last, kinds, None)[known], held)
        return stepper.act(states)

    order, starts = rows_in_order(table, policy.state_names + names, options)
    episodes, order = np.cumsum(starts)[known[order]], order[known[order]]
    logged = None
    if options.action or len(_present(table, names)) == len(names):
        logged = state_rows(table, source, names, kinds, options.action)[order]
    table.notes.append(
        "The rows were taken as steps in order, and each action keeps the hard limits from the one before."
    )
    places, actions = np.cumsum(known)[order] - 1, np.full((len(states), len(names)), np.nan, object)
    actions[places] = stepper.schedule(states[places], np.diff(episodes, prepend=0) != 0, logged)
    return actions


def _add_offers(policy: Policy, table: Table, source: str, options: ReadOptions) -> None:
    """A column of 0 or 1 for each action, from the lists of those on offer."""
    if not policy.available:
        if options.available:
            raise InputError("this policy was fitted without --available; leave that out, or fit again with it")
        return
    flags = [policy.state_names[place] for place in policy.policy_class.offer_columns]
    for ending in ("", *lag_names(("",), policy.history)):
        if found := table.find((options.available or policy.available) + ending):
            offers = offer_flags(table.frame[found[0]].tolist(), policy.actions or (), policy.action_names)
            for flag, values in zip(flags, offers.T, strict=True):
                table.add(flag + ending, values)
    if not table.find(flags[0]):
        raise InputError(
            f"{source} lacks {policy.available}, the actions on offer; add it, or name it with --available"
        )
    if options.state:
        options.state += flags


def _history(
    policy: Policy,
    table: Table,
    source: str,
    states: NDArray[Any],
    rng: np.random.Generator | None,
    stepper: Stepper | None,
    options: ReadOptions,
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Each row's earlier steps; and the policy's actions, if the table has none and so these had to stand in."""
    assert policy.lags
    steps, width, amounts = policy.history, policy.width, len(policy.lags.usual)
    categories = step_categories(policy.state_categories, policy.policy_class.action_columns, width, amounts)
    lagged = lag_names(policy.state_names + policy.action_names, steps)
    if set(present := _present(table, lagged)) - set(policy.state_names):
        if lacking := [name for name in lagged if name not in present]:
            raise InputError(f"{source} has some earlier steps but lacks {lacking[0]}; add it, or remove them all")
        return state_rows(table, source, lagged, categories * steps, None), None

    (order, starts), own = rows_in_order(table, policy.state_names + policy.action_names, options), None
    if options.action or (policy.action_names and len(_present(table, policy.action_names)) == amounts):
        actions = state_rows(table, source, policy.action_names, categories[width:], options.action)
        whose = "its actions"
    else:
        actions = own = np.full((len(states), amounts), np.nan, object)
        own[order] = _own_actions(policy, states[order], starts, amounts, rng, stepper)
        whose = "the policy's own actions, since it has none"
    table.notes.append(f"The history was taken from the file's earlier rows, with {whose}.")
    places, each = np.arange(len(order)), np.hstack([states.astype(object), actions.astype(object)])
    ages = ages_of(starts)
    earlier = np.full((len(states), steps, width + amounts), np.nan, object)
    for lag in range(1, steps + 1):
        earlier[order[ages >= lag], lag - 1] = each[order[places[ages >= lag] - lag]]
    return earlier.reshape(len(states), -1), own


def _own_actions(
    policy: Policy,
    states: NDArray[Any],
    starts: Flags,
    amounts: int,
    rng: np.random.Generator | None,
    stepper: Stepper | None,
) -> NDArray[Any]:
    actions, gaps = np.full((len(states), amounts), np.nan, object), pd.isna(states).any(axis=1)
    earlier = unknown = np.full((policy.history, policy.width + amounts), np.nan, object)
    for row, state in enumerate(states):
        earlier = unknown if starts[row] or gaps[row] else earlier
        if stepper and starts[row]:
            stepper.reset()
        if not gaps[row]:
            encoded = policy.encoded([np.append(state, earlier)])
            actions[row] = (stepper.act(encoded) if stepper else _acted(policy, encoded, rng))[0]
            earlier = np.vstack([np.append(state, actions[row]), earlier[:-1]])
    return actions


def _present(table: Table, names: tuple[str, ...]) -> list[str]:
    leaves = leaves_for(table, names)
    return [name for name in names if key_of(name) in leaves]
