"""Names for the kinds of array. Compiled kernels take their signatures from them."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Layout(NamedTuple):
    dtype: str
    axes: int
    # Nothing in it is negative, which spares a kernel the test for that at each look-up.
    is_unsigned: bool = False


Array = NDArray[Any]
Floats = Annotated[Array, Layout("float64", 1)]
Vectors = Annotated[Array, Layout("float64", 2)]
Indices = Annotated[Array, Layout("int32", 1, is_unsigned=True)]
IndexRows = Annotated[Array, Layout("int32", 2, is_unsigned=True)]
Singles = Annotated[Array, Layout("float32", 1)]
Bytes = Annotated[Array, Layout("int8", 1, is_unsigned=True)]
Words = Annotated[Array, Layout("uint64", 2)]
Integers = Annotated[Array, Layout("int32", 1)]
# One number for all the places, or one for each.
Numbers = float | Array

# These stand for a term that is absent.
ABSENT: Floats = np.empty(0)
NO_VECTORS: Vectors = np.empty((0, 1))
NO_INDICES: Indices = np.empty(0, np.int32)


def indices(values: ArrayLike) -> Indices:
    return np.ascontiguousarray(values, dtype=np.int32)


def filled(values: ArrayLike, size: int) -> Floats:
    """A number or an array, as a new array of this size."""
    result = np.empty(size)
    result[:] = values
    return result


def pair_names(first: Array, second: Array, count: int) -> Array:
    """One sortable number for each pair, where `second` is below `count`. It needs 64 bits."""
    return first.astype(np.int64) * count + second
