"""exp and log of floats, good to a few units in the last place.

A call to the C library keeps a loop from being vectorised, and the soil curves are little else.
These are plain arithmetic without branches.
"""

import math

import numpy as np

from surfsnes.compiled.marks import inlined
from surfsnes.compiled.primitives import multiply_add

# ln 2 in two parts, of which the first times any exponent is exact.
_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = -4.2009150726810846e-11
# Adding this rounds to a whole number, and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2**52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Taylor's coefficients of (eʳ − 1 − r)/r², and of (artanh s − s)/s³ in s².
_EXP = tuple(1 / math.factorial(k + 2) for k in range(12))
_ARTANH = (*(1 / (2 * k + 3) for k in range(10)), 0.0, 0.0)


@inlined
def _cubic(x: float, a: float, b: float, c: float, d: float) -> float:
    return multiply_add(multiply_add(d, x, c), x * x, multiply_add(b, x, a))


@inlined
def _polynomial(x: float, c: tuple[float, ...]) -> float:
    """Of degree 11, in Estrin's order, whose parts do not wait for each other."""
    fourth = (x * x) * (x * x)
    low, middle = _cubic(x, c[0], c[1], c[2], c[3]), _cubic(x, c[4], c[5], c[6], c[7])
    high = _cubic(x, c[8], c[9], c[10], c[11])
    return multiply_add(multiply_add(high, fourth, middle), fourth, low)


@inlined
def _split_exp(x: float) -> tuple[float, float]:
    """2ᵏ and p, with eˣ = 2ᵏ (1 + p). Beyond the range of doubles, x stays at its ends."""
    x = -708.0 if x < -708.0 else x
    x = 709.0 if x > 709.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = multiply_add(k, -_LN2_LOW, multiply_add(k, -_LN2_HIGH, x))
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return power, multiply_add(r * r, _polynomial(r, _EXP), r)  # type: ignore[return-value]


@inlined
def plain_exp(x: float) -> float:
    power, rest = _split_exp(x)
    return multiply_add(power, rest, power)


@inlined
def plain_expm1(x: float) -> float:
    power, rest = _split_exp(x)
    return multiply_add(power, rest, power - 1)


@inlined
def plain_log(x: float) -> float:
    """For a positive, normal x. What is not finite gives NaN."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = float((mantissa - 1) / (mantissa + 1))
    artanh = multiply_add(s * s * s, _polynomial(s * s, _ARTANH), s)
    return multiply_add(float(np.int32(exponent)), math.log(2), 2 * artanh) + (x - x)


@inlined
def plain_log1p(x: float) -> float:
    rounded = 1 + x
    return plain_log(rounded) + (x - (rounded - 1)) / rounded
