"""∇ and −Ks ∇ on the edges of finite elements, as means over the cells around each edge."""

from typing import Any

import numpy as np

from surfsnes.arrays import Array, Floats, IndexRows, Indices, Vectors, Words, indices
from surfsnes.compiled import Record, inlined, kernel
from surfsnes.compiled.vectors import Vector, dot, scaled
from surfsnes.discretization.connections import NEGLIGIBLE, Stencil


class EdgeMeans(Record):
    """Weighted sums for some connections. Each has a row, with room for so many nodes."""

    dimension: int
    weight: Floats
    count: Indices
    node: IndexRows
    # For each node of a row, the components of ∇ and then those of −Ks ∇.
    sums: Vectors

    def __init__(self, connections: int, room: int, dimension: int) -> None:
        self.dimension, self.weight = dimension, np.zeros(connections)
        self.count = np.zeros(connections, np.int32)
        self.node = np.zeros((connections, room), np.int32)
        self.sums = np.zeros((connections, room * 2 * dimension))

    def add(self, link: Array, weight: Array, nodes: Array, gradient: Array, ks: Array) -> bool:
        """Add a batch of cells, and say whether there was room.

        `link` and `weight` are (cells, edges), and `gradient` is (cells, edges, axis, corners).
        If all cells are alike, `gradient` and `ks` may have one row.
        """
        gradient, ks = (np.ascontiguousarray(x).reshape(len(x), -1) for x in (gradient, ks))
        weight = np.ascontiguousarray(weight)
        return _add(self, indices(link), weight, indices(nodes), gradient, ks)

    def stencils(self, normal: Vectors, distance: Floats) -> tuple[Stencil, Stencil]:
        """The part of ∇ across each connection, and −Ks ∇. Their arrays have room to spare."""
        size = self.dimension * int(self.count.sum())
        skew, velocity = (
            Stencil(
                start=np.zeros(len(distance) + 1, np.int32),
                node=np.empty(size, np.int32),
                axis=np.empty(size, np.int8),
                weight=np.empty(size),
            )
            for _ in range(2)
        )
        _fill(self, normal, distance, skew, velocity)
        return skew, velocity


class GrowingStencil:
    """Its arrays grow in place: joining the parts at the end would need twice the memory."""

    def __init__(self) -> None:
        self._starts = [indices([0])]
        self._arrays = {"node": indices([]), "axis": np.empty(0, np.int8), "weight": np.empty(0)}

    def append(self, part: Stencil) -> None:
        size, added = int(self._starts[-1][-1]), int(part.start[-1])
        self._starts.append(size + part.start[1:])
        for name, array in self._arrays.items():
            array.resize(size + added, refcheck=False)
            array[size:] = getattr(part, name)[:added]

    def finished(self) -> Stencil:
        return Stencil(start=np.concatenate(self._starts), **self._arrays)


@kernel
def mark_surroundings(
    corners: IndexRows, node: Indices, points: Vectors, ks: Words, marks: Words
) -> None:
    """A hash for each store, of its cells: their Ks, and their corners' numbers and places as seen
    from one of them. The places are rounded to about eleven digits of the cell's size."""
    for cell in range(len(corners)):
        first, size, mark = corners[cell, 0], 0.0, np.uint64(1)
        for bits in ks[min(cell, len(ks) - 1)]:
            mark = _mixed(mark, bits)
        for store in corners[cell]:
            for axis in range(points.shape[1]):
                size = max(size, abs(points[node[store], axis] - points[node[first], axis]))
        exponent = np.float64(1.1 * size).view(np.int64) >> 52
        factor = 2.0**36 / np.int64(exponent << 52).view(np.float64)
        for store in corners[cell]:
            mark = _mixed(_mixed(mark, store - first), node[store] - node[first] + (exponent << 40))
            for axis in range(points.shape[1]):
                offset = points[node[store], axis] - points[node[first], axis]
                mark = _mixed(mark, int(factor * offset + 2.0**38 + 0.5))
        for corner in range(corners.shape[1]):
            marks[corners[cell, corner], 0] += _mixed(_mixed(mark, corner), 0)


@inlined
def _mixed(mark: Any, number: int) -> Any:
    mark = (mark ^ np.uint64(number)) * np.uint64(0x5851F42D4C957F2D)
    return mark ^ (mark >> np.uint64(29))


@kernel
def _add(
    means: EdgeMeans,
    link: IndexRows,
    weight: Vectors,
    nodes: IndexRows,
    gradients: Vectors,
    tensors: Vectors,
) -> bool:
    d, corners = means.dimension, nodes.shape[1]
    for cell in range(len(link)):
        gradient = gradients[min(cell, len(gradients) - 1)]
        ks = tensors[min(cell, len(tensors) - 1)]
        x, y, z = (
            _three(ks, 0, 1, d),
            _three(ks, d * (d > 1), 1, d),
            _three(ks, 2 * d * (d > 2), 1, d),
        )
        for edge, row in enumerate(link[cell]):
            share = weight[cell, edge]
            means.weight[row] += share
            for corner in range(corners if share else 0):
                part = scaled(share, _three(gradient, edge * d * corners + corner, corners, d))
                if dot(part, part) == 0:
                    continue
                place = _place(means, row, nodes[cell, corner])
                if place < 0:
                    return False
                _add_three(means.sums[row], 2 * d * place, d, part)
                velocity = -dot(x, part), -dot(y, part), -dot(z, part)
                _add_three(means.sums[row], 2 * d * place + d, d, velocity)
    return True


@inlined
def _three(values: Floats, first: int, step: int, count: int) -> Vector:
    second, third = np.uint64(first + step * (count > 1)), np.uint64(first + 2 * step * (count > 2))
    return values[np.uint64(first)], values[second] * (count > 1), values[third] * (count > 2)


@inlined
def _add_three(sums: Floats, first: int, count: int, vector: Vector) -> None:
    for axis in range(3):
        if axis < count:
            sums[np.uint64(first + axis)] += vector[axis]


@inlined
def _place(means: EdgeMeans, row: int, node: int) -> int:
    """Of a node in a row, which it joins if it is new there; −1 if the row is full."""
    count = means.count[row] + 0  # Signed, like the −1.
    for place in range(count):
        if means.node[row, place] == node:
            return place
    if count == means.node.shape[1]:
        return -1
    means.node[row, count], means.count[row] = node, count + 1
    return count


@kernel
def _fill(
    means: EdgeMeans, normal: Vectors, distance: Floats, skew: Stencil, velocity: Stencil
) -> None:
    d = means.dimension
    for row in range(len(distance)):
        skew.start[row + 1], velocity.start[row + 1] = skew.start[row], velocity.start[row]
        sums, weight, fastest = means.sums[row], means.weight[row], 0.0
        for place in range(means.count[row]):
            for axis in range(d):
                fastest = max(fastest, abs(sums[2 * d * place + d + axis]) / weight)
        for place in range(means.count[row]):
            node, first, along = means.node[row, place], 2 * d * place, 0.0
            for axis in range(d):
                along += normal[row, axis] * sums[first + axis]
            for axis in range(d):
                across = (sums[first + axis] - normal[row, axis] * along) / weight
                _append(skew, row, node, axis, across, 1 / distance[row])
                _append(velocity, row, node, axis, sums[first + d + axis] / weight, fastest)


@inlined
def _append(stencil: Stencil, row: int, node: int, axis: int, weight: float, scale: float) -> None:
    if abs(weight) > NEGLIGIBLE * scale:
        i = stencil.start[row + 1]
        stencil.node[i], stencil.axis[i], stencil.weight[i] = node, axis, weight
        stencil.start[row + 1] = i + 1
