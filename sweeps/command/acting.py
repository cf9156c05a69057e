"""`offce act`: an action for each row of a table of states."""

import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from offce.common.categories import key_of
from offce.common.errors import InputError
from offce.common.files import csv_text
from offce.common.types import Flags
from offce.logs.options import ReadOptions
from offce.logs.states import leaves_for, rows_in_order, state_rows
from offce.policies.features import Lookup
from offce.policies.lags import ages_of, lag_names, step_categories
from offce.policies.policy import Policy
from offce.policies.rule import without_chance
from offce.tables.sources import load_table
from offce.tables.table import Table


class Wanted(NamedTuple):
    seed: int
    probabilities: bool
    likeliest: bool
    value: bool


def print_actions(policy: Policy, source: str, wanted: Wanted, options: ReadOptions) -> None:
    table = load_table(source, options)
    rows, notes = state_rows(table, source, policy.state_names, policy.state_categories, options.state), table.notes
    known = ~pd.isna(rows).any(axis=1)
    if policy.origin and policy.origin.evidence == "unproven":
        notes.append("This policy is unproven: its log did not show it to be better than the logged behaviour.")
    if not known.any():
        raise InputError(f"no row of {source} has a whole state; fill in {', '.join(policy.state_names)}")
    if not known.all():
        notes.append(f"Rows with a missing value, for which the action is left empty: {(~known).sum():,}.")
    rng, chosen = np.random.default_rng(wanted.seed), None
    actor = without_chance(policy) if wanted.likeliest else policy
    if policy.history:
        earlier, chosen = _history(actor, table, source, rows, rng, options)
        rows = np.hstack([rows.astype(object), earlier])
    if isinstance(table_of := policy.policy_class.features, Lookup):
        unseen = (table_of.places(policy.encoded(rows[known])) < 0).sum()
        notes += [f"States that the log never had, which get its usual actions: {unseen:,}."] * bool(unseen)
    chosen = actor.act(rows[known], rng).reshape(known.sum(), -1) if chosen is None else chosen[known]
    unnamed = ["action"] if chosen.shape[1] == 1 else [f"action_{i}" for i in range(chosen.shape[1])]
    answer = pd.DataFrame(chosen, np.flatnonzero(known), list(policy.action_names or unnamed), dtype=object)
    if wanted.probabilities:
        for chances, label in zip(policy.probabilities(rows[known]).T, policy.actions or (), strict=True):
            answer[f"probability_{label}"] = chances
    if wanted.value:
        values, of_cost = policy.value(rows[known]), policy.values and policy.values.of_cost
        answer.insert(
            answer.shape[1],
            "predicted_cost" if of_cost else "predicted_value",
            0.0 - values if of_cost else values,
            True,
        )
    for note in notes:
        print(note, file=sys.stderr)
    print(csv_text(answer.reindex(range(len(rows)))), end="")


def _history(
    policy: Policy, table: Table, source: str, states: NDArray[Any], rng: np.random.Generator, options: ReadOptions
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Each row's earlier steps; and the policy's actions, if the table has none and so these had to stand in."""
    assert policy.lags
    steps, width, amounts = policy.history, policy.width, len(policy.lags.usual)
    categories = step_categories(policy.state_categories, policy.policy_class.labels, width, amounts)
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
        own[order] = _own_actions(policy, states[order], starts, amounts, rng)
        whose = "the policy's own actions, since it has none"
    table.notes.append(f"The history was taken from the file's earlier rows, with {whose}.")
    places, each = np.arange(len(order)), np.hstack([states.astype(object), actions.astype(object)])
    ages = ages_of(starts)
    earlier = np.full((len(states), steps, width + amounts), np.nan, object)
    for lag in range(1, steps + 1):
        earlier[order[ages >= lag], lag - 1] = each[order[places[ages >= lag] - lag]]
    return earlier.reshape(len(states), -1), own


def _own_actions(
    policy: Policy, states: NDArray[Any], starts: Flags, amounts: int, rng: np.random.Generator
) -> NDArray[Any]:
    controller, actions, gaps = (
        policy.controller(rng),
        np.full((len(states), amounts), np.nan, object),
        pd.isna(states).any(axis=1),
    )
    for row, state in enumerate(states):
        if starts[row] or gaps[row]:
            controller.reset()
        if not gaps[row]:
            actions[row] = controller.act([state])
    return actions


def _present(table: Table, names: tuple[str, ...]) -> list[str]:
    leaves = leaves_for(table, names)
    return [name for name in names if key_of(name) in leaves]
