"""Operations for kernels that Python has no words for."""

from typing import Any

from surfsnes.arrays import Array, Vectors
from surfsnes.compiled.marks import primitive


@primitive
def multiply_add(a: float, b: float, c: float) -> Any:
    """a·b + c, in one instruction where the processor has it."""


@primitive
def either(condition: bool, chosen: float, other: float) -> Any:
    """Without a branch, inside which a load could keep a loop from being vectorised."""


@primitive
def add_in_any_order(total: float, term: float) -> Any:
    """For a loop's sum, which can then be vectorised."""


@primitive
def larger_in_any_order(largest: float, value: float) -> Any:
    """The same for its largest value, where none is NaN."""


@primitive
def wide_product(a: Any, b: Any) -> Any:
    """The upper and the lower 64 bits of the product of two unsigned words."""


@primitive
def clock() -> Any:
    """In seconds, as `time.monotonic` has it."""


@primitive
def floats_at(address: int, count: int) -> Any:
    """The array that lies there."""


@primitive
def flat(rows: Vectors) -> Any:
    """The same numbers as one row."""


@primitive
def copy(source: Array, target: Array) -> None:
    """As many items as the target has. Numba's slices take long to compile, and to start."""


@primitive
def fill(target: Array, value: float) -> None:
    """Every item."""


@primitive
def put_apart(target: Array, place: Any, value: float) -> None:
    """target[place] = value, for a kernel that never reads the target in any way.

    A loop that gathers its inputs through indices can then be vectorised.
    """


@primitive
def store_enum(address: int, value: int) -> None:
    """For a result of one of PETSc's callbacks."""


@primitive
def column_of(table: Vectors, first: int, place: int, like: tuple[float, ...]) -> Any:
    """As many numbers as `like` has, from this row on."""
