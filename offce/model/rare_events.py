"""The chance of an event that the log has too seldom for a network to learn, as a formula.

Most such events are the tail of something that every row shows, as "too warm" is of the room's temperature. So a sparse
logistic regression ties the event to the state, the action and the next state, and the model of the next state carries
a policy's effect to it. This is a surrogate index (Athey, Chetty, Imbens and Kang 2019).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from offce.common.arrays import thinned
from offce.common.types import Flags, Floats
from offce.formulas.nodes import Node, call, evaluate, joined, name, number
from offce.logs.job import Variables

RARE = 200  # events in the log
MOST_TERMS, SHORTLIST, FEW_VALUES, MOST_ROWS = 6, 12, 32, 20_000
PRIOR = (
    10.0  # the standard deviation of a step's or a standardised column's weight, which keeps a sharp threshold finite
)
EDGES = 0.0, 0.1, 0.3, 0.7, 0.9, 1.0  # quantiles of a column among the events
BLOCKS, VISITS = 40, 3  # a value that fewer of the log's blocks reach is beyond what it shows
NEWTON_STEPS, LARGEST_LOGIT = 25, 60


def chance_of(quantity: Floats, variables: Variables, moved: Sequence[str] = ()) -> Node | None:
    """The mean of a quantity that has two values, of which one is rare. None for another, or if nothing tells it.

    For a limit's slack, `moved` are the state's columns that a policy may take further than the log went.
    """
    values, counts = np.unique(quantity, return_counts=True)
    if len(values) != 2 or counts.min() > min(RARE, len(quantity) / 10):
        return None
    rare, usual = values[counts.argmin()], values[counts.argmax()]
    events = quantity == rare
    following = [] if variables.unfollowed.any() else [Node("next", text=column) for column in variables.states]
    leaves = [*map(name, variables.states), *following]
    logit = _logit(events, leaves, variables)

    # A few events all come with some action or other by chance, so it counts only if the next state does not.
    if logit is None or all(leaf.kind != "next" for leaf in logit.leaves()):
        logit = _logit(events, [*leaves, *map(name, variables.actions)], variables)
    if logit is None:
        return None
    odds_against = call("exp", call("min", call("negative", logit), LARGEST_LOGIT))
    chances = [call("/", 1, call("+", 1, odds_against))]
    if rare < usual:
        tied = {leaf.key: leaf for leaf in logit.leaves() if leaf.text in moved}
        chances += [_beyond(leaf, variables, events) for leaf in tied.values()]
    return call("+", usual, call("*", rare - usual, joined("max", chances)))


def _beyond(leaf: Node, variables: Variables, events: Flags) -> Node:
    """Whether a column is further towards the events than the log has often been. There the worst is assumed.

    All the events may come from one excursion, such as a restart. They then seem to begin much further out than
    they do, and rows from a single excursion cannot show otherwise.
    """
    column = variables.values[leaf.key]
    if len(np.unique(column)) <= FEW_VALUES:
        return number(0)
    side = 1 if column[events].mean() > column.mean() else -1
    peaks = sorted(block.max() for block in np.array_split(side * column, min(BLOCKS, len(column))))
    return call(">", call("*", side, leaf), peaks[-VISITS])


def _logit(events: Flags, leaves: list[Node], variables: Variables) -> Node | None:
    rows = np.union1d(np.flatnonzero(events), thinned(np.arange(len(events)), MOST_ROWS))
    sampled = {key: column[rows] for key, column in variables.values.items()}
    terms, columns = [number(1)], [np.ones(len(rows))]
    for term in (term for leaf in leaves for term in _terms(leaf, variables, events)):
        if np.ptp(column := evaluate(term, sampled)):
            unit = column.std() if term.kind in ("name", "next") else 1.0
            terms.append(call("/", call("-", term, column.mean()), unit))
            columns.append((column - column.mean()) / unit)
    kept, weights = _selected(np.column_stack(columns), events[rows])
    weights[0] += np.log((~events[rows]).sum() / (~events).sum())  # only the other rows were thinned
    parts = [call("*", weight, terms[place]) for place, weight in zip(kept, weights, strict=True)]
    return joined("+", parts) if len(kept) > 1 else None


def _terms(leaf: Node, variables: Variables, events: Flags) -> list[Node]:
    """A column's categories; or its value, and steps in it: at each of its few values, or just outside the events."""
    column = variables.values[leaf.key]
    values = np.unique(column)
    if variables.scope[leaf.text]:
        return [call("==", leaf, value) for value in values[:FEW_VALUES]]
    cuts = (values[1:] + values[:-1]) / 2
    if len(values) > FEW_VALUES:
        edges = np.searchsorted(cuts, np.quantile(column[events], EDGES, method="nearest"))
        cuts = np.unique(cuts[(edges - (np.array(EDGES) < 0.5)).clip(0, len(cuts) - 1)])
    return [leaf, *(call(">", leaf, cut) for cut in cuts)]


def _selected(columns: Floats, events: Flags) -> tuple[list[int], Floats]:
    """By forward selection, with Schwarz's criterion. The score test makes a shortlist at each step."""
    kept = [0]
    weights, loss = _logistic(columns[:, kept], events, np.log([events.mean()]))
    while len(kept) <= MOST_TERMS:
        chances = expit(columns[:, kept] @ weights)
        roots = np.sqrt(chances * (1 - chances))[:, None]
        apart = columns - columns[:, kept] @ np.linalg.lstsq(roots * columns[:, kept], roots * columns)[0]
        scores = (apart.T @ (events - chances)) ** 2 / (((roots * apart) ** 2).sum(axis=0) + PRIOR**-2)
        shortlist = np.argsort(-scores, kind="stable")[:SHORTLIST].tolist()
        tried = {place: _logistic(columns[:, [*kept, place]], events, np.append(weights, 0)) for place in shortlist}
        best = min(tried, key=lambda place: tried[place][1])
        if loss - tried[best][1] < np.log(len(events)) / 2:
            break
        kept, (weights, loss) = [*kept, best], tried[best]
    return kept, weights


def _logistic(columns: Floats, events: Flags, weights: Floats) -> tuple[Floats, float]:
    """Newton's method from these weights, with its steps halved until the loss falls. The intercept has no prior."""
    precision = np.append(1e-9, np.full(len(weights) - 1, PRIOR**-2))

    def loss_of(weights: Floats) -> float:
        logits = columns @ weights
        return float(np.sum(np.logaddexp(0, logits) - events * logits) + precision @ weights**2 / 2)

    loss = loss_of(weights)
    for _ in range(NEWTON_STEPS):
        chances = expit(columns @ weights)
        curvature = (columns.T * (chances * (1 - chances))) @ columns + np.diag(precision)
        step = np.linalg.solve(curvature, columns.T @ (events - chances) - precision * weights)
        while (fresh := loss_of(weights + step)) > loss and np.abs(step).max() > 1e-9:
            step /= 2
        weights, loss, gained = weights + step, fresh, loss - fresh
        if gained < 1e-2:
            break
    return weights, loss
