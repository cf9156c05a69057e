"""A policy as a program of formulas, which each kind of export writes in its own language."""

import numpy as np

from offce.common.errors import InputError
from offce.common.types import Floats
from offce.formulas.nodes import Node, Program, call, joined, name, number
from offce.policies import features as maps
from offce.policies.exports.inputs import action_parts, inputs_of
from offce.policies.gaussian import LinearGaussian
from offce.policies.hard_limits import INNER, chosen_key, first_of, wanted_key
from offce.policies.heads import BARRED
from offce.policies.limited import Limited
from offce.policies.policy import Policy
from offce.policies.softmax import Softmax
from offce.policies.tree import Tree

NOT_SMALL = "only a constant, a tree or a linear rule fits in {}; fit with --policy small, or export to .py or .onnx"


class NotSmallError(InputError):
    """The policy cannot be written as formulas."""


def small_program(policy: Policy, language: str = "formulas") -> Program:
    """From the policy's inputs to each part's `chosen_key`, hard limits included."""
    lines, states = stand_ins(policy)
    kind, parts = policy.unlimited, action_parts(policy)
    if isinstance(kind, Tree) and kind is policy.policy_class and not kind.offered:
        leaves = kind.cuts_and_leaves(policy.w)[1]
        chosen = [leaves[:, part.entries].argmax(axis=1) if part.labels else leaves[:, part.start] for part in parts]
        return pruned(
            (*lines, *((chosen_key(at), _branches(kind, policy.w, states, each)) for at, each in enumerate(chosen)))
        )
    wanted = [(wanted_key(entry), formula) for entry, formula in enumerate(_preferences(policy, states, language))]
    return pruned((*lines, *wanted, *choosing(policy)))


def choosing(policy: Policy) -> Program:
    """From the preferences to each part's `chosen_key`."""
    kind, inputs = policy.policy_class, inputs_of(policy)
    if isinstance(kind, Limited):
        return kind.program
    lines = []
    for place, part in enumerate(action_parts(policy)):
        wanted = [name(wanted_key(entry)) for entry in range(part.entries.start, part.entries.stop)]
        for at, column in enumerate(kind.offer_columns):
            wanted[at] = call("where", name(inputs[column].key), wanted[at], BARRED**3)
        if part.labels:
            lines.append((best := f"{INNER}best {place}", joined("max", wanted)))
            wanted = [first_of([call(">=", each, name(best)) for each in wanted], [*map(number, range(len(wanted)))])]
        lines.append((chosen_key(place), wanted[0]))
    return tuple(lines)


def stand_ins(policy: Policy) -> tuple[Program, list[Node | None]]:
    """Lines that fill in what is missing, and each column that the features take. Those of a summary are None."""
    inputs, width, lags = inputs_of(policy), policy.width, policy.lags
    states: list[Node | None] = [name(each.key) for each in inputs[:width]]
    lines = [
        (inputs[at].key, call("where", call("missing", name(inputs[at].key)), value, name(inputs[at].key)))
        for at, value in policy.unknown
    ]
    if not lags:
        return tuple(lines), states
    size, later = width + len(lags.usual), [name(each.key) for each in inputs[:width]]
    for start in range(width, width + lags.steps * size, size):
        step = []
        for each, otherwise in zip(inputs[start : start + size], [*later, *map(number, lags.usual)], strict=True):
            lines.append(
                (key := f"{each.key} filled", call("where", call("missing", name(each.key)), otherwise, name(each.key)))
            )
            step.append(name(key))
        states, later = states + [step[column] for column in lags.columns], step[:width]
    return tuple(lines), states + [None] * lags.summarised


def pruned(program: Program) -> Program:
    """Without the lines that no choice needs."""
    needed, kept = {key for key, _ in program if key.startswith(chosen_key(0)[:-1])}, []
    for key, formula in reversed(program):
        if key in needed:
            needed |= formula.reads()
            kept.append((key, formula))
    return tuple(reversed(kept))


def _preferences(policy: Policy, states: list[Node | None], language: str) -> list[Node]:
    kind, w = policy.unlimited, policy.w
    if isinstance(kind, Tree):
        return [_branches(kind, w, states, column) for column in kind.cuts_and_leaves(w)[1].T]
    if not isinstance(kind, Softmax | LinearGaussian):
        raise NotSmallError(NOT_SMALL.format(language))
    terms = _terms(kind.features, states, language)
    gains = w.reshape(-1, len(terms))[kind.action_groups] if isinstance(kind, Softmax) else kind.split(w)[0]
    if gains[:, [term is None for term in terms]].any():
        raise NotSmallError(NOT_SMALL.format(language))
    sums = [
        joined(
            "+", [call("*", gain, term) for gain, term in zip(row, terms, strict=True) if gain and term] or [number(0)]
        )
        for row in gains
    ]
    if isinstance(kind, LinearGaussian) and kind.limits:
        return [call("min", call("max", each, low), high) for each, (low, high) in zip(sums, kind.limits, strict=True)]
    return sums


def _terms(features: maps.FeatureMap, states: list[Node | None], language: str) -> list[Node | None]:
    match features:
        case maps.Constant():
            return [number(1)]
        case maps.OneHot(first=first, count=count):
            return [states[0] and call("==", states[0], first + place) for place in range(count)]
        case maps.Joined(parts=parts):
            return [
                term for part in parts for term in _terms(part.features, [states[i] for i in part.columns], language)
            ]
        case maps.Polynomial(quadratic=False):
            scaling = zip(states, features.shift, features.scale, strict=True)
            units = [state and call("/", call("-", state, shift), scale) for state, shift, scale in scaling]
            return [*([number(1)] if features.constant else []), *(units if features.linear else [])]
    raise NotSmallError(NOT_SMALL.format(language))


def _branches(tree: Tree, w: Floats, states: list[Node | None], leaves: np.ndarray, at: int = 0) -> Node:
    if at >= len(tree.splits):
        return number(leaves[at - len(tree.splits)])
    split = tree.splits[at]
    yes, no = (_branches(tree, w, states, leaves, child) for child in (split.yes, split.no))
    if (column := states[split.column]) is None:
        raise NotSmallError(
            "this tree reads a summary of the past, which no fit makes; apply it with offce.load_policy"
        )
    return yes if yes == no else call("where", call("==" if split.equals else "<=", column, w[at]), yes, no)
