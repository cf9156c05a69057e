"""A small policy written out whole, so that what the reader sees is the policy itself."""

import numpy as np
import pandas as pd

from offce.common.types import Floats
from offce.logs.labels import are_numbers, label_text
from offce.logs.log import Log
from offce.policies.exports.inputs import draws
from offce.policies.features import Joined, OneHot, Polynomial
from offce.policies.gaussian import LinearGaussian
from offce.policies.policy import Policy
from offce.policies.softmax import Softmax
from offce.policies.tree import Tree


def exact_rules(policy: Policy, log: Log) -> tuple[str, pd.DataFrame] | None:
    """A sentence and a table, if the policy is small. It is for the log's own columns."""
    kind = policy.unlimited
    if policy.numbers:
        return "It is your own rule, with these numbers.", pd.DataFrame(
            policy.numbers.items(), columns=["number", "value"]
        )
    if isinstance(kind, Tree):
        leaf_of = kind.leaf_of(policy.w, log.states)
        rows = [
            [
                " and ".join(conditions) or "always",
                _action(kind, kind.cuts_and_leaves(policy.w)[1][leaf], log),
                f"{np.mean(leaf_of == leaf):.0%}",
            ]
            for leaf, conditions in _paths(kind, policy.w, log, 0, {})
        ]
        return "This is the whole policy.", pd.DataFrame(rows, columns=["when", "the policy", "rows"])
    if isinstance(kind, Softmax | LinearGaussian) and not draws(policy):
        return _linear(kind, policy.w, log)
    return None


def _paths(tree: Tree, w: Floats, log: Log, at: int, said: dict[tuple[int, str], str]) -> list[tuple[int, list[str]]]:
    """Each leaf with its conditions. A later one on the same side of a column takes the earlier one's place."""
    if at >= len(tree.splits):
        return [(at - len(tree.splits), list(said.values()))]
    split, cut = tree.splits[at], w[at]
    column, name = split.column, log.state_names[split.column]
    if split.equals:
        word = (log.state_categories[column] or ())[int(cut)]
        yes = {key: text for key, text in said.items() if key[0] != column} | {(column, "is"): f"{name} is {word}"}
        no = said | {(column, f"not {word}"): f"{name} is not {word}"}
    else:
        yes, no = (said | {(column, sign): f"{name} {sign} {cut:.12g}"} for sign in "≤>")
    return _paths(tree, w, log, split.yes, yes) + _paths(tree, w, log, split.no, no)


def _action(tree: Tree, leaf: Floats, log: Log) -> str:
    said = []
    for part in tree.parts:
        name = ",".join(log.action_names[at] for at in part.columns)
        value = (
            label_text(part.labels[leaf[part.entries].argmax()], log.action_names)
            if part.labels
            else f"{leaf[part.start]:.12g}"
        )
        said.append(f"{name} = {value}")
    return ", ".join(said)


def _linear(kind: Softmax | LinearGaussian, w: Floats, log: Log) -> tuple[str, pd.DataFrame] | None:
    if (terms := _terms(kind, log)) is None:
        return None
    names, shifts, scales = zip(*terms, strict=True)
    gains = (w.reshape(-1, len(names))[kind.action_groups] if isinstance(kind, Softmax) else kind.split(w)[0]) / scales
    gains[:, 0] -= gains @ shifts
    if isinstance(kind, LinearGaussian):
        sentence, outputs = "Each action is this sum, kept within its range.", list(log.action_names)
    elif (line := _one_amount(kind, gains)) is not None:
        sentence, outputs, gains = (
            "The action is the one that is nearest to this sum.",
            [log.action_names[0]],
            line[None],
        )
    else:
        sentence, gains = "The action with the highest score is taken.", gains - gains[0]
        outputs = [label_text(label, log.action_names) for label in kind.actions]
    sums = [
        " ".join(
            [
                f"{row[0]:.6g}",
                *(
                    f"{'−' if gain < 0 else '+'} {abs(gain):.6g} × {name}"
                    for gain, name in zip(row[1:], names[1:], strict=True)
                    if gain
                ),
            ]
        )
        for row in gains
    ]
    return f"This is the whole policy. {sentence}", pd.DataFrame({"action": outputs, "formula": sums})


def _one_amount(kind: Softmax, gains: Floats) -> Floats | None:
    """The line to which the nearest of some numbers has the highest score, if the scores are of that form."""
    if len(kind.actions) < 3 or not are_numbers(kind.actions):
        return None
    values = np.array(kind.actions, np.float64)
    scores = gains * values.var()
    scores[:, 0] += values**2 / 2
    line = (scores[-1] - scores[0]) / (values[-1] - values[0])
    return line if np.allclose(scores - scores[0], np.outer(values - values[0], line)) else None


def _terms(kind: Softmax | LinearGaussian, log: Log) -> list[tuple[str, float, float]] | None:
    """Each feature's name, shift and scale, if the first is 1 and the others are columns or categories."""
    features, terms = kind.features, [("1", 0.0, 1.0)]
    parts = (
        [(part.columns, part.features) for part in features.parts]
        if isinstance(features, Joined)
        else [(tuple(range(log.states.shape[1])), features)]
    )
    for columns, part in parts:
        if isinstance(part, Polynomial) and not part.quadratic:
            terms += zip((log.state_names[at] for at in columns), part.shift, part.scale, strict=True)
        elif isinstance(part, OneHot):
            terms += [
                (f"[{log.state_names[columns[0]]} is {word}]", 0.0, 1.0)
                for word in log.state_categories[columns[0]] or ()
            ]
    return terms if len(terms) == features.size else None
