"""ILU(0) of a rank's own rows, as a PETSc preconditioner: M = D (I + L) (I + U).

It does the work of block Jacobi, a multiplicative FieldSplit and PETSc's ILU, in under half their
time. It copies no block, and keeps L and U in single precision, which only the counts could feel.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, Singles, indices
from surfsnes.compiled import Record, fill, inlined, kernel, multiply_add
from surfsnes.solvers.matrix import BlockMatrix
from surfsnes.solvers.shell import Preconditioner

# Entries are relative to their pivots. Beyond these, single precision is slow or overflows.
SMALLEST, LARGEST = 1e-30, 1e30
# On a box's seven-point rows, this share of the dropped fill goes to its column's pivot, so that M
# nearly conserves mass as the matrix does (Gustafsson 1978). That saves a third of the iterations.
MODIFIED = 0.95


class _Triangle(Record):
    """Compressed rows, in the order of elimination."""

    start: Indices
    column: Indices
    values: Singles


class IncompleteLU(Preconditioner):
    start: Indices
    column: Indices
    values: Floats
    # The rows in the order of elimination, and each one's place in it.
    order: Indices
    place: Indices
    # Where the flow's rows end in that order, and then the solutes'.
    stages: Indices
    # L also has the solutes' derivatives by the heads, which are solved for first.
    lower: _Triangle
    upper: _Triangle
    inverse_pivot: Floats
    work: Floats
    # So many of the first rows are modified. For each, the sum of its column below the diagonal.
    modified: int
    below: Floats
    # How far apart in the order two neighbours can be.
    reach: int

    def __init__(
        self, matrix: BlockMatrix, *, is_coupled: bool, reorders: bool, is_solid: bool
    ) -> None:
        self.start, self.column, self.values = matrix.own
        size, width = len(self.start) - 1, matrix.width
        self.size = size
        self.order = _narrow_order(matrix) if reorders and size else indices(np.arange(size))
        if is_coupled:
            is_flow = self.order % width == 0
            self.order = np.concatenate([self.order[is_flow], self.order[~is_flow]])
        self.place = indices(np.argsort(self.order)) if is_coupled or reorders else self.order
        self.stages = indices([0, size // width if is_coupled else size, size])
        self.inverse_pivot, self.work = np.zeros((2, size))
        is_plain = [
            np.diff(pattern.start).max(initial=0) == 7 for pattern in matrix.patterns.values()
        ]
        if is_solid and not reorders and is_plain[0] and (is_coupled or width == 1):
            self.modified = size if all(is_plain) and width <= 2 else self.stages[1]
        self.below, pattern = np.zeros(self.modified), next(iter(matrix.patterns.values()))
        self.reach = (
            np.arange(size // width) - pattern.column[pattern.start[: size // width]]
        ).max(initial=0)
        self.lower, self.upper = (_Triangle(start=np.zeros(size + 1, np.int32)) for _ in range(2))
        _lay_out(self, False)
        for part in (self.lower, self.upper):
            part.column = np.empty(part.start[-1], np.int32)
            part.values = np.empty(part.start[-1], np.float32)
        _lay_out(self, True)

    @kernel
    def factor(self) -> None:
        """Fill-in lands in `work` too, where nothing reads it."""
        lower, upper, work = self.lower, self.upper, self.work
        fill(self.below, 0.0)
        summed = 0
        for p, row in enumerate(self.order):
            first, dropped = 0 if p < self.stages[1] else self.stages[1], 0.0
            # Only as far ahead as is needed, so that those rows are still in the cache later.
            while summed < self.modified and summed <= p + self.reach:
                self._add_to_columns(summed)
                summed += 1
            for e in range(self.start[row], self.start[row + 1]):
                work[self.column[e]] = self.values[e]
            for e in range(lower.start[p], lower.start[p + 1]):
                earlier, entry = self.place[lower.column[e]], work[lower.column[e]]
                if earlier >= first and entry != 0:
                    before = work[row]
                    for u in range(upper.start[earlier], upper.start[earlier + 1]):
                        work[upper.column[u]] -= entry * upper.values[u]
                    if p < self.modified:
                        dropped += (before - work[row]) * (self.below[earlier] / entry - 1)
            pivot = work[row] - (MODIFIED * dropped if 0 < dropped < work[row] else 0.0)
            self.inverse_pivot[p] = inverse = 1 / pivot
            _store(upper, p, work, inverse)
            _store(lower, p, work, inverse)

    @inlined
    def _add_to_columns(self, p: int) -> None:
        """A row's entries left of the diagonal, within its stage. The columns are in order."""
        row, first = self.order[p], 0 if p < self.stages[1] else self.stages[1]
        e = np.uint64(self.start[row])
        while self.column[e] < row:
            earlier = self.place[self.column[e]]
            if first <= earlier < p:
                self.below[earlier] += self.values[e]
            e += np.uint64(1)

    @kernel
    def solve(self, right: Floats, x: Floats) -> None:
        for stage in range(2):
            first, end = self.stages[stage], self.stages[stage + 1]
            for p in range(first, end):
                row = self.order[p]
                x[row] = _less_row(self.inverse_pivot[p] * right[row], self.lower, p, x)
            for p in range(end - 1, first - 1, -1):
                row = self.order[p]
                x[row] = _less_row(x[row], self.upper, p, x)

    @kernel
    def solve_transposed(self, x: Floats) -> None:
        for stage in (1, 0):
            first, end = self.stages[stage], self.stages[stage + 1]
            for p in range(first, end):
                _subtract_column(self.upper, p, x[self.order[p]], x)
            for p in range(end - 1, first - 1, -1):
                _subtract_column(self.lower, p, x[self.order[p]], x)
                x[self.order[p]] *= self.inverse_pivot[p]


def _narrow_order(matrix: BlockMatrix) -> Indices:
    """Reverse Cuthill–McKee's. A mesher's own order takes a third more iterations."""
    own = matrix.petsc.getDiagonalBlock()
    rows, columns = own.getOrdering("rcm")
    order = indices(rows.getIndices()).copy()
    for petsc_object in (rows, columns, own):
        petsc_object.destroy()
    return order


@inlined
def _insert(lu: IncompleteLU, part: _Triangle, place: int, column: int) -> None:
    """The nearest column comes last in each row, since a sweep must wait for its value."""
    e, distance = np.int64(part.start[place + 1]), abs(np.int64(lu.place[column]) - place)
    while e > part.start[place] and abs(np.int64(lu.place[part.column[e - 1]]) - place) < distance:
        part.column[e] = part.column[e - 1]
        e -= 1
    part.column[e] = column


@kernel
def _lay_out(lu: IncompleteLU, fills: bool) -> None:
    for p, row in enumerate(lu.order):
        end = lu.stages[1] if p < lu.stages[1] else lu.stages[2]
        lu.lower.start[p + 1], lu.upper.start[p + 1] = lu.lower.start[p], lu.upper.start[p]
        for e in range(lu.start[row], lu.start[row + 1]):
            place = lu.place[lu.column[e]]
            if place != p and place < end:
                part = lu.lower if place < p else lu.upper
                if fills:
                    _insert(lu, part, p, lu.column[e])
                part.start[p + 1] += 1


@inlined
def _store(part: _Triangle, place: int, work: Floats, factor: float) -> None:
    for e in range(part.start[place], part.start[place + 1]):
        value = factor * work[part.column[e]]
        part.values[e] = 0.0 if abs(value) < SMALLEST else min(max(value, -LARGEST), LARGEST)


@inlined
def _less_row(value: float, part: _Triangle, place: int, x: Floats) -> float:
    e, end = np.uint64(part.start[place]), part.start[place + 1]
    while e < end:
        value = multiply_add(-part.values[e], x[part.column[e]], value)
        e += np.uint64(1)
    return value


@inlined
def _subtract_column(part: _Triangle, place: int, value: float, x: Floats) -> None:
    for e in range(part.start[place], part.start[place + 1]):
        x[part.column[e]] -= part.values[e] * value
