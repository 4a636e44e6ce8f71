"""Arithmetic expressions and their derivatives. They are interpreted, never executed."""

import ast
import copy
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from surfsnes.errors import suggestion

MAX_LENGTH = 20_000
MAX_DEPTH = 200


def _special(name: str) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        import scipy.special  # Slow to import, and seldom needed.

        return getattr(scipy.special, name)(x)

    return function


# Each function of one argument, with its derivative.
FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "abs": (np.abs, np.sign),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "exp": (np.exp, np.exp),
    "log": (np.log, lambda x: 1 / x),
    "log10": (np.log10, lambda x: 1 / (x * math.log(10))),
    "sin": (np.sin, np.cos),
    "cos": (np.cos, lambda x: -np.sin(x)),
    "tan": (np.tan, lambda x: 1 + np.tan(x) ** 2),
    "sinh": (np.sinh, np.cosh),
    "cosh": (np.cosh, np.sinh),
    "tanh": (np.tanh, lambda x: 1 - np.tanh(x) ** 2),
    "erf": (_special("erf"), lambda x: 2 / math.sqrt(math.pi) * np.exp(-x * x)),
    "erfc": (_special("erfc"), lambda x: -2 / math.sqrt(math.pi) * np.exp(-x * x)),
}
RESERVED = {*FUNCTIONS, "where", "min", "max", "pi"}

# Each operator, with its derivatives by the left and the right operand.
_OPERATORS: dict[type, tuple[Callable[[Any, Any], Any], ...]] = {
    ast.Add: (np.add, lambda a, b: 1.0, lambda a, b: 1.0),
    ast.Sub: (np.subtract, lambda a, b: 1.0, lambda a, b: -1.0),
    ast.Mult: (np.multiply, lambda a, b: b, lambda a, b: a),
    ast.Div: (np.divide, lambda a, b: 1 / b, lambda a, b: -a / b / b),
    ast.Pow: (np.power, lambda a, b: b * a ** (b - 1), lambda a, b: a**b * np.log(a)),
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}

# A value and its derivative; None stands for a derivative that is zero everywhere.
Dual = tuple[Any, Any]


class Expression:
    """A parsed expression in the given variables. Bad text raises ValueError."""

    def __init__(self, text: str, variables: Iterable[str]) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"the expression is longer than {MAX_LENGTH} characters")
        self.text = text
        self.names: set[str] = set()
        self._variables = list(variables)
        try:
            with warnings.catch_warnings(action="ignore"):
                source = " ".join(text.replace("^", "**").replace("−", "-").split())
                self.tree = ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise ValueError(f"the expression is nested deeper than {MAX_DEPTH}") from None
        except (SyntaxError, ValueError) as error:
            cause = getattr(error, "msg", error)
            raise ValueError(f"cannot read the expression {text[:60]!r}: {cause}") from None
        if "#" in text:
            raise ValueError("'#' is not allowed in an expression")
        self._check(self.tree, depth=1)

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        return self.with_slope(variables, None)[0]

    def with_slope(self, variables: Mapping[str, Any], name: str | None) -> Dual:
        """The value, and its derivative by the variable `name`."""
        with np.errstate(all="ignore"):
            value, slope = _evaluate(self.tree, variables, name)
        return value, 0.0 if slope is None else slope

    def thresholds(self, name: str) -> list[float]:
        """The constants that the variable is compared with: where the value may jump."""
        found = []
        for node in ast.walk(self.tree):
            sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
            if any(isinstance(side, ast.Name) and side.id == name for side in sides):
                with np.errstate(all="ignore"):
                    found += [float(_evaluate(s, {}, None)[0]) for s in sides if self._is_fixed(s)]
        return [threshold for threshold in found if math.isfinite(threshold)]

    def comparisons(self, name: str) -> list[Callable[[Any], Any]]:
        """Those of its comparisons that depend on this variable alone, as functions of it."""

        def holds(node: ast.expr, values: Any) -> Any:
            with np.errstate(all="ignore"):
                return _evaluate(node, {name: values}, None)[0] != 0

        found: list[Callable[[Any], Any]] = []
        for node in ast.walk(self.tree):
            sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
            for (left, right), operator in zip(
                pairwise(sides), getattr(node, "ops", []), strict=True
            ):
                single = ast.Compare(left, [operator], [right])
                if {n.id for n in ast.walk(single) if isinstance(n, ast.Name)} & self.names == {
                    name
                }:
                    found.append(partial(holds, single))
        return found

    def differences(self) -> list["Expression"]:
        """For each of its comparisons, the left side less the right."""
        found = {}
        for node in ast.walk(self.tree):
            sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
            for left, right in pairwise(sides):
                gap = copy.copy(self)
                gap.tree = ast.BinOp(left, ast.Sub(), right)
                gap.names = {
                    n.id for n in ast.walk(gap.tree) if isinstance(n, ast.Name)
                } & self.names
                found[ast.dump(gap.tree)] = gap
        return list(found.values())

    def _is_fixed(self, node: ast.expr) -> bool:
        return not any(isinstance(n, ast.Name) and n.id in self.names for n in ast.walk(node))

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise ValueError(f"the expression is nested deeper than {MAX_DEPTH}")
        for child in self._operands(node):
            self._check(child, depth + 1)

    def _operands(self, node: ast.expr) -> list[ast.expr]:
        match node:
            case ast.Constant(value=int() | float() as number):
                if abs(number) > 1e308:
                    raise ValueError("a number in the expression is too large")
                return []
            case ast.Name(id="pi"):
                return []
            case ast.Name(id=name):
                if name not in self._variables:
                    known = [*self._variables, "pi"]
                    raise ValueError(f"unknown name '{name}'{suggestion(name, known)}")
                self.names.add(name)
                return []
            case ast.BinOp(op=operator) if type(operator) in _OPERATORS:
                return [node.left, node.right]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not()):
                return [node.operand]
            case ast.BoolOp():
                return node.values
            case ast.Compare(ops=operators) if all(type(op) in _COMPARISONS for op in operators):
                return [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                _check_call(name, len(arguments))
                return arguments
        raise ValueError(f"{self.text[:60]!r} uses {type(node).__name__}, which is not allowed")


def _check_call(name: str, count: int) -> None:
    if name not in RESERVED - {"pi"}:
        raise ValueError(f"unknown function '{name}'{suggestion(name, sorted(RESERVED - {'pi'}))}")
    if name in ("min", "max"):
        if count < 2:
            raise ValueError(f"{name}() takes two or more arguments")
    elif count != (wanted := 3 if name == "where" else 1):
        raise ValueError(f"{name}() takes {wanted} argument(s), not {count}")


def _select(condition: Any, first: Dual, second: Dual) -> Dual:
    value = np.where(condition, first[0], second[0])
    if first[1] is None and second[1] is None:
        return value, None
    return value, np.where(condition, *(0.0 if s is None else s for s in (first[1], second[1])))


def _evaluate(node: ast.expr, variables: Mapping[str, Any], by: str | None) -> Dual:
    def of(child: ast.expr) -> Dual:
        return _evaluate(child, variables, by)

    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number), None
        case ast.Name(id="pi"):
            return np.float64(math.pi), None
        case ast.Name(id=name):
            return np.asarray(variables[name], dtype=float), 1.0 if name == by else None
        case ast.BinOp():
            operator, by_left, by_right = _OPERATORS[type(node.op)]
            (a, da), (b, db) = of(node.left), of(node.right)
            terms = [rule(a, b) * d for rule, d in ((by_left, da), (by_right, db)) if d is not None]
            return operator(a, b), sum(terms) if terms else None
        case ast.UnaryOp(op=ast.Not()):
            return 1.0 * (of(node.operand)[0] == 0), None
        case ast.UnaryOp():
            sign = -1.0 if isinstance(node.op, ast.USub) else 1.0
            a, da = of(node.operand)
            return sign * a, None if da is None else sign * da
        case ast.BoolOp():
            combine = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
            return 1.0 * reduce(combine, (of(value)[0] for value in node.values)), None
        case ast.Compare():
            sides = [of(side)[0] for side in (node.left, *node.comparators)]
            tests = (_COMPARISONS[type(op)](*sides[i : i + 2]) for i, op in enumerate(node.ops))
            return 1.0 * reduce(np.logical_and, tests), None
        case ast.Call(func=ast.Name(id="where"), args=[condition, first, second]):
            return _select(of(condition)[0] != 0, of(first), of(second))
        case ast.Call(func=ast.Name(id="min" | "max" as name)):
            wins = np.less_equal if name == "min" else np.greater_equal
            arguments = (of(argument) for argument in node.args)
            return reduce(lambda a, b: _select(wins(a[0], b[0]) | np.isnan(a[0]), a, b), arguments)
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            function, derivative = FUNCTIONS[name]
            a, da = of(argument)
            return function(a), None if da is None else derivative(a) * da
    raise AssertionError("the expression was checked when it was parsed")
