"""What every soil model provides: its curves as functions of the suction h > 0, and their shape."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Floats, Numbers, Vectors
from surfsnes.compiled.kernels import inlined
from surfsnes.compiled.pointwise import column_reader, kernel_of

# The effective saturation Se, the relative conductivity k, −dSe/dh and −dk/dh.
Curves = tuple[float, float, float, float]
SATURATION, CONDUCTIVITY, SATURATION_SLOPE, CONDUCTIVITY_SLOPE = range(4)
CurvesKernel = Callable[[Vectors, Floats, Vectors, bool], None]
# Gives the numbers of a key of the soil's table.
Keys = Callable[[str], Numbers]
# Where k leaves saturation with an unbounded slope, it is linear up to this many of the soil's
# lengths. As n nears 1, most of its fall would otherwise lie below the smallest double.
LINEAR_UP_TO = 1e-12


class Shape(NamedTuple):
    """What the solver needs to know of the curves."""

    entry: Numbers  # The suction up to which the soil is saturated.
    length: Numbers  # The suction at which it has begun to drain in earnest.
    # Just past the entry, 1 − k and 1 − Se grow as these powers of the suction.
    power: Numbers = 1.0
    storage_power: Numbers = 1.0


class SoilModel:
    shape: Shape
    # The arguments of the formula after the suction.
    parameters: Sequence[Numbers]
    curves: CurvesKernel

    def __init__(self, key: Keys) -> None:
        raise NotImplementedError


def soil_curves(formula: Callable[..., Curves]) -> CurvesKernel:
    """Make a kernel of the formula, which need only hold beyond the entry.

    The first two rows of its table are the entry and the suction where the formula takes over from
    a straight line; the parameters follow.
    """
    parameters, curves = column_reader(formula, first=2), inlined(formula)

    @inlined
    def fill(table: Vectors, head: Floats, out: Vectors, start: int, with_slopes: bool) -> None:
        saturation, conductivity = out[SATURATION][start:], out[CONDUCTIVITY][start:]
        of_saturation = out[SATURATION_SLOPE][start:]
        of_conductivity = out[CONDUCTIVITY_SLOPE][start:]
        for i in range(len(head)):
            suction, entry, least = -head[i], table[0, i], table[1, i]
            is_linear = suction < least
            se, k, se_slope, k_slope = curves(
                least if is_linear else suction, *parameters(table, i)
            )
            # Arithmetic in place of branches, which would keep the loop from being vectorised.
            is_drained, inverse = np.float64(suction > entry), 1 / least
            line = np.float64(is_linear) * (1 - is_drained * min(suction * inverse, 1.0))
            saturation[i] = se + line * (1 - se)
            conductivity[i] = k + line * (1 - k)
            if with_slopes:
                chord = (1 - k) * inverse
                of_saturation[i] = is_drained * se_slope
                of_conductivity[i] = is_drained * (chord if is_linear else k_slope)

    def loop(table: Vectors, head: Floats, out: Vectors, with_slopes: bool) -> None:
        for start in range(0, len(head), table.shape[1]):
            chunk = head[start : start + table.shape[1]]
            # With a constant, the compiler drops all that only the slopes need.
            if with_slopes:
                fill(table, chunk, out, start, True)
            else:
                fill(table, chunk, out, start, False)

    return kernel_of(formula, loop)
