"""ILU(0) of a rank's own rows, as a PETSc preconditioner: M = D (I + L) (I + U).

It does the work of block Jacobi, a multiplicative FieldSplit and PETSc's ILU, in under half their
time. It copies no block, and keeps L and U in single precision, which only the counts could feel.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, Singles, indices
from surfsnes.compiled import Record, fill, inlined, kernel, multiply_add
from surfsnes.solvers.box_lu import MODIFIED, Brick, FieldLU, single
from surfsnes.solvers.matrix import BlockMatrix
from surfsnes.solvers.shell import Preconditioner

_ONE = np.uint64(1)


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
    # On a brick, the flow's rows have factors of their own, and the first stage is left to them.
    head: FieldLU
    first_stage: int
    # For each of the first rows that are modified as a brick's are, its column's sum below it.
    below: Floats

    def __init__(
        self,
        matrix: BlockMatrix,
        *,
        is_coupled: bool,
        reorders: bool,
        brick: Brick | None = None,
        modified: int = 0,
    ) -> None:
        """So many stages are `modified`. No two neighbours of their nodes may be neighbours."""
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
        self.below = np.zeros(self.stages[modified])
        if brick:
            self.head, self.first_stage = FieldLU(brick, matrix, 0), 1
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
        if self.first_stage:
            self.head.factor()
        self._sum_below()
        for p in range(self.stages[self.first_stage], self.size):
            row, first = self.order[p], 0 if p < self.stages[1] else self.stages[1]
            is_modified, dropped = p < len(self.below), 0.0
            for e in range(self.start[row], self.start[row + 1]):
                work[self.column[e]] = self.values[e]
            for e in range(lower.start[p], lower.start[p + 1]):
                earlier, entry = self.place[lower.column[e]], work[lower.column[e]]
                if earlier >= first and (entry != 0 or is_modified):
                    for u in range(upper.start[earlier], upper.start[earlier + 1]):
                        work[upper.column[u]] -= entry * upper.values[u]
                        if is_modified and upper.column[u] == row:
                            dropped += (self.below[earlier] - entry) * upper.values[u]
            work[row] -= MODIFIED * dropped if 0 < dropped < work[row] else 0.0
            self.inverse_pivot[p] = inverse = 1 / work[row]
            for e in range(upper.start[p], upper.start[p + 1]):
                upper.values[e] = single(inverse * work[upper.column[e]])
            for e in range(lower.start[p], lower.start[p + 1]):
                lower.values[e] = single(inverse * work[lower.column[e]])

    @inlined
    def _sum_below(self) -> None:
        fill(self.below, 0.0)
        for p in range(len(self.below)):
            row, first = self.order[p], 0 if p < self.stages[1] else self.stages[1]
            for e in range(self.start[row], self.start[row + 1]):
                if first <= self.place[self.column[e]] < p:
                    self.below[self.place[self.column[e]]] += self.values[e]

    @kernel
    def solve(self, right: Floats, x: Floats) -> None:
        if self.first_stage:
            self.head.solve(right, x)
        for stage in range(self.first_stage, 2):
            first, end = self.stages[stage], self.stages[stage + 1]
            for p in range(first, end):
                row = self.order[p]
                x[row] = _less_row(self.inverse_pivot[p] * right[row], self.lower, p, x)
            for p in range(end - 1, first - 1, -1):
                row = self.order[p]
                x[row] = _less_row(x[row], self.upper, p, x)

    @kernel
    def solve_transposed(self, x: Floats) -> None:
        for stage in range(1, self.first_stage - 1, -1):
            first, end = self.stages[stage], self.stages[stage + 1]
            for p in range(first, end):
                _subtract_column(self.upper, p, x[self.order[p]], x)
            for p in range(end - 1, first - 1, -1):
                _subtract_column(self.lower, p, x[self.order[p]], x)
                x[self.order[p]] *= self.inverse_pivot[p]
        if self.first_stage:
            self.head.solve_transposed(x)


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
    for p in range(lu.stages[lu.first_stage], lu.size):
        row, end = lu.order[p], lu.stages[1] if p < lu.stages[1] else lu.stages[2]
        lu.lower.start[p + 1], lu.upper.start[p + 1] = lu.lower.start[p], lu.upper.start[p]
        for e in range(lu.start[row], lu.start[row + 1]):
            place = lu.place[lu.column[e]]
            if place != p and place < end:
                part = lu.lower if place < p else lu.upper
                if fills:
                    _insert(lu, part, p, lu.column[e])
                part.start[p + 1] += 1


@inlined
def _less_row(value: float, part: _Triangle, place: int, x: Floats) -> float:
    e, end = np.uint64(part.start[place]), part.start[place + 1]
    while e < end:
        value = multiply_add(-part.values[e], x[part.column[e]], value)
        e += _ONE
    return value


@inlined
def _subtract_column(part: _Triangle, place: int, value: float, x: Floats) -> None:
    for e in range(part.start[place], part.start[place + 1]):
        x[part.column[e]] -= part.values[e] * value
