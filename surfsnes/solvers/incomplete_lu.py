"""ILU(0) of a rank's own rows, as a PETSc preconditioner: M = D (I + L) (I + U).

It does the work of block Jacobi, a multiplicative FieldSplit and PETSc's ILU, in under half their
time. It copies no block, and keeps L and U in single precision, which only the counts could feel.
"""

from typing import Any

import numpy as np

from surfsnes.arrays import Bytes, Floats, Indices, Singles, indices
from surfsnes.compiled import Record, either, fill, inlined, kernel, multiply_add
from surfsnes.discretization.pattern import Pattern
from surfsnes.solvers.matrix import BlockMatrix
from surfsnes.solvers.shell import Preconditioner

# Entries are relative to their pivots. Beyond these, single precision is slow or overflows.
SMALLEST, LARGEST = 1e-30, 1e30
# On a box's seven-point rows, this share of the dropped fill goes to its column's pivot, so that M
# nearly conserves mass as the matrix does (Gustafsson 1978). That saves a third of the iterations.
MODIFIED = 0.95
# A place along a row must fit into a byte.
MOST_FIELDS = 18
_ONE = np.uint64(1)


class _Triangle(Record):
    """Compressed rows, in the order of elimination."""

    start: Indices
    column: Indices
    values: Singles
    # How many of each row's first entries are 0 at present, as most are ahead of a plume.
    zeros: Bytes
    # For the modified rows, how far along the matrix's row each entry lies.
    source: Bytes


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
    # For each: how far along its row the diagonal lies, and how many entries of L are the flow's.
    diagonal: Bytes
    of_flow: Bytes

    def __init__(
        self, matrix: BlockMatrix, *, is_coupled: bool, reorders: bool, plain: Pattern | None = None
    ) -> None:
        """`plain` is a box's seven-point pattern, whose blocks it modifies."""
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
        is_plain = [pattern is plain for pattern in matrix.patterns.values()]
        if plain and is_plain[0] and (width == 1 or (is_coupled and width < MOST_FIELDS)):
            self.modified = size if all(is_plain) and width <= 2 else self.stages[1]
            first_neighbour = plain.column[plain.start[: size // width]]
            self.reach = (np.arange(size // width) - first_neighbour).max(initial=0)
        self.below = np.zeros(self.modified)
        self.diagonal, self.of_flow = np.zeros((2, self.modified), np.int8)
        self.lower, self.upper = (
            _Triangle(start=np.zeros(size + 1, np.int32), zeros=np.zeros(size, np.int8))
            for _ in range(2)
        )
        _lay_out(self, False)
        for part in (self.lower, self.upper):
            part.column = np.empty(part.start[-1], np.int32)
            part.values = np.empty(part.start[-1], np.float32)
            part.source = np.empty(part.start[self.modified], np.int8)
        _lay_out(self, True)
        _find_sources(self)

    @kernel
    def factor(self) -> None:
        """Fill-in lands in `work` too, where nothing reads it."""
        lower, upper, work = self.lower, self.upper, self.work
        self._factor_modified()
        for p in range(self.modified, self.size):
            row, first = self.order[p], 0 if p < self.stages[1] else self.stages[1]
            for e in range(self.start[row], self.start[row + 1]):
                work[self.column[e]] = self.values[e]
            for e in range(lower.start[p], lower.start[p + 1]):
                earlier, entry = self.place[lower.column[e]], work[lower.column[e]]
                if earlier >= first and entry != 0:
                    for u in range(upper.start[earlier], upper.start[earlier + 1]):
                        work[upper.column[u]] -= entry * upper.values[u]
            self.inverse_pivot[p] = inverse = 1 / work[row]
            for e in range(upper.start[p], upper.start[p + 1]):
                upper.values[e] = _single(inverse * work[upper.column[e]])
            for e in range(lower.start[p], lower.start[p + 1]):
                lower.values[e] = _single(inverse * work[lower.column[e]])

    @kernel
    def _factor_modified(self) -> None:
        """No two neighbours of such a node are neighbours, so only the pivots change."""
        lower, upper, below, summed = self.lower, self.upper, self.below, np.uint64(0)
        fill(below, 0.0)
        for p in range(self.modified):
            # Only as far ahead as is needed, so that those rows are still in the cache later.
            while summed < min(p + self.reach + 1, self.modified):
                values, e = self._row(summed), self._first_in_stage(summed)
                while e < lower.start[summed + _ONE]:
                    below[self.place[lower.column[e]]] += values[lower.source[e]]
                    e += _ONE
                summed += _ONE
            values, e, row = self._row(p), self._first_in_stage(p), self.order[p]
            pivot, dropped = values[self.diagonal[p]], 0.0
            while e < lower.start[p + 1]:
                earlier, entry = self.place[lower.column[e]], values[lower.source[e]]
                u = np.uint64(upper.start[earlier])
                while upper.column[u] != row:
                    u += _ONE
                pivot -= entry * upper.values[u]
                dropped, e = dropped + (below[earlier] - entry) * upper.values[u], e + _ONE
            pivot -= MODIFIED * dropped if 0 < dropped < pivot else 0.0
            self.inverse_pivot[p] = inverse = 1 / pivot
            _copy_row(upper, p, values, inverse)
            _copy_row(lower, p, values, inverse)

    @inlined
    def _row(self, p: Any) -> Floats:
        return self.values[self.start[self.order[p]] :]

    @inlined
    def _first_in_stage(self, p: Any) -> Any:
        return np.uint64(self.lower.start[p] + self.of_flow[p])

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


@kernel
def _find_sources(lu: IncompleteLU) -> None:
    for p in range(lu.modified):
        columns = lu.column[lu.start[lu.order[p]] :]
        lu.diagonal[p] = _place_in(columns, lu.order[p])
        for e in range(lu.upper.start[p], lu.upper.start[p + 1]):
            lu.upper.source[e] = _place_in(columns, lu.upper.column[e])
        for e in range(lu.lower.start[p], lu.lower.start[p + 1]):
            lu.lower.source[e] = _place_in(columns, lu.lower.column[e])
            lu.of_flow[p] += lu.place[lu.lower.column[e]] < lu.stages[1] <= p


@inlined
def _place_in(columns: Indices, column: int) -> int:
    place = 0
    while columns[place] != column:
        place += 1
    return place


@inlined
def _single(value: float) -> float:
    return either(abs(value) < SMALLEST, 0.0, min(max(value, -LARGEST), LARGEST))


@inlined
def _copy_row(part: _Triangle, place: int, values: Floats, factor: float) -> None:
    e, end = np.uint64(part.start[place]), part.start[place + 1]
    while e < end and values[part.source[e]] == 0:
        part.values[e], e = 0.0, e + _ONE
    part.zeros[place] = e - part.start[place]
    while e < end:
        part.values[e], e = _single(factor * values[part.source[e]]), e + _ONE


@inlined
def _less_row(value: float, part: _Triangle, place: int, x: Floats) -> float:
    e, end = np.uint64(part.start[place] + part.zeros[place]), part.start[place + 1]
    while e < end:
        value = multiply_add(-part.values[e], x[part.column[e]], value)
        e += _ONE
    return value


@inlined
def _subtract_column(part: _Triangle, place: int, value: float, x: Floats) -> None:
    for e in range(part.start[place], part.start[place + 1]):
        x[part.column[e]] -= part.values[e] * value
