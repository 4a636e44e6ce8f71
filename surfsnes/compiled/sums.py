"""Sums, extremes and searches in kernels. Numba's own take long to compile, or import SciPy."""

from surfsnes.arrays import Floats
from surfsnes.compiled.marks import inlined
from surfsnes.compiled.primitives import add_in_any_order, larger_in_any_order

# A plain sum over millions of nodes would show as an error in the balance.
CHUNK = 1024


@inlined
def summed(values: Floats) -> float:
    """Chunk by chunk."""
    result = 0.0
    for first in range(0, len(values), CHUNK):
        part, chunk = 0.0, values[first : first + CHUNK]
        for i in range(len(chunk)):
            part = add_in_any_order(part, chunk[i])
        result += part
    return result


@inlined
def weighted_sum(weights: Floats, values: Floats) -> float:
    """Of as many values as there are weights."""
    result = 0.0
    for i in range(len(weights)):
        result = add_in_any_order(result, weights[i] * values[i])
    return result


@inlined
def highest(values: Floats, initial: float) -> float:
    for i in range(len(values)):
        initial = larger_in_any_order(initial, values[i])
    return initial


@inlined
def lowest(values: Floats, initial: float) -> float:
    negative = -initial
    for i in range(len(values)):
        negative = larger_in_any_order(negative, -values[i])
    return -negative


@inlined
def count_up_to(ascending: Floats, value: float) -> int:
    """How many are no larger."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if value < ascending[middle] else (middle + 1, high)
    return low
