"""A policy as a Python module that needs nothing but the standard library."""

import re
from typing import ClassVar

import numpy as np

from offce.common.categories import NO_STATE
from offce.common.errors import printable
from offce.formulas.nodes import Program
from offce.policies.exports.graph import Operation, Traced
from offce.policies.exports.inputs import (
    Input,
    action_names,
    action_parts,
    draws,
    inputs_of,
    memory_of,
    remarks,
    state_names,
)
from offce.policies.exports.programs import NotSmallError, choosing, pruned, small_program, stand_ins
from offce.policies.exports.tracing import traced_choices, traced_preferences, traced_states
from offce.policies.exports.writing import Language, plain
from offce.policies.hard_limits import chosen_key, wanted_key
from offce.policies.policy import Policy

HEADING = '''"""A policy from offce, in plain Python.

act(state) takes a dict of the columns in STATE, and gives the action; one of several columns is a tuple, in the order
of ACTION. In a live loop, use Controller().act(state), which remembers what the policy needs of earlier steps.
"""

import math
import unicodedata
'''
SHARED = '''
class Controller:
    def __init__(self):
        self.reset()

    def reset(self):
        """As a new episode begins."""
        self._steps, self._held, self._held_before = [], None, None

    def act(self, state):
        """The action is taken to be carried out, unless `took` says otherwise."""
        earlier = {f"{name}_lag{lag}": value for lag, step in enumerate(self._steps, 1) for name, value in step.items()}
        action = act({**earlier, "steps_held": self._held, **state})
        self._steps = [{name: state.get(name) for name in STATE}, *self._steps[: HISTORY + 1]]
        self._held_before = self._held
        self.took(action)
        return action

    def took(self, action):
        """Say what was really done at the last step."""
        self._steps = self._steps or [{}]
        self._steps[0].update(zip(ACTION, action if len(ACTION) > 1 else [action]))
        stayed = len(self._steps) > 1 and all(self._steps[0][name] == self._steps[1][name] for name in ACTION)
        self._held = self._held_before + 1 if stayed else 1


def _missing(state, name):
    value = state.get(name)
    return value is None or str(value).strip() in ("", "nan", "<NA>")


def _number(state, name, optional=False):
    if _missing(state, name):
        if optional:
            return math.nan
        raise ValueError(f"the state has no value for {name}")
    return float({"true": 1, "yes": 1, "false": 0, "no": 0}.get(str(state[name]).strip().lower(), state[name]))


def _word(state, name, optional=False):
    if name not in state and not optional:
        raise ValueError(f"the state has no value for {name}")
    text = "(none)" if _missing(state, name) else unicodedata.normalize("NFC", str(state[name]).strip())
    whole, _, fraction = text.partition(".")
    if whole.removeprefix("-").isdecimal() and not fraction.strip("0"):
        return str(int(whole))
    return text.lower() if text.lower() in ("true", "false") else text


def _position(state, name, words, optional=False):
    if optional and _missing(state, name):
        return math.nan
    word = _word(state, name)
    return words.index(word) if word in words else -1
'''
LISTS = """

def _each(function, *lists):
    width = max(map(len, lists))
    return [function(*values) for values in zip(*(each * width if len(each) == 1 else each for each in lists))]
"""
EACH = {
    "Add": "a + b",
    "Sub": "a - b",
    "Mul": "a * b",
    "Div": "a / b",
    "Pow": "a**b",
    "Greater": "a > b",
    "LessOrEqual": "a <= b",
    "Equal": "a == b",
    "And": "a and b",
    "Min": "min(a, b)",
    "Max": "max(a, b)",
    "Where": "b if a else c",
    "Cast": "float(a)",
    "IsNaN": "math.isnan(a)",
} | {operator: f"math.{operator.lower()}(a)" for operator in ("Sqrt", "Exp", "Log", "Cos", "Sin", "Asinh")}
WHOLE = {
    "Gather": "[{0}[place] for place in {1}]",
    "MatMul": "[sum(a * b for a, b in zip({0}, column)) for column in zip(*{1})]",
    "ReduceMax": "[max({0})]",
    "ReduceSum": "[sum({0})]",
    "ArgMax": "[{0}.index(max({0}))]",
    "Hardmax": "[float(place == {0}.index(max({0}))) for place in range(len({0}))]",
}


class _Python(Language):
    FORMS: ClassVar = {
        "number": "float({})",
        "test": "({} != 0)",
        "where": "({1} if {0} else {2})",
        "**": "math.pow({}, {})",
        "negative": "(-{})",
        "and": "({} and {})",
        "or": "({} or {})",
        "not": "(not {})",
        "min": "min({})",
        "max": "max({})",
        "abs": "abs({})",
    } | {name: f"math.{name}({{}})" for name in ("exp", "log", "sqrt", "floor")}

    def column(self, given: Input) -> str:
        if given.column == NO_STATE:
            return "0.0"
        words, optional = f", {given.words!r}" if given.words else "", ", True" if given.optional else ""
        return f"_{'position' if words else 'number'}(state, {given.column!r}{words}{optional})"

    def is_word(self, given: Input, word: str) -> str:
        return f"(_word(state, {given.column!r}{', True' if given.optional else ''}) == {word!r})"

    def is_missing(self, given: Input) -> str:
        return f"_missing(state, {given.column!r})"


def python_module(policy: Policy) -> str:
    language = _Python(inputs_of(policy) + memory_of(policy))
    row, functions, lines = f"[{', '.join(map(language.column, inputs_of(policy)))}]", [], []
    try:
        program = small_program(policy)
    except NotSmallError:
        wanted = traced_preferences(policy, traced_states(policy))
        functions.append(_function("_preferences(state)", row, wanted))
        lines.append("wanted = _preferences(state)")
        language.assigned |= {wanted_key(entry): f"wanted[{entry}]" for entry in range(wanted.width)}
        program = pruned((*stand_ins(policy)[0], *choosing(policy)))
    if draws(policy) and policy.actions:
        chances = traced_choices(policy, traced_states(policy))["probabilities"]
        functions.append(f"LABELS = {policy.actions!r}  # in the order of their probabilities")
        functions.append(_function("probabilities(state)", row, chances))

    lines += _statements(program, language)
    cells = [
        f"{part.labels!r}[int({language.assigned[chosen_key(place)]})]"
        if part.labels
        else f"float({language.assigned[chosen_key(place)]})"
        for place, part in enumerate(action_parts(policy))
    ]
    act = "def act(state):\n" + "".join(f"    {line}\n" for line in [*lines, f"return {', '.join(cells)}"])
    names = [name for name in state_names(policy) if name != NO_STATE]
    facts = f"STATE = {names!r}\nACTION = {list(action_names(policy))!r}\nHISTORY = {policy.history}\n"
    comments = "".join(f"# {printable(line)}\n" for line in remarks(policy))
    return f"{HEADING}\n{comments}{facts}\n\n{act}\n{SHARED}{LISTS if functions else ''}" + "".join(
        f"\n\n{each}" for each in functions
    )


def _statements(program: Program, language: _Python) -> list[str]:
    lines = []
    for number, (key, formula) in enumerate(program, 1):
        variable = f"{re.sub(r'[^a-z]+', '_', plain(key).lower()).strip('_')[:30] or 'value'}_{number}"
        lines.append(f"{variable} = {language.number(formula)}")
        language.assigned[key] = variable
    return lines


def _function(signature: str, row: str, result: Traced) -> str:
    """A graph's operations on one row, with a list for each array."""
    needed, lines = {result.name}, []
    for operation in reversed(result.graph.operations):
        if operation.output in needed:
            needed |= {each for each in operation.inputs if isinstance(each, str)}
            lines.append(f"{operation.output} = {_expression(operation)}")
    body = [f"state = {row}", *reversed(lines), f"return {result.name}"]
    return f"def {signature}:\n" + "".join(f"    {line}\n" for line in body)


def _expression(operation: Operation) -> str:
    parts = []
    for each in operation.inputs:
        if not isinstance(each, str):
            values = each if operation.operator == "MatMul" else np.ravel(each)
            each = re.sub("nan|inf", r"math.\g<0>", repr(values.tolist()))
        parts.append(each)
    if operation.operator == "Concat":
        return " + ".join(parts)
    if operation.operator in WHOLE:
        return WHOLE[operation.operator].format(*parts)
    return f"_each(lambda {', '.join('abc'[: len(parts)])}: {EACH[operation.operator]}, {', '.join(parts)})"
