"""Interval arithmetic: bounds on an expression while one variable ranges over intervals."""

import ast
import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from surfsnes.case.expression import FUNCTIONS, Expression


class Interval(NamedTuple):
    low: Any
    high: Any


class Enclosure:
    """Of one expression. The variables are numbers or arrays, or their `Interval`."""

    def __init__(self, expression: Expression, variables: Mapping[str, Any]) -> None:
        self._variables = variables
        # Where a comparison in it may hold in one part of an interval, and fail in another.
        self.may_switch: Any = np.False_
        with np.errstate(all="ignore"):
            self.low, self.high = self._of(expression.tree)

    def _of(self, node: ast.expr) -> Interval:
        match node:
            case ast.Constant(value=int() | float() as number):
                return Interval(np.float64(number), np.float64(number))
            case ast.Name(id=name):
                value = math.pi if name == "pi" else self._variables[name]
                return (
                    value if isinstance(value, Interval) else Interval(*[np.float64(1) * value] * 2)
                )
            case ast.BinOp():
                return _OPERATORS[type(node.op)](self._of(node.left), self._of(node.right))
            case ast.UnaryOp(op=ast.Not()):
                truth = self._truth(node.operand)
                return Interval(1 - truth.high, 1 - truth.low)
            case ast.UnaryOp():
                x = self._of(node.operand)
                return Interval(-x.high, -x.low) if isinstance(node.op, ast.USub) else x
            case ast.BoolOp():
                join = np.minimum if isinstance(node.op, ast.And) else np.maximum
                return _joined(join, [self._truth(value) for value in node.values])
            case ast.Compare():
                sides = pairwise(self._of(side) for side in (node.left, *node.comparators))
                tests = [_compared(op, *pair) for op, pair in zip(node.ops, sides, strict=True)]
                return self._noted(_joined(np.minimum, tests))
            case ast.Call(func=ast.Name(id="where"), args=[condition, first, second]):
                truth, a, b = self._truth(condition), self._of(first), self._of(second)
                either = np.fmin(a.low, b.low), np.fmax(a.high, b.high)
                choices = zip(a, either, b, strict=True)
                return Interval(
                    *(np.where(truth.low, x, np.where(truth.high, y, z)) for x, y, z in choices)
                )
            case ast.Call(func=ast.Name(id="min" | "max" as name)):
                join = np.minimum if name == "min" else np.maximum
                return _joined(join, [self._of(argument) for argument in node.args])
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return _applied(name, self._of(argument))
        raise AssertionError("the expression was checked when it was parsed")

    def _truth(self, node: ast.expr) -> Interval:
        x = self._of(node)
        surely, possibly = (x.low > 0) | (x.high < 0), (x.low != 0) | (x.high != 0)
        return self._noted(Interval(1.0 * surely, 1.0 * possibly))

    def _noted(self, truth: Interval) -> Interval:
        self.may_switch = self.may_switch | (truth.low != truth.high)
        return truth


def _joined(join: Callable[[Any, Any], Any], parts: list[Interval]) -> Interval:
    return Interval(reduce(join, (x.low for x in parts)), reduce(join, (x.high for x in parts)))


def _hull(*values: Any) -> Interval:
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _unbounded(where: Any, x: Interval) -> Interval:
    return Interval(np.where(where, -np.inf, x.low), np.where(where, np.inf, x.high))


def _has_zero(x: Interval) -> Any:
    return (x.low < 0) & (x.high > 0)


def _compared(operator: ast.cmpop, a: Interval, b: Interval) -> Interval:
    """1 where it holds throughout, and 1 where it may hold somewhere."""
    a, b = (b, a) if isinstance(operator, ast.Gt | ast.GtE) else (a, b)
    if isinstance(operator, ast.Eq | ast.NotEq):
        surely, possibly = (
            (a.low == b.high) & (a.high == b.low),
            (a.low <= b.high) & (b.low <= a.high),
        )
        if isinstance(operator, ast.NotEq):
            surely, possibly = ~possibly, ~surely
    else:
        below = np.less if isinstance(operator, ast.Lt | ast.Gt) else np.less_equal
        surely, possibly = below(a.high, b.low), below(a.low, b.high)
    return Interval(1.0 * surely, 1.0 * possibly)


def _power(a: Interval, b: Interval) -> Interval:
    """The extremes lie at the corners, or where the base is zero."""
    nearest = np.clip(0.0, a.low, a.high)
    hull = _hull(*(np.power(x, y) for x in (*a, nearest) for y in b))
    return _unbounded(_has_zero(a) & (b.low < 0), hull)


_OPERATORS: dict[type, Callable[[Interval, Interval], Interval]] = {
    ast.Add: lambda a, b: Interval(a.low + b.low, a.high + b.high),
    ast.Sub: lambda a, b: Interval(a.low - b.high, a.high - b.low),
    ast.Mult: lambda a, b: _hull(*(x * y for x in a for y in b)),
    ast.Div: lambda a, b: _unbounded(_has_zero(b), _hull(*(x / y for x in a for y in b))),
    ast.Pow: _power,
}


def _passes(x: Interval, phase: float, period: float) -> Any:
    return np.floor((x.high - phase) / period) > np.floor((x.low - phase) / period)


def _applied(name: str, x: Interval) -> Interval:
    function = FUNCTIONS[name][0]
    # Those that are not periodic turn, or begin, at zero if anywhere.
    hull = _hull(function(x.low), function(x.high), function(np.clip(0.0, x.low, x.high)))
    if name == "tan":
        return _unbounded(_passes(x, math.pi / 2, math.pi), hull)
    if name in ("sin", "cos"):
        crest = math.pi / 2 if name == "sin" else 0.0
        low = np.where(_passes(x, crest + math.pi, math.tau), -1.0, hull.low)
        return Interval(low, np.where(_passes(x, crest, math.tau), 1.0, hull.high))
    return hull
