"""Formulas mean what Python means by them, and can do nothing else."""

import math
from contextlib import suppress
from inspect import signature
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offce import InputError
from offce.formulas.binding import bound
from offce.formulas.nodes import COMPARISONS, OPERATIONS, Node, evaluate, name
from offce.formulas.parsing import Source, parse, parse_equation, parse_limit
from offce.formulas.pieces import edges
from offce.formulas.scalars import ScalarProgram

VALUES = {
    "a": 1.5,
    "b": -2.0,
    "yield": 3.0,
    "flow (m3/s)": 7.0,
    "Größe": 4.0,
    "mode": 1.0,
    "other": 0.0,
    "day": 86400.0,
}
SCOPE = dict.fromkeys(VALUES) | {"mode": ("off", "on", "3"), "other": ("on", "idle"), "day": "dates"}
PYTHON = {"exp": math.exp, "sqrt": math.sqrt, "where": lambda c, a, b: a if c else b, "a": 1.5, "b": -2.0}
PYTHON |= {"clip": lambda x, low, high: min(max(x, low), high)}


def value(text):
    source = Source(text, "--cost")
    with np.errstate(all="ignore"):
        return evaluate(bound(parse(source), SCOPE, source), VALUES | {"next(a)": 9.0})


def grown(parts):
    signs = st.sampled_from(["+", "-", "*", "<", "<=", ">", "==", "!="])
    return st.one_of(
        st.builds("{} {} {}".format, parts, signs, parts),
        st.builds("({} > 0 {} not {})".format, parts, st.sampled_from(["and", "or"]), parts),
        *(st.builds(form.format, parts) for form in ("({})", "-{}", "abs({})", "{} / 4", "({}) ** 2", "sqrt(abs({}))")),
        *(
            st.builds(f"{name}({{}}, {{}}, {{}})".format, parts, parts, parts)
            for name in ("min", "max", "clip", "where")
        ),
    )


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.recursive(st.sampled_from(["a", "b", "2", ".5", "1e1"]), grown, max_leaves=10))
def test_a_formula_has_the_value_that_python_gives_it(text):
    assert value(text) == pytest.approx(float(eval(text, dict(PYTHON))))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2 ** 2 + 2 ** -1 + 2 ** 3 ** 2", 508.5),
        ("yield * `flow (m3/s)` + größe", 25),
        ("next(A) - a", 7.5),
        ("mode == 'on' AND 'off' != mode and mode != 3", 1),
        ("mode == other", 1),
        ("(a > 1) == true and (a ≥ 1.5) == 'yes'", 1),
        ("'1970-01-01 23:00' < day <= '1970-01-02'", 1),
        ("log(exp(a))", 1.5),
    ],
)
def test_names_words_and_dates(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a + yeild", r"sign 5 of «a \+ ▶yeild».*did you mean yield"),
        ("mode == 'of'", "▶'of'.*did you mean off"),
        ("mode + 1", "holds no quantity"),
        ("mode < 'on'", "no order"),
        ("a ^ 2", r"▶\^.*\*\*"),
        ("a = 2", "compare with =="),
        ("sqr(a)", "did you mean sqrt"),
        ("clip(a, 1)", "takes 3"),
        ("(a + 1", "closing bracket"),
        ("flow rate", "backticks"),
        ("day > 3", "no date"),
        ("9 ** 9 ** 9 ** 9", "at most 1000"),
        ("a ** 1e6", "at most 1000"),
        ("1e999", "too large"),
        ("(10 ** 300) ** 2", "too large"),
        ("(" * 1000 + "a" + ")" * 1000, "nested over"),
        ("-" * 3000 + "a", "nested over"),
        ("not " * 900 + "a", "nested over"),
        ("a+" * 1500 + "a", "too many operations"),
        ("(a<" * 25 + "a" + "<a)" * 25, "too many operations"),
        ("a" * 5000, "4,000 signs"),
        ("__import__('os')", "no function"),
        ("a.__class__", "no column"),
        ("[x for x in a]", "cannot hold"),
        ("lambda: 1", "cannot hold"),
        ("", "ends too soon"),
    ],
)
def test_a_fault_is_pointed_at(text, said):
    with pytest.raises(InputError, match=said) as error:
        value(text)
    assert len(str(error.value)) < 400


WORDS = [
    *SCOPE,
    *[
        "(",
        ")",
        ",",
        "+",
        "-",
        "*",
        "/",
        "**",
        "<",
        "==",
        "=",
        "not",
        "and",
        "or",
        "min",
        "where",
        "clip",
        "next",
        "mean",
        "0",
        "1e308",
        "'on'",
        "`",
        '"',
        ".",
        "\x00",
        "٣",
        "²",
        "é",
    ],
]


@settings(max_examples=500, deadline=None, derandomize=True)
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join)))
def test_any_text_gives_a_number_or_a_clear_error(text):
    for reader in (parse_equation, parse_limit):
        with suppress(InputError):
            reader(Source(text, "--known"))
    with suppress(InputError, KeyError):  # only `a` has a next value here
        assert np.ndim(value(text)) == 0


@pytest.mark.parametrize(
    ("text", "sign", "limit"), [("mean(a) <= 2", 1, 2), ("2 > mean(a)", 1, 2), ("mean(a) >= -1 / 4", -1, -0.25)]
)
def test_a_limit_may_be_written_either_way_round(text, sign, limit):
    assert parse_limit(Source(text, "--limits"))[1:] == (sign, limit)


@pytest.mark.parametrize("text", ["a <= 2", "mean(a) == 2", "mean(a) <= mean(b)", "mean(mean(a)) <= 1", "mean(a) <= b"])
def test_anything_else_is_no_limit(text):
    with pytest.raises(InputError, match=r"mean\("):
        parse_limit(Source(text, "--limits"))


def test_the_edges_of_a_condition():
    found = edges(parse(Source("abs(2 * x - a) <= 3 or x / 4 > b", "")), "x")
    assert sorted(evaluate(edge, VALUES) for edge in found) == [-8, -0.75, 2.25]


@pytest.mark.parametrize("kind", sorted({*OPERATIONS, *COMPARISONS} - {"sloped"}))
def test_plain_floats_give_what_arrays_give(kind):
    names = "abc"[: len(signature(OPERATIONS[kind]).parameters) - 1 if kind in OPERATIONS else 2]
    rows = [*product((0.0, -0.0, 1.0, -2.5, 0.3, 1e308, math.inf, -math.inf, math.nan), repeat=len(names))]
    node = Node(kind, tuple(map(name, names)))
    program = ScalarProgram((("x", node),))
    singly = [program(dict(zip(names, row, strict=True)))["x"] for row in rows]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(singly, evaluate(node, dict(zip(names, np.array(rows).T, strict=True))), 1e-14)
