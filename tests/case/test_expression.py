import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surfsnes.case.expression import FUNCTIONS, Expression

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 / 48", 1 / 48),
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2 * x^2 + 1", 19),
        ("1 < x <= 3 and not x == 2", 1),
        ("1 < x < 2 or x != 3", 0),
        ("where(x > 5, log(-1), min(x, 4, 2) + max(x, 1))", 5),
        ("(x > 1) + (x > 2)", 2),
        ("(x +\n 1) * pi", 4 * math.pi),
        ("erf(1) + erfc(1)", 1),
        ("9**9**9", math.inf),
    ],
)
def test_values(text, value):
    assert Expression(text, ["x"])({"x": 3}) == pytest.approx(value)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_and_their_slopes(name):
    expression, exact = Expression(f"{name}(x / 2)", ["x"]), getattr(math, name, abs)
    slope = (exact(0.35 + 1e-6) - exact(0.35 - 1e-6)) / 4e-6
    assert expression.with_slope({"x": 0.7}, "x") == pytest.approx((exact(0.35), slope))


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "x.real",
        "x[0]",
        "(lambda: 1)()",
        "[x for x in (1, 2)]",
        "'a' * 3",
        "1j",
        "x if x else 1",
        "(y := 2)",
        "sin(x=1)",
        "sin(*x)",
        "sin",
        "where(1, 2)",
        "x % 2",
        "1 # + 2",
        "",
        "9" * 400,
        "-" * 5000 + "1",
        "(" * 3000 + "1" + ")" * 3000,
        "+".join("1" * 5000),
        "1" + " " * 20_000,
    ],
    ids=lambda text: text[:20],
)
def test_all_else_is_refused(text):
    with pytest.raises(ValueError, match=r"\w"):
        Expression(text, ["x"])


@SEEDED
@given(st.lists(st.sampled_from([*"x19.e()+-*/^<,= '[]_\0", "**", "min", "where", " and ", "exp"])))
def test_any_text_is_refused_or_gives_numbers(tokens):
    expression = None
    with contextlib.suppress(ValueError):
        expression = Expression("".join(tokens), ["x"])
    if expression:
        assert np.asarray(expression({"x": np.arange(3.0)})).dtype == float


FORMULAS = st.recursive(
    st.sampled_from(["x", "2", "0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "tanh"]), inner)
        | st.builds("({} / (2 + cos({})) ** x)".format, inner, inner)
    ),
    max_leaves=8,
)


@SEEDED
@given(FORMULAS)
def test_slopes_match_differences(text):
    expression = Expression(text, ["x"])
    difference = (expression({"x": 0.3 + 1e-6}) - expression({"x": 0.3 - 1e-6})) / 2e-6
    assert expression.with_slope({"x": 0.3}, "x")[1] == pytest.approx(difference, abs=1e-6)
