"""A value of the case, and the array that must follow it through time."""

import math
from typing import Self

import numpy as np
from scipy import sparse

from surfsnes.arrays import Array, Floats, Indices, Numbers, filled, indices
from surfsnes.case.values import Places, Series, Value
from surfsnes.compiled import Record, count_up_to, inlined
from surfsnes.discretization.cut_cells import CutCells
from surfsnes.discretization.grid import Grid


class Prescribed(Record):
    """It sets target[members] to factor · value."""

    target: Floats
    members: Indices
    factor: Floats
    # A series, which needs no Python; absent for any other value.
    times: Floats
    values: Floats
    is_linear: bool
    # The last value, if that was one number.
    last: float = math.nan

    def __init__(
        self, value: Value, places: Places, target: Floats, factor: Numbers, members: Array | None
    ) -> None:
        """Without `members`, it sets the whole target."""
        self.value, self.places, self.target = value, places, target
        self._cut: tuple[CutCells, Grid] | None = None
        self.members = indices(np.arange(len(target)) if members is None else members)
        self.factor = filled(factor, len(self.members))
        if isinstance(value, Series):
            self.times, self.values = np.array([value.times, value.values], float)
            self.is_linear = value.linear

    @classmethod
    def integrated(
        cls, value: Value, places: Places, target: Floats, grid: Grid, nodes: Array, cut: CutCells
    ) -> Self:
        """The target is the integral around each of these nodes, of a value that breaks."""
        stores = np.arange(len(cut.whole))
        sums = sparse.csr_matrix((np.ones(len(stores)), (grid.stores.node, stores)))[nodes]
        made = cls(value, places, target, sums @ cut.whole, None)
        made._cut = cut._replace(weights=sums @ cut.weights), grid
        return made

    def set_time(self, time: float) -> bool:
        """Says whether anything may have changed."""
        numbers = self.value.at(self.places, time)
        last, self.last = self.last, numbers if isinstance(numbers, float) else math.nan
        self.target[self.members] = self.factor * numbers
        if self._cut:
            cut, grid = self._cut
            self.target[self.members] += cut.weights @ cut.at(grid, self.value, time)
        return last != self.last

    @inlined
    def follow_series(self, time: float) -> bool:
        """The same, as `Series.at` has it."""
        times, values = self.times, self.values
        i = min(count_up_to(times, time * (1 - 1.001e-13)), len(times) - 1)
        number = values[i]
        if self.is_linear and i > 0:
            weight = (times[i] - time) / (times[i] - times[i - 1])
            number = weight * values[i - 1] + (1 - weight) * values[i]
        if number == self.last:
            return False
        self.last = number
        for k, member in enumerate(self.members):
            self.target[member] = self.factor[k] * number
        return True
