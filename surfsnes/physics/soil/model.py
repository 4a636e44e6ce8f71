"""What every soil model provides: its curves as functions of the suction h > 0, and their shape."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Floats, Numbers, Vectors
from surfsnes.compiled import Record, column_of, inlined, kernel

# The effective saturation Se, the relative conductivity k, −dSe/dh and −dk/dh.
Curves = tuple[float, float, float, float]
SATURATION, CONDUCTIVITY, SATURATION_SLOPE, CONDUCTIVITY_SLOPE = range(4)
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


class SoilModel(Record):
    """A subclass has the formula `curves(h, *parameters)`, which need hold only past the entry."""

    shape: Shape
    parameters: Sequence[Numbers]
    curves: Callable[..., Curves]

    def __init__(self, key: Keys) -> None:
        raise NotImplementedError

    def __init_subclass__(cls) -> None:
        loop = _loop_around(cls.curves)
        loop.__module__, loop.__qualname__ = cls.__module__, f"{cls.__qualname__}.evaluate"
        cls.evaluate = kernel(loop)  # type: ignore[method-assign]
        cls.evaluate.owner = cls  # type: ignore[attr-defined]
        super().__init_subclass__()

    @kernel
    def evaluate(self, table: Vectors, head: Floats, out: Vectors) -> None:
        """Fill the rows of `out` with the curves. The table's first two rows are the entry and the
        suction where the formula takes over from a straight line; the parameters follow."""


def _loop_around(formula: Callable[..., Curves]) -> Callable[..., None]:
    curves, like = inlined(formula), (0.0,) * (formula.__code__.co_argcount - 1)

    def evaluate(self: SoilModel, table: Vectors, head: Floats, out: Vectors) -> None:
        for start in range(0, len(head), table.shape[1]):
            saturation, conductivity = out[SATURATION][start:], out[CONDUCTIVITY][start:]
            of_saturation = out[SATURATION_SLOPE][start:]
            of_conductivity = out[CONDUCTIVITY_SLOPE][start:]
            chunk = head[start : start + table.shape[1]]
            for i in range(len(chunk)):
                suction, entry, least = -chunk[i], table[0, i], table[1, i]
                is_linear = suction < least
                se, k, se_slope, k_slope = curves(
                    least if is_linear else suction, *column_of(table, 2, i, like)
                )
                # Arithmetic in place of branches, which would keep the loop from being vectorised.
                is_drained, inverse = np.float64(suction > entry), 1 / least
                line = np.float64(is_linear) * (1 - is_drained * min(suction * inverse, 1.0))
                saturation[i] = se + line * (1 - se)
                conductivity[i] = k + line * (1 - k)
                of_saturation[i] = is_drained * se_slope
                of_conductivity[i] = is_drained * ((1 - k) * inverse if is_linear else k_slope)

    return evaluate
