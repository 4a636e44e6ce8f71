"""The part of a mesh that one rank holds."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Array, indices
from surfsnes.errors import suggestion
from surfsnes.mesh.cells import MAX_CORNERS, CellType, cell_type

SIDES = {
    1: [("bottom", "top")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}
# The sides that any mesh has: its outer facets that face up, and down.
FACING = {"ground": 1, "underside": -1}
# Work on cells goes in batches of this many, so that temporary arrays stay small.
BATCH = 8192


@dataclass
class Remarks:
    """For the log: what was done to a mesh file, and what is doubtful in it."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Facets(NamedTuple):
    """Faces of one shape, each given by its cell and its number in that cell."""

    cell_type: CellType
    face: int
    cells: Array
    vertices: Array


@dataclass
class Mesh:
    """A rank's own cells, and the ghost cells that share a vertex with them.

    The ids are the same on any number of ranks. A set of facets is one byte per cell, with a bit
    for each of the cell's faces.
    """

    points: Array
    point_ids: Array
    cells: Array  # Short rows are padded with their first vertex.
    corner_counts: Array
    cell_ids: Array
    owned: Array
    exterior: Array
    sides: dict[str, Array] = field(default_factory=dict)
    regions: dict[str, Array] = field(default_factory=dict)
    cell_fields: dict[str, Array] = field(default_factory=dict)
    point_fields: dict[str, Array] = field(default_factory=dict)
    # If x is the radius about an axis, a tiny radius that stands for the axis itself.
    axis_radius: float = 0.0

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    def batches(
        self, among: Array | None = None, size: int = BATCH
    ) -> Iterator[tuple[CellType, Array, Array]]:
        """Cells of one type at a time: the type, their indices and their vertices."""
        for corners in np.flatnonzero(np.bincount(self.corner_counts)):
            alike = self.corner_counts == corners
            chosen = np.flatnonzero(alike if among is None else alike & among)
            for start in range(0, len(chosen), size):
                cells = chosen[start : start + size]
                yield cell_type(self.dimension, corners), cells, self.cells[cells, :corners]

    def by_type(self, cells: Array) -> Iterator[tuple[CellType, Array]]:
        """Each type among these cells, and which of them have it."""
        counts = self.corner_counts[cells]
        for corners in np.unique(counts):
            yield cell_type(self.dimension, corners), counts == corners

    def facets(self, bits: Array) -> Iterator[Facets]:
        for kind, cells, vertices in self.batches(bits != 0):
            for face, corners in enumerate(kind.faces):
                if (chosen := bits[cells] >> face & 1 == 1).any():
                    yield Facets(kind, face, cells[chosen], vertices[chosen][:, corners])

    def facets_within(self, marked_points: Array, among: Array | None = None) -> Array:
        bits = np.zeros(len(self.cells), np.uint8)
        for kind, cells, vertices in self.batches(among, size=len(self.cells)):
            bits[cells] = kind.faces_within(marked_points[vertices])
        return bits

    def cell_means(self, point_values: Array) -> Array:
        means = np.empty((len(self.cells), *point_values.shape[1:]))
        for kind, cells, vertices in self.batches():
            means[cells] = sum(point_values.take(corner, axis=0) for corner in vertices.T)
            means[cells] /= kind.corners
        return means

    @cached_property
    def centres(self) -> Array:
        return self.cell_means(self.points)

    def field_in_cells(self, name: str) -> Array:
        if name in self.cell_fields:
            return self.cell_fields[name]
        if name in self.point_fields:
            return self.cell_means(self.point_fields[name])
        known = suggestion(name, [*self.cell_fields, *self.point_fields])
        raise ValueError(f"the mesh has no field '{name}'{known}")

    def first_corners(self) -> tuple[Array, Array]:
        """For each point, the cell with the lowest id that touches it, and the corner there."""
        order = np.argsort(self.cell_ids)
        first = np.full(len(self.points), np.iinfo(np.int64).max)
        for corner, vertices in enumerate(self.cells[order].T):
            np.minimum.at(first, vertices, np.arange(len(order)) * MAX_CORNERS + corner)
        return order[first // MAX_CORNERS], first % MAX_CORNERS

    def points_of(self, marked_cells: Array) -> Array:
        marked = np.zeros(len(self.points), bool)
        marked[self.cells[marked_cells]] = True
        return marked

    def cells_touching(self, marked_cells: Array) -> Array:
        return self.points_of(marked_cells)[self.cells].any(axis=1)

    def part(self, cells: Array) -> "Mesh":
        """These cells alone, and the points they use."""
        used = self.points_of(cells)
        return replace(
            self.with_cell_data_of(cells),
            points=self.points[used],
            point_ids=self.point_ids[used],
            cells=indices((np.cumsum(used) - 1)[self.cells[cells]]),
            point_fields={name: values[used] for name, values in self.point_fields.items()},
        )

    def with_cell_data_of(self, cells: Array) -> "Mesh":
        def chosen(arrays: dict[str, Array]) -> dict[str, Array]:
            return {name: values[cells] for name, values in arrays.items()}

        return replace(
            self,
            corner_counts=self.corner_counts[cells],
            cell_ids=self.cell_ids[cells],
            owned=self.owned[cells],
            exterior=self.exterior[cells],
            sides=chosen(self.sides),
            regions=chosen(self.regions),
            cell_fields=chosen(self.cell_fields),
        )


def row_numbers(rows: Array) -> tuple[Array, Array]:
    """A number for each row that equal rows share, and the first row to have each number."""
    order = np.lexsort(rows.T[::-1]) if len(rows) else np.empty(0, int)
    ordered = rows[order]
    starts = np.ones(len(rows), bool)
    starts[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.empty(len(rows), np.int64)
    numbers[order] = np.cumsum(starts) - 1
    return numbers, order[starts]


def face_keys(vertices: Array) -> Array:
    """Rows that are equal for the same face, whatever its shape and the order of its vertices."""
    keys = np.full((len(vertices), 3), -1, np.int32)
    keys[:, : vertices.shape[1]] = np.sort(vertices, axis=1)[:, :3]
    return keys


def joined(parts: list[Array], dtype: type = np.int64, *shape: int) -> Array:
    """The parts end to end; a rank without cells has none."""
    return np.concatenate(parts) if parts else np.empty((0, *shape), dtype)
