"""A user's own function from states to actions, and other policies that are code and not parameters."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offce.common.categories import category_of, decoded, key_of
from offce.common.errors import InputError
from offce.common.types import Floats
from offce.logs.labels import ActionColumns, Label, expanded, label_text
from offce.logs.log import Log
from offce.policies.base import PolicyClass, drawn_labels
from offce.policies.features import Polynomial
from offce.policies.policy import Policy

MOST_NEW_LABELS = 20


class Fixed(PolicyClass):
    """A class of one policy. `choose` gives the chances of `options`; or, with none, amounts' means and spreads."""

    choose: Callable[[Floats], Any]
    options: tuple[Label, ...] | None
    mixed: ActionColumns = ()  # where some of the action's columns are labels, and `choose` gives their chances too

    @property
    def action_columns(self) -> ActionColumns:
        return self.mixed or super().action_columns

    @property
    def dimension(self) -> int:
        return 0

    @property
    def labels(self) -> tuple[Label, ...] | None:
        return self.options

    def probabilities(self, w: Floats, states: Floats) -> Floats:
        return self.choose(states) if self.options else super().probabilities(w, states)

    def normal(self, w: Floats, states: Floats) -> tuple[Floats, Floats]:
        return self.choose(states)

    def sample(self, w: Floats, states: Floats, rng: np.random.Generator) -> NDArray[Any]:
        if self.options:
            return drawn_labels(self.options, self.choose(states), rng)
        return _collapsed(rng.normal(*self.choose(states)), self.mixed)


def same_labels(policy: Policy, log: Log) -> Floats:
    """(the policy's labels, the log's): 1 where they are the same."""
    return np.array([[own == label for label in log.action_labels or ()] for own in policy.actions or ()], np.float64)


def on_log(policy: Policy, log: Log) -> Fixed:
    """For the log's states, of which it reads the first columns. Labels that the log lacks are left out."""
    policy_class, width = policy.policy_class, policy.width
    alike = same_labels(policy, log)

    def choose(states: Floats) -> Any:
        own = log.state_categories[:width]
        states = policy.recoded(states[:, :width], own if any(own) else ())
        return (
            policy_class.probabilities(policy.w, states) @ alike
            if alike.size
            else policy_class.normal(policy.w, states)
        )

    return Fixed(features=policy_class.features, choose=choose, options=log.action_labels, mixed=log.action_categories)


def policy_of(function: Callable[[Any], Any], log: Log) -> Policy:
    """The function takes a DataFrame with the log's state columns, and gives an action for each row."""
    import pandas as pd

    names = log.state_names or tuple(f"state_{place}" for place in range(log.states.shape[1]))
    kinds = {name: _kind_of(log, place, name) for place, name in enumerate(names)}

    def called(states: Floats) -> NDArray[Any]:
        table = pd.DataFrame(decoded(states, log.state_categories), columns=names).astype(kinds)
        if log.offered and log.reading:
            words = np.array([label_text(label, log.action_names) for label in log.action_labels or ()])
            table[log.reading.columns["available"][0]] = [
                "|".join(words[row > 0]) for row in states[:, list(log.offered)]
            ]
        try:
            actions = function(table)
        except Exception as error:
            raise InputError(
                f"the function failed with {type(error).__name__}: {error}; it is given a DataFrame of many states, "
                f"with the columns {', '.join(names[:20])}, and must return an action for each row"
            ) from error
        return _rows_of(actions, len(states), log)

    def amounts(states: Floats) -> tuple[Floats, Floats]:
        table = pd.DataFrame(called(states))
        for place, cells in enumerate(log.action_categories):
            if cells:
                table[place] = table[place].map(_key).map({_key(cell): i for i, cell in enumerate(cells)})
        means = table.apply(pd.to_numeric, errors="coerce").to_numpy(np.float64)
        if not np.isfinite(means).all():
            wanted = "numbers" + ", or labels that the log has" * bool(log.action_categories)
            raise InputError(f"the log's actions are amounts, but the function gave something else; return {wanted}")
        means = expanded(means, log.action_categories)
        return means, np.zeros_like(means)

    labels = log.action_labels and _labels_of(_as_labels(called(log.states)), log.action_labels)

    def chances(states: Floats) -> Floats:
        given = _as_labels(called(states))
        alike = {each: [_key(each) == _key(label) for label in labels or ()] for each in set(given)}
        return np.array([alike[each] for each in given], np.float64)

    fixed = Fixed(
        features=Polynomial.raw(len(names)),
        choose=chances if labels else amounts,
        options=labels,
        mixed=log.action_categories,
    )
    return Policy(fixed, np.empty(0), log.state_names, log.state_categories, log.action_names)


def _kind_of(log: Log, place: int, name: str) -> type:
    """As the column was in the user's table, so that `~rain` and `zone == 2` mean what they did there."""
    if log.state_categories and (words := log.state_categories[place]):
        return int if all(re.fullmatch(r"-?\d{1,18}", word) for word in words) else str
    if log.reading and name in log.reading.flags:
        return bool
    values = log.states[:, place]
    return int if (values == values.round()).all() and np.abs(values).max() < 2**53 else float


def _rows_of(actions: Any, count: int, log: Log) -> NDArray[Any]:
    """(count, the log's action columns). One action stands for all rows."""
    width = len(log.action_columns)
    if hasattr(actions, "columns"):
        columns = {key_of(str(column)): column for column in actions.columns}
        if log.action_names and all(key_of(name) in columns for name in log.action_names):
            actions = actions[[columns[key_of(name)] for name in log.action_names]]
    rows = np.array(actions, object)
    if width == 1 and rows.shape in ((), (count,)):
        rows = np.broadcast_to(rows, count)[:, None]
    if actions is None or rows.shape != (count, width):
        got = "nothing" if actions is None else f"the shape {rows.shape}"
        raise InputError(f"for {count:,} states the function returned {got}; return {count:,} rows of {width}")
    return rows


def _as_labels(rows: NDArray[Any]) -> list[Label]:
    return [row[0] if len(row) == 1 else tuple(row) for row in rows.astype(str).tolist()]


def _collapsed(vectors: Floats, columns: ActionColumns) -> NDArray[Any]:
    """From action vectors to a row of cells for each."""
    if not columns:
        return vectors
    parts = np.split(vectors, np.cumsum([len(cells or [0]) for cells in columns])[:-1], axis=1)
    cells = [
        np.array(own, object)[part.argmax(axis=1)] if own else part[:, 0]
        for part, own in zip(parts, columns, strict=True)
    ]
    return np.array(cells, object).T


def _labels_of(given: list[Label], logged: tuple[Label, ...]) -> tuple[Label, ...]:
    """The log's, and then any others that the function gives in the logged states."""
    known, distinct = set(map(_key, logged)), sorted(set(given), key=str)
    new = [each for each in distinct if _key(each) not in known]
    if len(new) == len(distinct) or len(new) > MOST_NEW_LABELS or {"None", "nan", "<NA>"} & set(new):
        raise InputError(
            f"the function gives actions that the log lacks, such as {str(new[-1])[:40]!r}; return some of "
            f"{str(list(logged))[1:-1][:100]}, or give --action-kind continuous if they are amounts"
        )
    return (*logged, *new)


def _key(label: Any) -> str:
    """So that 1, 1.0 and True are one action."""
    if isinstance(label, tuple):
        return "+".join(map(_key, label))
    return {"true": "1", "false": "0"}.get(text := category_of(str(label)), text)
