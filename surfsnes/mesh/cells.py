"""Reference cells. Each is a product of simplices: a prism is a triangle times an interval."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from surfsnes.arrays import Array

MAX_CORNERS = 8


@dataclass(frozen=True)
class CellType:
    """Corners are numbered with the first factor's running fastest."""

    name: str
    factors: tuple[int, ...]
    # Takes meshio's order of the corners to ours, and back.
    meshio_order: tuple[int, ...]
    # Takes ours to that of DMPlex.
    plex_order: tuple[int, ...]

    @property
    def dimension(self) -> int:
        return sum(self.factors)

    @property
    def corners(self) -> int:
        return len(self.meshio_order)

    @cached_property
    def _digits(self) -> Array:
        """For each corner, which vertex it is of each factor."""
        sizes = [factor + 1 for factor in reversed(self.factors)]
        return np.array(list(np.ndindex(*sizes)), dtype=int)[:, ::-1]

    @cached_property
    def vertices(self) -> Array:
        return self._shrunk([1.0] * len(self.factors))

    @cached_property
    def gauss_points(self) -> Array:
        """Equally weighted, and exact for quadratics in each factor."""
        return self._shrunk([1 / math.sqrt(factor + 2) for factor in self.factors])

    @property
    def weight(self) -> float:
        """The reference volume per corner."""
        return 1 / math.prod(math.factorial(factor + 1) for factor in self.factors)

    @cached_property
    def faces(self) -> list[Array]:
        return [
            np.flatnonzero(self._digits[:, i] != vertex)
            for i, factor in enumerate(self.factors)
            for vertex in range(factor + 1)
        ]

    @cached_property
    def mirror_order(self) -> Array:
        """The order of the corners that turns the cell inside out."""
        first = self._digits[:, 0]
        return np.arange(self.corners) + (first == 0) - (first == 1)

    def face_type(self, face: int) -> "CellType":
        return cell_type(self.dimension - 1, len(self.faces[face]))

    def faces_within(self, marked_corners: Array) -> Array:
        """For each cell, one bit for each face whose corners are all marked."""
        patterns = np.arange(256)
        table = np.zeros(256, np.uint8)
        for bit, face in enumerate(self.faces):
            needed = (1 << face).sum()
            table[patterns & needed == needed] |= 1 << bit
        return table[np.packbits(marked_corners, axis=1, bitorder="little")[:, 0]]

    def shapes(self, points: Array) -> Array:
        """The shape functions at reference points: (points, corners)."""
        return reduce(np.multiply, self._factor_shapes(points), np.ones((len(points), 1)))

    def gradients(self, points: Array) -> Array:
        """Their gradients, (points, dimension, corners). They are linear along each axis."""
        here = self.shapes(points)
        result = np.empty((len(points), self.dimension, self.corners))
        for axis, step in enumerate(np.eye(self.dimension)):
            result[:, axis] = self.shapes(points + step) - here
        return result

    def _factor_shapes(self, points: Array) -> list[Array]:
        parts = np.split(points, np.cumsum(self.factors, dtype=int), axis=1)
        return [
            np.column_stack([1 - part.sum(axis=1), part])[:, digits]
            for part, digits in zip(parts, self._digits.T, strict=False)
        ]

    def _shrunk(self, scales: list[float]) -> Array:
        parts = [np.empty((self.corners, 0))]
        for factor, digits, scale in zip(self.factors, self._digits.T, scales, strict=True):
            simplex = np.vstack([np.zeros(factor), np.eye(factor)])
            parts.append(scale * simplex[digits] + (1 - scale) / (factor + 1))
        return np.hstack(parts)


CELL_TYPES = (
    CellType("vertex", (), (0,), (0,)),
    CellType("line", (1,), (0, 1), (0, 1)),
    CellType("triangle", (2,), (0, 1, 2), (0, 1, 2)),
    CellType("quad", (1, 1), (0, 1, 3, 2), (0, 1, 3, 2)),
    CellType("tetra", (3,), (0, 1, 2, 3), (1, 0, 2, 3)),
    CellType("wedge", (2, 1), (0, 1, 2, 3, 4, 5), (0, 2, 1, 3, 4, 5)),
    CellType("hexahedron", (1, 1, 1), (0, 1, 3, 2, 4, 5, 7, 6), (0, 2, 3, 1, 4, 5, 7, 6)),
)


def cell_type(dimension: int, corners: int) -> CellType:
    return next(t for t in CELL_TYPES if (t.dimension, t.corners) == (dimension, corners))
