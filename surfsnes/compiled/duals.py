"""Dual numbers: a value with a few partial derivatives, which arithmetic carries along.

A law that is written once gives its value for floats, and its derivatives too for duals. Kernels
keep a dual in registers, and drop the partials that nothing reads. Beside + − × ÷ and the
comparisons, duals have `min` and `max`, whose first argument wins a tie, and `abs`, whose slope
at 0 is 0. A narrower dual counts as one whose further partials are 0.
"""

import math
from typing import Any, TypeAlias

from surfsnes.compiled.elementary import plain_exp, plain_expm1, plain_log, plain_log1p
from surfsnes.compiled.marks import inlined, primitive

# A float or a dual.
Dual: TypeAlias = Any


@primitive
def dual(value: float, *partials: float) -> Dual:
    """A seed, or a dual that is read from arrays."""


@primitive
def frozen(x: Dual) -> Any:
    """The value alone."""


@primitive
def partials(x: Dual) -> Any:
    """As a tuple."""


@primitive
def chained(value: float, slope: float, x: Dual) -> Dual:
    """f(x), given f and f′ at the value of x."""


@inlined
def slope(x: Dual) -> float:
    """The first partial."""
    return partials(x)[0]


@inlined
def exp(x: Dual) -> Dual:
    value = plain_exp(frozen(x))
    return chained(value, value, x)


@inlined
def expm1(x: Dual) -> Dual:
    return chained(plain_expm1(frozen(x)), plain_exp(frozen(x)), x)


@inlined
def log(x: Dual) -> Dual:
    return chained(plain_log(frozen(x)), 1 / frozen(x), x)


@inlined
def log1p(x: Dual) -> Dual:
    return chained(plain_log1p(frozen(x)), 1 / (1 + frozen(x)), x)


@inlined
def sqrt(x: Dual) -> Dual:
    """Its slope at 0 is finite, so that the length of a vector of zeros has the slope 0."""
    value = math.sqrt(frozen(x))
    return chained(value, 0.5 / (value + 1e-150), x)


@inlined
def power(x: Dual, exponent: float) -> Dual:
    """For a positive x."""
    value = plain_exp(exponent * plain_log(frozen(x)))
    return chained(value, exponent * value / frozen(x), x)
