"""The exact LU of a column's matrix, which has little fill or none: M = (D + L) D⁻¹ (D + U).

It eliminates from both ends at once, so that the processor always has two chains to work on.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, indices, pair_names
from surfsnes.compiled import copy, fill, kernel, multiply_add
from surfsnes.solvers.matrix import BlockMatrix
from surfsnes.solvers.shell import Preconditioner
from surfsnes.solvers.tridiagonal import PairLU, TridiagonalLU, is_tridiagonal


class ColumnLU(Preconditioner):
    values: Floats
    # The matrix's entries, and then the fill.
    factors: Floats
    diagonal: Indices
    inverse_pivot: Floats
    # The entries of L in the order of elimination and then those of U in reverse: where each lies,
    # its row and column, and its value over its column's pivot.
    entry: Indices
    row: Indices
    column: Indices
    weight: Floats
    # For each entry of L, its pivot's place and its range of updates: target −= weight · source.
    pivot: Indices
    first_update: Indices
    target: Indices
    source: Indices

    def __init__(self, matrix: BlockMatrix, height: Floats) -> None:
        start, column, self.values = matrix.own
        self.size = size = len(start) - 1
        rank = np.argsort(np.argsort(height))
        turn = np.minimum(2 * rank, 2 * (len(rank) - rank) - 1)
        place = (matrix.width * turn[:, None] + np.arange(matrix.width)).ravel()
        names = pair_names(np.arange(size).repeat(np.diff(start)), column, size)
        while True:
            (row, column), by_name = np.divmod(names, size), np.argsort(names, kind="stable")
            lower = np.flatnonzero(place[column] < place[row])
            lower = lower[np.argsort(place[column[lower]], kind="stable")]
            upper = by_name[(place[column] > place[row])[by_name]]
            first = np.searchsorted(row[upper], np.arange(size + 1))
            counts = np.diff(first)[column[lower]]
            shifts = (first[column[lower] + 1] - counts.cumsum()).repeat(counts)
            source = upper[np.arange(len(shifts)) + shifts]
            wanted = pair_names(row[lower].repeat(counts), column[source], size)
            target = by_name[np.searchsorted(names[by_name], wanted).clip(max=len(names) - 1)]
            if not len(missing := np.unique(wanted[names[target] != wanted])):
                break
            names = np.append(names, missing)
        self.target, self.source = indices(target), indices(source)
        self.first_update = indices(np.append(0, counts.cumsum()))
        self.diagonal = indices(np.flatnonzero(row == column))
        self.pivot = self.diagonal[column[lower]]
        self.entry = indices(np.append(lower, upper[np.argsort(-place[column[upper]])]))
        self.row, self.column = indices(row[self.entry]), indices(column[self.entry])
        self.factors, self.weight = np.zeros(len(names)), np.zeros(len(self.entry))
        self.inverse_pivot = np.zeros(size)

    @kernel
    def factor(self) -> None:
        factors, count = self.factors, len(self.values)
        copy(self.values, factors[:count])
        fill(factors[count:], 0.0)
        update = np.uint64(0)
        for k in range(len(self.pivot)):
            self.weight[k] = weight = factors[self.entry[k]] / factors[self.pivot[k]]
            while update < self.first_update[k + 1]:
                target = self.target[update]
                factors[target] = multiply_add(
                    -weight, factors[self.source[update]], factors[target]
                )
                update += np.uint64(1)
        for i in range(self.size):
            self.inverse_pivot[i] = 1 / factors[self.diagonal[i]]
        for k in range(len(self.pivot), len(self.entry)):
            self.weight[k] = factors[self.entry[k]] * self.inverse_pivot[self.column[k]]

    @kernel
    def solve(self, right: Floats, x: Floats) -> None:
        copy(right, x)
        for k in range(len(self.weight)):
            x[self.row[k]] = multiply_add(-self.weight[k], x[self.column[k]], x[self.row[k]])
        for i in range(len(x)):
            x[i] *= self.inverse_pivot[i]

    @kernel
    def solve_transposed(self, x: Floats) -> None:
        for i in range(len(x)):
            x[i] *= self.inverse_pivot[i]
        for k in range(len(self.weight) - 1, -1, -1):
            x[self.column[k]] -= self.weight[k] * x[self.row[k]]


def column_lu(matrix: BlockMatrix, height: Floats) -> Preconditioner:
    if matrix.width <= 2 and is_tridiagonal(matrix):
        return TridiagonalLU(matrix) if matrix.width == 1 else PairLU(matrix)
    return ColumnLU(matrix, height)
