"""Modified ILU(0) of a box's seven-point blocks, kept by diagonals: M = D (I + L) (I + U).

No two neighbours of such a node are neighbours, so elimination changes only the pivots. The sweeps
read no indices, and L and U are in single precision, which only the counts could feel.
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
# This share of the dropped fill goes to its column's pivot, so that M nearly conserves mass as the
# matrix does (Gustafsson 1978). That saves a third of the iterations.
MODIFIED = 0.95


@inlined
def single(value: float) -> float:
    return either(abs(value) < SMALLEST, 0.0, min(max(value, -LARGEST), LARGEST))


class Brick(Record):
    """A rank's own nodes, if they are numbered along three axes."""

    size: int
    # How far apart in that order the neighbours along each axis are. The first is 1.
    strides: Indices
    # For each node, bits 0 to 2 mark its earlier neighbours, and bits 3 to 5 its later ones.
    sides: Bytes

    @classmethod
    def of(cls, pattern: Pattern, owned: int) -> "Brick | None":
        first = pattern.column[1 : pattern.start[1]] if owned else indices([])
        strides = first[first < owned]
        if len(strides) != 3 or strides[0] != 1:
            return None
        brick = cls(size=owned, strides=indices(strides), sides=np.zeros(owned, np.int8))
        return brick if _mark_sides(brick, pattern) else None


@kernel
def _mark_sides(brick: Brick, pattern: Pattern) -> bool:
    """Says whether every neighbour lies along an axis."""
    for node in range(brick.size):
        for e in range(pattern.start[node], pattern.start[node + 1]):
            offset, side = np.int64(pattern.column[e]) - node, 0
            for axis in range(3):
                if abs(offset) == brick.strides[axis]:
                    side = 1 << (axis if offset < 0 else 3 + axis)
            if offset and not side and pattern.column[e] < brick.size:
                return False
            brick.sides[node] |= side if pattern.column[e] < brick.size else 0
    return True


class _Diagonals(Record):
    """The entries of one block off its diagonal: three for each node, by axis."""

    brick: Brick
    lower: Singles
    upper: Singles
    # The block's array, where each diagonal entry lies in it, and how far the next is from it.
    values: Floats
    centre: Indices
    step: int

    def __init__(self, brick: Brick, matrix: BlockMatrix, pair: tuple[int, int]) -> None:
        self.brick, block = brick, matrix.blocks[pair]
        self.values, self.centre = block.values, block.diagonal
        self.step = sum(row == pair[0] for row, _ in matrix.blocks)
        self.lower, self.upper = np.zeros((2, 3 * brick.size), np.float32)

    @inlined
    def read(self, node: int, factor: float) -> None:
        sides, before = self.brick.sides[node], np.int64(self.centre[node])
        after = before
        for axis in range(3):
            if sides >> axis & 1:
                before -= self.step
                self.lower[3 * node + axis] = single(factor * self.values[before])
            if sides >> (3 + axis) & 1:
                after += self.step
                self.upper[3 * node + axis] = single(factor * self.values[after])


@inlined
def _less_far(value: float, entries: Singles, node: Any, second: float, third: float) -> float:
    """Less the terms of the second and third axes, for which a sweep need not wait."""
    value = multiply_add(-entries[3 * node + 2], third, value)
    return multiply_add(-entries[3 * node + 1], second, value)


class FieldLU(Record):
    """The factors of one field's block. In a vector, its entries are every `width`-th."""

    size: int
    width: int
    first: int
    factors: _Diagonals
    inverse_pivot: Floats
    # The last solution, between margins of 0 that are as long as the longest stride.
    work: Floats
    margin: int

    def __init__(self, brick: Brick, matrix: BlockMatrix, first: int) -> None:
        self.size, self.width, self.first = brick.size, matrix.width, first
        field = list(matrix.patterns)[first]
        self.factors = _Diagonals(brick, matrix, (field, field))
        self.margin = int(brick.strides[2])
        self.inverse_pivot, self.work = np.zeros(self.size), np.zeros(self.size + 2 * self.margin)

    @kernel
    def factor(self) -> None:
        factors, strides, inverse = self.factors, self.factors.brick.strides, self.inverse_pivot
        lower, upper = factors.lower, factors.upper
        # Each column's sum below the diagonal.
        below = self.work[self.margin :]
        fill(self.work, 0.0)
        for node in range(self.size):
            inverse[node] = diagonal = factors.values[factors.centre[node]]
            factors.read(node, 1 / diagonal)
            for axis in range(3):
                if factors.brick.sides[node] >> axis & 1:
                    below[node - strides[axis]] += diagonal * lower[3 * node + axis]
        for node in range(self.size):
            pivot = diagonal = inverse[node]
            dropped = 0.0
            for axis in range(2, -1, -1):
                if factors.brick.sides[node] >> axis & 1:
                    earlier, entry = node - strides[axis], diagonal * lower[3 * node + axis]
                    pivot -= entry * upper[3 * earlier + axis]
                    dropped += (below[earlier] - entry) * upper[3 * earlier + axis]
            pivot -= MODIFIED * dropped if 0 < dropped < pivot else 0.0
            inverse[node] = 1 / pivot
            for e in range(3 * node, 3 * node + 3):
                lower[e] = single(diagonal * inverse[node] * lower[e])
                upper[e] = single(diagonal * inverse[node] * upper[e])

    @kernel
    def solve(self, right: Floats, x: Floats) -> None:
        """They may be the same array."""
        lower, upper, inverse = self.factors.lower, self.factors.upper, self.inverse_pivot
        stride, margin, width = self.factors.brick.strides[1], self.margin, self.width
        own, given, found = self.work[margin:], right[self.first :], x[self.first :]
        second, third, last = self.work[margin - stride :], self.work, 0.0
        for node in range(self.size):
            value = inverse[node] * given[width * node]
            value = _less_far(value, lower, node, second[node], third[node])
            own[node] = last = multiply_add(-lower[3 * node], last, value)
        second, third, last = own[stride:], own[margin:], 0.0
        for node in range(self.size - 1, -1, -1):
            value = _less_far(own[node], upper, node, second[node], third[node])
            found[width * node] = own[node] = last = multiply_add(-upper[3 * node], last, value)

    @kernel
    def solve_transposed(self, x: Floats) -> None:
        factors, own, width = self.factors, x[self.first :], self.width
        for node in range(self.size):
            _spread(factors.brick, factors.upper, node, 1, own[width * node], own, width)
        for node in range(self.size - 1, -1, -1):
            _spread(factors.brick, factors.lower, node, -1, own[width * node], own, width)
            own[width * node] *= self.inverse_pivot[node]


@inlined
def _spread(
    brick: Brick, entries: Singles, node: int, way: int, value: float, x: Floats, width: int
) -> None:
    """Subtract a row's entries times the value from the later neighbours, or the earlier ones."""
    for axis in range(3):
        if brick.sides[node] >> (axis + 3 * (way > 0)) & 1:
            x[width * (node + way * brick.strides[axis])] -= entries[3 * node + axis] * value


class BoxLU(Preconditioner):
    """For one field; or for the head and then one field that depends on it, by Gauss–Seidel."""

    head: FieldLU
    second: FieldLU
    by_head: _Diagonals
    by_own_head: Floats
    is_coupled: bool

    def __init__(self, brick: Brick, matrix: BlockMatrix) -> None:
        self.size, self.is_coupled = matrix.width * brick.size, matrix.width == 2
        self.head = self.second = FieldLU(brick, matrix, 0)
        self.by_head = self.head.factors
        if self.is_coupled:
            head, other = matrix.patterns
            self.second = FieldLU(brick, matrix, 1)
            self.by_head = _Diagonals(brick, matrix, (other, head))
            self.by_own_head = np.zeros(brick.size)

    @kernel
    def factor(self) -> None:
        self.head.factor()
        if self.is_coupled:
            self.second.factor()
            for node in range(self.head.size):
                self.by_head.read(node, 1.0)
                self.by_own_head[node] = self.by_head.values[self.by_head.centre[node]]

    @kernel
    def solve(self, right: Floats, x: Floats) -> None:
        self.head.solve(right, x)
        if not self.is_coupled:
            return
        lower, upper, margin = self.by_head.lower, self.by_head.upper, self.head.margin
        stride, heads = self.by_head.brick.strides[1], self.head.work
        own, before, after = heads[margin:], heads[margin - 1 :], heads[margin + 1 :]
        front, back, above = heads[margin - stride :], heads[margin + stride :], heads[2 * margin :]
        for node in range(self.head.size):
            value = right[2 * node + 1] - self.by_own_head[node] * own[node]
            value = _less_far(value, lower, node, front[node], heads[node])
            value = _less_far(value, upper, node, back[node], above[node])
            x[2 * node + 1] = value - lower[3 * node] * before[node] - upper[3 * node] * after[node]
        self.second.solve(x, x)

    @kernel
    def solve_transposed(self, x: Floats) -> None:
        if self.is_coupled:
            block = self.by_head
            self.second.solve_transposed(x)
            for node in range(self.head.size):
                value = x[2 * node + 1]
                x[2 * node] -= self.by_own_head[node] * value
                _spread(block.brick, block.lower, node, -1, value, x, 2)
                _spread(block.brick, block.upper, node, 1, value, x, 2)
        self.head.solve_transposed(x)
