"""Arrays of duals, through which one law hands its derivatives to the next."""

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.compiled import Record, either, fill, inlined, kernel
from surfsnes.compiled.duals import Dual, dual, frozen, slope
from surfsnes.discretization.connections import Connections

# In place of a column: by nothing.
FROZEN = -1


class Quantity(Record):
    """A value at each place, and its slope by one field's value at that place's node.

    That field is the `column` of the matrix that is being made. By any other, the slopes are 0.
    """

    values: Floats
    slopes: Floats
    column: int = FROZEN

    def __init__(self, size: int, sharing: "Quantity | None" = None) -> None:
        self.values = sharing.values if sharing else np.zeros(size)
        self.slopes = sharing.slopes if sharing else np.zeros(size)

    @inlined
    def at(self, place: int, column: int) -> Dual:
        return dual(self.values[place], either(self.column == column, self.slopes[place], 0.0))

    @inlined
    def set(self, place: int, x: Dual) -> None:
        self.values[place], self.slopes[place] = frozen(x), slope(x)

    @inlined
    def add(self, place: int, x: Dual) -> None:
        self.values[place] += frozen(x)
        self.slopes[place] += slope(x)

    @inlined
    def clear(self) -> None:
        fill(self.values, 0.0)
        fill(self.slopes, 0.0)


class Factor(Record):
    """A function of one field, by which a quantity at the nodes is multiplied."""

    field: int

    @kernel
    def apply(self, fields: Vectors, column: int, quantity: Quantity) -> None:
        """The quantity's slopes are by this column."""


@inlined
def seeded(value: float, is_column: bool) -> Dual:
    """An unknown's value, whose slope by itself is 1."""
    return dual(value, 1.0 if is_column else 0.0)


NO_QUANTITY = Quantity(0)


@inlined
def apart(first: Dual, second: Dual) -> tuple[Dual, Dual]:
    """Values at two nodes. Their slopes, by different unknowns, become two partials."""
    return dual(frozen(first), slope(first), 0.0), dual(frozen(second), 0.0, slope(second))


@inlined
def at_ends(quantity: Quantity, links: Connections, link: int, column: int) -> tuple[Dual, Dual]:
    """In the two stores that a connection joins."""
    return apart(quantity.at(links.store_a[link], column), quantity.at(links.store_b[link], column))
