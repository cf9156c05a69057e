"""What the user knows and requires, as formulas that are tied to a log's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from offce.common.categories import NO_STATE, Categories, key_of
from offce.common.errors import InputError, suggest
from offce.common.types import Array, Flags, Floats
from offce.formulas.binding import Meaning, bound, resolved
from offce.formulas.nodes import Node, call, next_key, run
from offce.formulas.nodes import name as leaf_named
from offce.formulas.parsing import Source, parse, parse_equation, parse_limit, parse_mean
from offce.logs.labels import ActionColumns, cell_values, label_values, words_of
from offce.logs.log import Log

UNFOLLOWED = "\0unfollowed"  # the key of the flags of rows that have no next state
MOST_MEASURES, MOST_EQUATIONS = 12, 300


@dataclass(frozen=True)
class Variables:
    """The columns that a formula may read: what their numbers mean, and their `values`, with the next state's."""

    states: tuple[str, ...]
    actions: tuple[str, ...]
    scope: dict[str, Meaning]
    values: dict[str, Array]
    unfollowed: Flags  # the rows that have no next state, where the present one stands in

    def add(self, name: str, values: Floats) -> None:
        """A column of numbers, unless there is one of that name."""
        if name not in self.scope:
            self.scope[name], self.values[name] = None, values


@dataclass(frozen=True)
class Equation:
    """`key` is a name that it defines, or stands for the next value of the state's `column`."""

    text: str
    key: str
    formula: Node
    column: str | None


@dataclass(frozen=True)
class Measure:
    """A quantity whose mean is to be at most `bound` if `sign` is 1, and at least that if it is -1.

    One that is only tracked has no bound.
    """

    text: str
    quantity: Node
    sign: int = 1
    bound: float | None = None


@dataclass(frozen=True)
class Job:
    """The `equations` are in an order in which they can be worked out. Limits come first among the `measures`.

    `computed` are the keys that follow from the state, the action, the exogenous columns and the next state.
    """

    exogenous: tuple[str, ...] = ()
    equations: tuple[Equation, ...] = ()
    reward: Node | None = None
    measures: tuple[Measure, ...] = ()
    computed: frozenset[str] = frozenset()

    @property
    def limits(self) -> tuple[Measure, ...]:
        return tuple(each for each in self.measures if each.bound is not None)

    def is_computed(self, formula: Node | None) -> bool:
        return formula is not None and formula.reads() <= self.computed

    def learnt(self, log: Log) -> list[str]:
        """What a model must still learn from the log. With nothing, the log can be replayed under any policy."""
        given = {*self.exogenous, NO_STATE} | {name for name in log.state_names if self._has(next_key(name))}
        names = log.state_names or ("the state",)
        states = [] if log.terminated.all() else [name for name in names if name not in given]
        outcomes = [each.text for each in self.measures if not self.is_computed(each.quantity)]
        reward = [] if self.is_computed(self.reward) else ["the reward or cost"]
        return states + reward + outcomes + (["when episodes end"] if 0 < log.terminated.mean() < 1 else [])

    def with_definitions(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Logged values, and those that the equations give. What was logged stands, wherever it was."""
        lines = []
        for each in self.equations:
            if each.column:
                lines.append((each.key, call("where", leaf_named(UNFOLLOWED), each.formula, leaf_named(each.key))))
            elif each.key not in values:
                lines.append((each.key, each.formula))
        run(tuple(lines), values := dict(values))
        return values

    def reads(self) -> set[str]:
        """The names in all its formulas."""
        formulas = [self.reward, *(each.quantity for each in self.measures), *(each.formula for each in self.equations)]
        return {leaf.text for formula in formulas if formula for leaf in formula.leaves()}

    def _has(self, key: str) -> bool:
        return any(each.key == key for each in self.equations)


def job_of(log: Log) -> Job:
    return job_for(log.job, variables_of(log)) if log.job else Job()


def with_job(log: Log, told: Mapping[str, Any]) -> Log:
    """For a log that is already read, whose formulas can use only the columns that it has kept."""
    if not told:
        return log
    told = {**log.job, **told}
    named = log.reading.columns if log.reading else {"reward": ["reward"]}
    for role in named.keys() & {"reward", "cost"} if told.keys() & {"known", "exogenous"} else ():
        told.setdefault(role, f"`{named[role][0]}`")
    try:
        job_of(log := replace(log, job=told))
    except InputError as error:
        dropped = log.reading and log.reading.unused_columns and "there is no column" in str(error)
        raise InputError(
            f"{error}{' Or give this to read_log, so that it keeps the column.' if dropped else ''}"
        ) from None
    return log


def variables_of(log: Log) -> Variables:
    """The reward is among them, if it has a column's name."""
    columns = log.action_columns
    if log.action_labels:
        actions = label_values(log.action_labels)[log.actions.astype(np.int64)]
    else:
        actions = action_values(np.asarray(log.actions, np.float64), columns)
    variables = variables_for(
        (state_names_of(log), log.state_categories, log.states),
        (action_names_of(log), tuple(map(words_of, columns)), actions),
        (log.other_names, log.other_categories, np.empty((0, 0)) if log.others is None else log.others),
        log.next_states,
        log.terminated,
    )
    named = log.reading.columns if log.reading else {"reward": ["reward"]}
    for role, sign in (("reward", 1), ("cost", -1)):
        for name in named.get(role, ()):
            variables.add(name, sign * log.rewards)
    return variables


Columns = tuple[tuple[str, ...], Categories, Floats]


def variables_for(
    states: Columns, actions: Columns, others: Columns, following: Floats, unfollowed: Flags
) -> Variables:
    following = np.where(unfollowed[:, None], states[2], following)
    scope: dict[str, Meaning] = {}
    values = {next_key(name): column for name, column in zip(states[0], following.T, strict=True)}
    for names, categories, rows in (states, actions, others):
        scope |= zip(names, categories or (None,) * len(names), strict=True)
        values |= zip(names, rows.T, strict=True)
    values[UNFOLLOWED] = unfollowed
    return Variables(states[0], actions[0], scope, values, unfollowed)


def state_names_of(log: Log) -> tuple[str, ...]:
    return log.state_names or tuple(f"state_{place}" for place in range(log.states.shape[1]))


def action_names_of(log: Log) -> tuple[str, ...]:
    count = len(log.action_columns)
    return log.action_names or (("action",) if count == 1 else tuple(f"action_{place}" for place in range(count)))


def action_values(positions: Floats, columns: ActionColumns) -> Floats:
    """From each label's position, as a formula takes it. NaN stays."""
    values = positions.copy()
    for column, cells in zip(values.T, columns, strict=True):
        if cells:
            known = ~np.isnan(column)
            column[known] = cell_values(cells)[column[known].astype(np.int64)]
    return values


def job_for(told: Mapping[str, Any], variables: Variables, elsewhere: Sequence[str] = ()) -> Job:
    """`told` is a Log's `job`. A name that is wrong may have been meant for one of the columns `elsewhere`."""
    exogenous = tuple(dict.fromkeys(_exogenous(name, variables) for name in told.get("exogenous", ())))
    parsed = [(source, *parse_equation(source)) for source in _sources(told, "known", MOST_EQUATIONS)]
    taken = set(map(key_of, variables.scope))
    defined = {key_of(left.text): left.text for _, left, _ in parsed if left.kind == "name"}
    scope = variables.scope | {name: None for key, name in defined.items() if key not in taken}

    moved = {
        column
        for column in variables.states
        for _, left, _ in parsed
        if left.kind == "next" and key_of(left.text) == key_of(column)
    }

    def tied(node: Node, source: Source) -> Node:
        node = bound(resolved(node, [*elsewhere, *scope], source), scope, source)
        for leaf in node.leaves():
            if leaf.kind == "next" and leaf.text not in variables.states:
                raise source.fault(leaf.place, f"next() is for the state's columns; add {leaf.text} to --state")
            if leaf.kind == "next" and variables.unfollowed.any() and leaf.text not in moved:
                fix = "name a column that holds that value, or give its equation with --known"
                raise source.fault(leaf.place, f"no state follows the last step of an episode; {fix}")
        return node

    equations = {}
    for source, left, right in parsed:
        left = tied(left, source)
        _refuse_target(left, source, variables, exogenous)
        if left.key in equations:
            raise source.fault(0, f"{left.key} has two equations; keep one")
        equations[left.key] = Equation(
            source.text, left.key, tied(right, source), left.text if left.kind == "next" else None
        )
    ordered = _in_order(equations)

    computed = {*variables.states, *map(next_key, variables.states), *variables.actions, *exogenous}
    for equation in ordered:
        lacking = [leaf for leaf in equation.formula.leaves() if leaf.key not in computed]
        if lacking and equation.key in computed:
            fix = "if no action moves it, add it to --exogenous, and otherwise give its equation"
            what = f"{lacking[0].text} is not known under another policy; {fix}"
            raise Source(equation.text, "--known").fault(lacking[0].place, what)
        computed |= set() if lacking else {equation.key}

    measures = []
    for source in _sources(told, "limits", MOST_MEASURES):
        limit = parse_limit(source)
        measures.append(Measure(source.text, tied(limit.quantity, source), limit.sign, limit.bound))
    for source in _sources(told, "track", MOST_MEASURES):
        measures.append(Measure(source.text, tied(named_or(source, [*scope]), source)))

    reward = None
    for role, text in ((role, told[role]) for role in ("reward", "cost") if role in told):
        reward = tied(parse(source := Source(text, f"--{role}")), source)
        reward = reward if role == "reward" else Node("negative", (reward,))
    return Job(exogenous, ordered, reward, tuple(measures), frozenset(computed))


def named_or(source: Source, names: Sequence[str]) -> Node:
    """The column of that very name, or else the formula."""
    return Node("name", text=source.text) if key_of(source.text) in map(key_of, names) else parse_mean(source)


def _sources(told: Mapping[str, Any], option: str, most: int) -> list[Source]:
    if len(texts := list(dict.fromkeys(told.get(option, ())))) > most:
        raise InputError(f"--{option} takes at most {most} formulas, not {len(texts)}; give fewer")
    return [Source(text, f"--{option}") for text in texts]


def _exogenous(given: str, variables: Variables) -> str:
    name = {key_of(name): name for name in variables.scope}.get(key_of(given))
    if name is None:
        raise InputError(f"--exogenous: there is no column {given!r}; {suggest(given, [*variables.scope][:40])}")
    if name in variables.actions:
        raise InputError(f"{name} is an action, so it cannot be exogenous; take it out of --exogenous")
    return name


def _refuse_target(left: Node, source: Source, variables: Variables, exogenous: tuple[str, ...]) -> None:
    if left.kind == "number":
        raise source.fault(0, "true and false are taken; choose another name")
    if left.text in exogenous:
        raise source.fault(0, f"{left.text} is exogenous, so it is replayed; give it an equation or that, not both")
    if left.kind == "name" and left.text in variables.states:
        raise source.fault(0, f"{left.text} is in the state, so write its equation as next({left.text}) = ...")
    if left.text in variables.actions:
        raise source.fault(0, f"{left.text} is the action, which the policy chooses; define another name")


def _in_order(equations: dict[str, Equation]) -> tuple[Equation, ...]:
    needs = {key: sorted(each.formula.reads() & equations.keys()) for key, each in equations.items()}
    try:
        return tuple(equations[key] for key in TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " needs ".join(error.args[1])
        raise InputError(f"--known goes in a circle ({circle}); write one of them without the other") from None
