"""The exact LU of a column's matrix, which has little fill or none: M = (D + L) D⁻¹ (D + U).

It eliminates from both ends at once, so that the processor always has two chains to work on.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, indices, pair_names
from surfsnes.compiled import copy, fill, inlined, kernel, multiply_add
from surfsnes.solvers.matrix import BlockMatrix
from surfsnes.solvers.shell import Preconditioner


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


class TridiagonalLU(Preconditioner):
    """The same for one field at nodes that are in order, which takes a third of the time."""

    values: Floats
    inverse_pivot: Floats
    # For each row: its entry towards its own end over that one's pivot, and the other over its own.
    outer: Floats
    inner: Floats

    def __init__(self, matrix: BlockMatrix) -> None:
        self.values, self.size = matrix.own.values, len(matrix.own.start) - 1
        self.inverse_pivot, self.outer, self.inner = np.zeros((3, self.size))

    @staticmethod
    def fits(matrix: BlockMatrix) -> bool:
        start, column, _ = matrix.own
        band = (np.arange(len(start) - 1)[:, None] + [-1, 0, 1]).ravel()[1:-1]
        return len(start) > 4 and np.array_equal(column, band)

    @inlined
    def _eliminate(
        self, row: int, inwards: int, inverse: float, onward: float
    ) -> tuple[float, float]:
        """Given the last row's inverse pivot and its entry in this column. Returns its own."""
        outer = self.values[np.uint64(3 * row - inwards)]
        own = 1 / multiply_add(-outer * onward, inverse, self.values[np.uint64(3 * row)])
        inner, place = self.values[np.uint64(3 * row + inwards)], np.uint64(row)
        self.inverse_pivot[place], self.outer[place], self.inner[place] = (
            own,
            outer * inverse,
            inner * own,
        )
        return own, inner

    @kernel
    def factor(self) -> None:
        values, last, middle = self.values, self.size - 1, self.size // 2
        low, high = (1 / values[0], values[1]), (1 / values[3 * last], values[3 * last - 1])
        self.inverse_pivot[0], self.inner[0] = low[0], low[0] * low[1]
        self.inverse_pivot[last], self.inner[last] = high[0], high[0] * high[1]
        for i in range(1, middle):
            low = self._eliminate(i, 1, low[0], low[1])
            if last - i > middle:
                high = self._eliminate(last - i, -1, high[0], high[1])
        # The middle row takes both ends.
        self.outer[middle], self.inner[middle] = (
            values[3 * middle - 1] * low[0],
            values[3 * middle + 1] * high[0],
        )
        self.inverse_pivot[middle] = 1 / (
            values[3 * middle] - self.outer[middle] * low[1] - self.inner[middle] * high[1]
        )

    @kernel
    def solve(self, right: Floats, x: Floats) -> None:
        last, middle = self.size - 1, self.size // 2
        low, high, outer, inner = 0.0, 0.0, self.outer, self.inner
        for i in range(middle):
            x[i] = low = multiply_add(-outer[i], low, right[i])
            if last - i > middle:
                j = np.uint64(last - i)
                x[j] = high = multiply_add(-outer[j], high, right[j])
        low = right[middle] - outer[middle] * low - inner[middle] * high
        x[middle] = low = high = low * self.inverse_pivot[middle]
        for step in range(1, middle + 1):
            k, j = np.uint64(middle - step), np.uint64(middle + step)
            x[k] = low = multiply_add(-inner[k], low, x[k] * self.inverse_pivot[k])
            if middle + step <= last:
                x[j] = high = multiply_add(-inner[j], high, x[j] * self.inverse_pivot[j])

    @kernel
    def solve_transposed(self, x: Floats) -> None:
        last, middle, outer, inner = self.size - 1, self.size // 2, self.outer, self.inner
        for i in range(middle):
            x[i + 1] -= inner[i] * x[i]
        for j in range(last, middle, -1):
            x[j - 1] -= inner[j] * x[j]
        for i in range(self.size):
            x[i] *= self.inverse_pivot[i]
        for i in range(middle, 0, -1):
            x[i - 1] -= outer[i] * x[i]
        for j in range(middle, last):
            x[j + 1] -= (inner[j] if j == middle else outer[j]) * x[j]


def column_lu(matrix: BlockMatrix, height: Floats) -> Preconditioner:
    return TridiagonalLU(matrix) if TridiagonalLU.fits(matrix) else ColumnLU(matrix, height)
