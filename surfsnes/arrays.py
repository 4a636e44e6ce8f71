"""Names for the kinds of array. Compiled kernels take their signatures from them."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = Annotated[Array, "float64[::1]"]
Vectors = Annotated[Array, "float64[:, ::1]"]
Indices = Annotated[Array, "int32[::1]"]


def indices(values: Any) -> Indices:
    return np.ascontiguousarray(values, dtype=np.int32)


def filled(values: Any, size: int) -> Floats:
    """A number or an array, as a new array of this size."""
    result = np.empty(size)
    result[:] = values
    return result


def pair_names(first: Array, second: Array, count: int) -> Array:
    """One sortable number for each pair, where `second` is below `count`. It needs 64 bits."""
    return first.astype(np.int64) * count + second
