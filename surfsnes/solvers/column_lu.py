"""The exact LU of a matrix that has no fill, as a column's has: M = (D + L) D⁻¹ (D + U).

It eliminates from both ends at once, so that the processor always has two chains to work on.
"""

import numpy as np

from surfsnes.arrays import Floats, IndexRows, Indices, indices, pair_names
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.primitives import copy, multiply_add
from surfsnes.solvers.matrix import BlockMatrix
from surfsnes.solvers.shell import Preconditioner


class ColumnLU(Preconditioner):
    values: Floats
    factors: Floats
    diagonal: Indices
    inverse_pivot: Floats
    # Each row has the entries of one update: target −= lower · upper / pivot.
    updates: IndexRows
    # The entries of L in the order of elimination and then those of U in reverse, with their rows
    # and columns, and each over its column's pivot.
    entry: Indices
    row: Indices
    column: Indices
    weight: Floats

    def __init__(self, matrix: BlockMatrix, height: Floats) -> None:
        """`is_exact` says whether there is indeed no fill."""
        start, column, self.values = matrix.own
        self.size, width = len(start) - 1, matrix.width
        rank = np.argsort(np.argsort(height))
        turn = np.minimum(2 * rank, 2 * (len(rank) - rank) - 1)
        place = (width * turn[:, None] + np.arange(width)).ravel()
        row = np.arange(self.size).repeat(np.diff(start))
        lower = np.flatnonzero(place[column] < place[row])
        upper = np.flatnonzero(place[column] > place[row])
        lower = lower[np.argsort(place[column[lower]], kind="stable")]
        self.diagonal = indices(np.flatnonzero(row == column))
        first = np.searchsorted(row[upper], np.arange(self.size + 1))
        counts = np.diff(first)[column[lower]]
        left = lower.repeat(counts)
        right = upper[
            np.arange(len(left)) + (first[column[lower] + 1] - counts.cumsum()).repeat(counts)
        ]
        names, wanted = (
            pair_names(row, column, self.size),
            pair_names(row[left], column[right], self.size),
        )
        target = np.searchsorted(names, wanted).clip(max=len(names) - 1)
        self.is_exact = np.array_equal(names[target], wanted)
        self.updates = indices(np.column_stack([target, left, right, self.diagonal[column[left]]]))
        backwards = upper[np.argsort(-place[column[upper]], kind="stable")]
        self.entry = indices(np.concatenate([lower, backwards]))
        self.row, self.column = indices(row[self.entry]), indices(column[self.entry])
        self.factors, self.weight = np.zeros(len(self.values)), np.zeros(len(self.entry))
        self.inverse_pivot = np.zeros(self.size)

    @kernel
    def factor(self) -> None:
        factors, updates = self.factors, self.updates
        copy(self.values, factors)
        for k in range(len(updates)):
            ratio = factors[updates[k, 1]] / factors[updates[k, 3]]
            factors[updates[k, 0]] -= ratio * factors[updates[k, 2]]
        for i in range(self.size):
            self.inverse_pivot[i] = 1 / factors[self.diagonal[i]]
        for k in range(len(self.entry)):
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
