"""The part that formulas play in reading: which rows are left out, which columns are kept, and the reward."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from offce.common.categories import NO_STATE, key_of
from offce.common.errors import InputError
from offce.common.types import Array, Flags, Floats
from offce.formulas.binding import Meaning, bound, resolved
from offce.formulas.nodes import Node, evaluate, next_key
from offce.formulas.parsing import Source, parse, parse_equation, parse_limit
from offce.logs.job import Variables, action_values, job_for, named_or, variables_for
from offce.logs.labels import words_of
from offce.logs.options import ReadOptions
from offce.logs.order import Order
from offce.logs.roles import Roles
from offce.logs.steps import Steps
from offce.logs.variables import read_states
from offce.tables.nested import flattened
from offce.tables.table import Table
from offce.tables.times import kind_of, times

JOB_ROLES = "exogenous", "formula"  # of columns that are neither in the state nor in the action


def told_of(table: Table, options: ReadOptions) -> dict[str, Any]:
    """A Log's `job`. A formula for the reward gets a column of its own text, which is filled in later."""
    told = options.job()
    if options.exogenous:
        told["exogenous"] = [name for given in options.exogenous for name in _selected(table, given)]
    if options.track:
        told["track"] = [name for given in options.track for name in _selected(table, given, formula=True)]
    defined = [parse_equation(Source(text, "--known"))[0].text for text in options.known or ()]
    for role in ("reward", "cost"):
        if (text := getattr(options, role)) and _is_formula(table, Source(text, f"--{role}"), defined):
            told[role] = text
            if not _column(table, text):
                table.add(text, 0.0)
    return told


def claim_columns(table: Table, roles: Roles, told: dict[str, Any]) -> None:
    """Give a role to each column that the job reads. With equations, a plain reward may be among what they define."""
    earned = "reward" if "reward" in roles else "cost"
    if earned not in told and told.keys() & {"known", "exogenous"} and "`" not in roles[earned][0]:
        told[earned] = f"`{roles[earned][0]}`"
    own = {*roles["state"], *roles["action"], *roles[earned]}
    read = [_column(table, leaf.text) for node in _formulas(table, told) for leaf in node.leaves()]
    exogenous = [_column(table, name) for name in told.get("exogenous", ())]
    for role, names in (("exogenous", exogenous), ("formula", read)):
        if fresh := [name for name in dict.fromkeys(names) if name and name not in own]:
            roles[role] = fresh
            own.update(fresh)


def other_names(roles: Roles) -> list[str]:
    return [name for role in JOB_ROLES for name in roles.get(role, [])]


def keep_where(table: Table, options: ReadOptions, order: Order) -> tuple[Order, list[str]]:
    """Leave out the rows in which the formula is false, as a gap in time would. Also gives the columns that it read."""
    if not options.where:
        return order, []
    source = Source(options.where, "--where")
    columns = {str(leaf.name): leaf for name in table.names for leaf in _leaves(table, name, options.where)}
    formula = resolved(parse(source), columns, source)
    scope, values = {}, {}
    for name in dict.fromkeys(leaf.text for leaf in formula.leaves()):
        scope[name], values[name] = _read(table, columns[name], options)
        values[next_key(name)] = np.where(order.last | order.gaps, values[name], np.roll(values[name], -1))
    holds = value_of(bound(formula, scope, source), values, len(table.frame))
    if not (kept := np.nan_to_num(holds) != 0).any():
        raise InputError(f"--where {options.where} is true in no row; mend it")
    unknown = f", and {np.isnan(holds).sum():,} where it is unknown" if np.isnan(holds).any() else ""
    table.notes.append(f"Rows left out by --where: {(holds == 0).sum():,} where it is false{unknown}.")
    table.frame = table.frame[kept]
    gaps = order.gaps | (np.roll(~kept, -1) & ~order.last)
    dates, stamps = (None if each is None else each[kept] for each in (order.dates, order.times))
    return Order(order.last[kept], gaps[kept], order.regular, dates, stamps), list(scope)


def formula_rewards(table: Table, told: dict[str, Any], steps: Steps, roles: Roles) -> Floats | None:
    """The reward in each row, if a formula gives it. Any fault in the job's formulas shows here."""
    variables, role = _variables(steps), "reward" if "reward" in roles else "cost"
    earned = roles[role][0]
    if told.get(role) != earned:
        variables.add(earned, steps.rewards if role == "reward" else -steps.rewards)
    job = job_for(told, variables, [name for name in table.names if name not in (earned, NO_STATE)])
    values, count = job.with_definitions(variables.values), len(steps.ends)
    whole = ~np.isnan(np.column_stack(list(variables.values.values()))).any(axis=1)
    formulas = [(each.text, each.formula) for each in job.equations] + [(m.text, m.quantity) for m in job.measures]
    for text, formula in formulas + ([(earned, job.reward)] if job.reward else []):
        if (bad := whole & ~np.isfinite(value_of(formula, values, count))).any():
            raise InputError(
                f"{text} gives no finite number in row {table.frame.index[bad.argmax()] + 1}, or in {bad.sum():,} rows "
                "in all; guard it with max() or where(), or leave such rows out with --where"
            )
    return value_of(job.reward, values, count) if job.reward and told[role] == earned else None


def value_of(formula: Node, values: dict[str, Array], count: int) -> Floats:
    """For each row, and NaN where a column that it reads is."""
    with np.errstate(all="ignore"):
        result = np.array(np.broadcast_to(evaluate(formula, values), count), np.float64)
    lacking: Flags = np.zeros(count, bool)
    for key in formula.reads():
        lacking |= np.isnan(values[key])
    return np.where(lacking, np.nan, result)


def _variables(steps: Steps) -> Variables:
    states, actions, others = steps.states, steps.actions, steps.others
    following = states.following
    if following is None:
        following = np.where(steps.ends[:, None], states.values, np.roll(states.values, -1, axis=0))
    return variables_for(
        (states.names, states.categories, states.values),
        (actions.names, tuple(map(words_of, actions.labels)), action_values(actions.values, tuple(actions.labels))),
        (others.names, others.categories, others.values) if others else ((), (), np.empty((0, 0))),
        following,
        steps.terminated,
    )


def _formulas(table: Table, told: dict[str, Any]) -> Iterator[Node]:
    for text in told.get("known", ()):
        yield from parse_equation(Source(text, "--known"))
    for text in told.get("limits", ()):
        yield parse_limit(Source(text, "--limits")).quantity
    for text in told.get("track", ()):
        yield named_or(Source(text, "--track"), table.names)
    for role in told.keys() & {"reward", "cost"}:
        yield parse(Source(told[role], f"--{role}"))


def _is_formula(table: Table, source: Source, defined: list[str]) -> bool:
    """A column of that very name wins. A formula that cannot be read gives way to a pattern or a loose spelling."""
    if _column(table, source.text):
        return False
    try:
        formula = parse(source)
        names = [str(leaf.name) for name in table.names for leaf in _leaves(table, name, source.text)]
        resolved(formula, names + defined, source)
    except InputError:
        with suppress(InputError):
            return not table.select([source.text], source.flag)
        if any(sign in source.text for sign in "+-*/<>=(`^"):
            raise
        return False
    return bool(formula.reads()) or not table.find(source.text, loosely=True)


def _column(table: Table, name: str) -> str | None:
    return next((found for found in table.find(name) if key_of(found) == key_of(name)), None)


def _selected(table: Table, given: str, formula: bool = False) -> list[str]:
    """The columns of a name, a list or a pattern. Anything else stays as it is, for the job to judge."""
    if formula and any(sign in given for sign in "+-*/<>=(`"):
        return [given]
    try:
        return [str(leaf.name) for name in table.select([given], "") for leaf in flattened(table.frame[name])]
    except InputError:
        parts = [part.strip() for part in given.split(",") if part.strip()]
        return [name for part in parts for name in _selected(table, part)] if "," in given else [given]


def _leaves(table: Table, name: str, text: str) -> list[pd.Series]:
    """A column; and the parts of one that holds lists, if the text may name them."""
    column = table.frame[name]
    return [column, *flattened(column)] if key_of(name) + "_" in key_of(text) else [column]


def _read(table: Table, column: pd.Series, options: ReadOptions) -> tuple[Meaning, Floats]:
    if kind_of(column) == "date" and column.dtype.kind != "i":
        found = times([column], table.decimal, options.dates)
        if found.origin is not None:
            return "dates", found.values + found.origin.tz_localize(None).timestamp()
    alone = copy(table)
    alone.frame = column.to_frame()
    read = read_states(alone, [str(column.name)], [], [])
    return read.categories[0], read.values[:, 0]
