"""Kernels made from a formula in plain numbers, such as a soil's curves or an isotherm."""

import inspect
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numba import extending, float64, types
from numba.core import cgutils

from surfsnes.arrays import Numbers, Vectors
from surfsnes.compiled.kernels import kernel

Loop = TypeVar("Loop", bound=Callable[..., None])

# Parameters that are the same everywhere are stored for this many places, and used over again.
CHUNK = 512


def parameter_table(parameters: Sequence[Numbers], size: int) -> Vectors:
    """A row for each parameter. A loop goes through its places in chunks of the table's width."""
    width = size if any(np.ndim(parameter) for parameter in parameters) else min(size, CHUNK)
    return np.array([np.broadcast_to(parameter, width) for parameter in parameters], float)


def column_reader(formula: Callable[..., object], first: int = 0) -> Callable[..., tuple[float]]:
    """For kernels: gives the formula's parameters from a table's column, from this row on."""
    count = len(inspect.signature(formula).parameters) - 1
    result = types.UniTuple(float64, count)

    @extending.intrinsic
    def read(_: object, table: types.Array, place: types.Integer) -> tuple[object, object]:
        def emit(context, builder, signature, values):  # type: ignore[no-untyped-def]
            array = context.make_array(table)(context, builder, values[0])
            rows = (context.get_constant(types.intp, first + row) for row in range(count))
            places = (
                cgutils.get_item_pointer(context, builder, table, array, [row, values[1]])
                for row in rows
            )
            return context.make_tuple(builder, result, list(map(builder.load, places)))

        return result(table, types.intp), emit

    return read


def kernel_of(formula: Callable[..., object], loop: Loop) -> Loop:
    """The loop around a formula as a kernel, cached under the formula's name."""
    loop.__module__, loop.__qualname__ = formula.__module__, formula.__qualname__
    return kernel(loop)
