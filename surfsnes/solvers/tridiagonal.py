"""The LU of column_lu.py for one field or two at nodes that are in order. It is twice as fast."""

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.compiled import inlined, kernel, multiply_add
from surfsnes.solvers.matrix import BlockMatrix
from surfsnes.solvers.shell import Preconditioner

# A 2 × 2 block, row by row.
Square = tuple[float, float, float, float]
Pair = tuple[float, float]
_ONE = np.uint64(1)


def is_tridiagonal(matrix: BlockMatrix) -> bool:
    """With every block, and at least four nodes."""
    width, size = matrix.width, len(matrix.own.start) - 1
    band = width * (np.arange(size)[:, None] // width - 1) + np.arange(3 * width)
    return size >= 4 * width and np.array_equal(
        matrix.own.column, band[(band >= 0) & (band < size)]
    )


class TridiagonalLU(Preconditioner):
    """For one field."""

    values: Floats
    inverse_pivot: Floats
    # For each row: its entry towards its own end over that one's pivot, and the other over its own.
    outer: Floats
    inner: Floats

    def __init__(self, matrix: BlockMatrix) -> None:
        self.values, self.size = matrix.own.values, len(matrix.own.start) - 1
        self.inverse_pivot, self.outer, self.inner = np.zeros((3, self.size))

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


class PairLU(Preconditioner):
    """The same with 2 × 2 blocks, but its `outer` is as the matrix has it."""

    values: Floats
    inverse_pivot: Vectors
    outer: Vectors
    inner: Vectors

    def __init__(self, matrix: BlockMatrix) -> None:
        self.values, self.size = matrix.own.values, len(matrix.own.start) - 1
        self.inverse_pivot, self.outer, self.inner = np.zeros((3, self.size // 2, 4))

    @inlined
    def _block(self, node: int, side: int) -> Square:
        """The end nodes' rows are shorter."""
        is_first, is_end = node == 0, (node == 0) | (2 * node + 2 == self.size)
        first, values = np.uint64(12 * node - 2 + 2 * is_first + 2 * side), self.values
        second = first + np.uint64(6 - 2 * is_end)
        return values[first], values[first + _ONE], values[second], values[second + _ONE]

    @inlined
    def _eliminate(self, node: int, inwards: int, last: Square) -> Square:
        """Given the last node's `inner`. Returns its own."""
        outer = self._block(node, -inwards)
        _put(self.outer, node, outer)
        return self._pivot(node, inwards, _less(self._block(node, 0), _times(outer, last)))

    @inlined
    def _pivot(self, node: int, inwards: int, pivot: Square) -> Square:
        inverse = _inverse(pivot)
        inner = _times(inverse, self._block(node, inwards))
        _put(self.inverse_pivot, node, inverse)
        _put(self.inner, node, inner)
        return inner

    @kernel
    def factor(self) -> None:
        last, middle = len(self.inner) - 1, len(self.inner) // 2
        low, high = (
            self._pivot(0, 1, self._block(0, 0)),
            self._pivot(last, -1, self._block(last, 0)),
        )
        for i in range(1, middle):
            low = self._eliminate(i, 1, low)
            if last - i > middle:
                high = self._eliminate(last - i, -1, high)
        below, above = self._block(middle, -1), self._block(middle, 1)
        pivot = _less(_less(self._block(middle, 0), _times(below, low)), _times(above, high))
        _put(self.outer, middle, below)
        _put(self.inner, middle, above)
        _put(self.inverse_pivot, middle, _inverse(pivot))

    @inlined
    def _forward(self, node: int, right: Pair, last: Pair, x: Floats) -> Pair:
        rest = _applied(self.outer, node, last)
        own = _applied(self.inverse_pivot, node, (right[0] - rest[0], right[1] - rest[1]))
        x[np.uint64(2 * node)], x[np.uint64(2 * node + 1)] = own
        return own

    @inlined
    def _backward(self, node: int, last: Pair, x: Floats) -> Pair:
        rest, own = _applied(self.inner, node, last), _pair(x, node)
        own = x[np.uint64(2 * node)], x[np.uint64(2 * node + 1)] = (
            own[0] - rest[0],
            own[1] - rest[1],
        )
        return own

    @kernel
    def solve(self, right: Floats, x: Floats) -> None:
        last, middle, low, high = len(self.inner) - 1, len(self.inner) // 2, (0.0, 0.0), (0.0, 0.0)
        for i in range(middle):
            low = self._forward(i, _pair(right, i), low, x)
            if last - i > middle:
                high = self._forward(last - i, _pair(right, last - i), high, x)
        given, rest = _pair(right, middle), _applied(self.inner, middle, high)
        low = high = self._forward(middle, (given[0] - rest[0], given[1] - rest[1]), low, x)
        for step in range(1, middle + 1):
            low = self._backward(middle - step, low, x)
            if middle + step <= last:
                high = self._backward(middle + step, high, x)

    @kernel
    def solve_transposed(self, x: Floats) -> None:
        last, middle = len(self.inner) - 1, len(self.inner) // 2
        for i in range(middle):
            _take(self.inner[i], _pair(x, i), x[2 * i + 2 :])
        for i in range(last, middle, -1):
            _take(self.inner[i], _pair(x, i), x[2 * i - 2 :])
        for turn in range(last + 1):  # From the middle down, and then up.
            i = middle - turn if turn <= middle else turn
            own, x[2 * i], x[2 * i + 1] = _pair(x, i), 0.0, 0.0
            _take(self.inverse_pivot[i], (-own[0], -own[1]), x[2 * i :])
            if 0 < i <= middle:
                _take(self.outer[i], _pair(x, i), x[2 * i - 2 :])
            if middle <= i < last:
                _take(self.inner[i] if i == middle else self.outer[i], _pair(x, i), x[2 * i + 2 :])


@inlined
def _take(block: Floats, v: Pair, x: Floats) -> None:
    """The block's transpose times v, from the first two of x."""
    x[0] -= _dot(block[0], block[2], v[0], v[1])
    x[1] -= _dot(block[1], block[3], v[0], v[1])


@inlined
def _pair(values: Floats, node: int) -> Pair:
    return values[np.uint64(2 * node)], values[np.uint64(2 * node + 1)]


@inlined
def _put(rows: Vectors, node: int, block: Square) -> None:
    i = np.uint64(node)
    rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3] = block


@inlined
def _applied(rows: Vectors, node: int, v: Pair) -> Pair:
    i = np.uint64(node)
    return _dot(rows[i, 0], rows[i, 1], v[0], v[1]), _dot(rows[i, 2], rows[i, 3], v[0], v[1])


@inlined
def _dot(a: float, b: float, x: float, y: float) -> float:
    return multiply_add(a, x, b * y)


@inlined
def _times(a: Square, b: Square) -> Square:
    top = _dot(a[0], a[1], b[0], b[2]), _dot(a[0], a[1], b[1], b[3])
    return top[0], top[1], _dot(a[2], a[3], b[0], b[2]), _dot(a[2], a[3], b[1], b[3])


@inlined
def _less(a: Square, b: Square) -> Square:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]


@inlined
def _inverse(a: Square) -> Square:
    factor = 1 / _dot(a[0], -a[1], a[3], a[2])
    return factor * a[3], -factor * a[1], -factor * a[2], factor * a[0]
