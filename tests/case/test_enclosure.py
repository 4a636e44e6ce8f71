import numpy as np
import pytest

from surfsnes.case.enclosure import Enclosure, Interval
from surfsnes.case.expression import FUNCTIONS, Expression

FORMS = [
    *(f"{name}({{}})" for name in FUNCTIONS),
    *(
        f"({{}} {sign} {{}})"
        for sign in ["+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!=", "and", "or"]
    ),
    *("(-{})", "(not {})", "({})^2", "({})^3", "({})^-1", "min({}, {})", "max({}, {})"),
    "where({}, {}, {})",
]


def random_text(random, depth):
    if depth == 0:
        return random.choice(["t", "t", "pi", "0.5", "(t - 1)", "(3 * t)"])
    return random.choice(FORMS).format(*(random_text(random, depth - 1) for _ in range(3)))


def test_the_bounds_hold_every_value_between_them():
    random, checked = np.random.default_rng(0), 0
    for _ in range(600):
        expression = Expression(random_text(random, random.integers(1, 3)), ["t"])
        start = random.uniform(-4, 4, 8)
        end = start + 10 ** random.uniform(-2, 0.7, 8)
        found = Enclosure(expression, {"t": Interval(start, end)})
        values = np.broadcast_to(expression({"t": np.linspace(start, end, 200)}), (200, 8))
        # Outside its domain an expression is refused, whatever its bounds.
        if not any(word in expression.text for word in ("sqrt", "log", " ^ ")):
            slack = 1e-9 * (1 + np.abs(values))
            assert not ((values < found.low - slack) | (values > found.high + slack)).any(), (
                expression.text
            )
            checked += 1
    assert checked > 300


@pytest.mark.parametrize(
    ("text", "low", "high", "may_switch"),
    [
        ("sin(t)", np.sin(1), 1, False),
        ("cos(2 * t)", -1, np.cos(2), False),
        ("(t - 1.5)^2", 0, 0.25, False),
        ("sqrt(t - 1.75)", 0, 0.5, False),
        ("log(t)", 0, np.log(2), False),
        ("2^t", 2, 4, False),
        ("1 / (t - 1.5)", -np.inf, np.inf, False),
        ("where(t > 3, sqrt(-t), 7)", 7, 7, False),
        ("where(t > 1.5, 2, 7)", 2, 7, True),
    ],
)
def test_they_are_sharp_where_t_stands_once(text, low, high, may_switch):
    found = Enclosure(Expression(text, ["t"]), {"t": Interval(np.float64(1), np.float64(2))})
    assert (found.low, found.high, found.may_switch) == pytest.approx((low, high, may_switch))
