"""Uniform refinement of each rank's part, by DMPlex's rule for each simplex factor."""

from dataclasses import replace
from functools import cache, reduce

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array, indices
from surfsnes.mesh.cells import MAX_CORNERS, CellType
from surfsnes.mesh.mesh import Mesh, joined, row_numbers
from surfsnes.parallel import Comm, fetch


def refine(mesh: Mesh, levels: int, comm: Comm) -> Mesh:
    if levels == 0:
        return mesh
    for _ in range(levels if len(mesh.cells) else 0):
        mesh = _halved(mesh)
        mesh = mesh.part(np.flatnonzero(mesh.cells_touching(mesh.owned)))
    return replace(mesh, point_ids=_point_ids(mesh, comm))


@cache
def _simplex_children(dimension: int) -> Array:
    """DMPlex's refinement of a simplex, as weights: (children, their corners, its corners)."""
    corners = np.vstack([np.zeros(dimension), np.eye(dimension)])
    cell = np.arange(dimension + 1, dtype=PETSc.IntType)[None]
    coarse = PETSc.DMPlex().createFromCellList(dimension, cell, corners, comm=PETSc.COMM_SELF)
    coarse.setRefinementUniform(True)
    fine = coarse.refine()
    first, last = fine.getDepthStratum(0)
    points = fine.getCoordinatesLocal().array.reshape(-1, dimension)
    closures = [fine.getTransitiveClosure(child)[0] for child in range(*fine.getHeightStratum(0))]
    children = np.array([points[c[(first <= c) & (c < last)] - first] for c in closures])
    fine.destroy()
    coarse.destroy()
    return np.concatenate([1 - children.sum(axis=2, keepdims=True), children], axis=2)


def _child_weights(kind: CellType) -> Array:
    """(children, their corners, the parent's corners)."""
    return reduce(np.kron, [_simplex_children(factor) for factor in reversed(kind.factors)])


def _halved(mesh: Mesh) -> Mesh:
    children = 2**mesh.dimension
    names, point_data = [], []
    data = np.column_stack([mesh.points, *mesh.point_fields.values()])
    slots = np.empty((len(mesh.cells), children, mesh.cells.shape[1]), np.int64)
    face_tables = np.zeros((MAX_CORNERS + 1, 256, children), np.uint8)
    count = 0
    for kind, cells, vertices in mesh.batches(size=len(mesh.cells)):
        weights = _child_weights(kind)
        face_tables[kind.corners] = _face_table(kind, weights)
        for point in np.unique(weights.reshape(-1, kind.corners), axis=0):
            support = vertices[:, point > 0]
            # A new point is named by a diagonal of the edge, face or cell that it halves.
            rows, lowest = np.arange(len(cells)), support.argmin(axis=1)
            names.append(np.column_stack([support[rows, lowest], support[rows, -1 - lowest]]))
            point_data.append(data[support].mean(axis=1))
            for child, corner in np.argwhere((weights == point).all(axis=2)):
                slots[cells, child, corner] = count + rows
            count += len(cells)
        slots[cells, :, kind.corners :] = slots[cells, :, :1]
    numbers, first = row_numbers(joined(names))
    columns = joined(point_data)[first]
    fine = mesh.with_cell_data_of(np.arange(len(mesh.cells)).repeat(children))

    def inherited(bits: Array) -> Array:
        return face_tables[mesh.corner_counts, bits].ravel()

    return replace(
        fine,
        points=columns[:, : mesh.dimension],
        point_ids=first,
        point_fields=dict(zip(mesh.point_fields, columns.T[mesh.dimension :], strict=True)),
        cells=indices(numbers[slots]).reshape(len(fine.cell_ids), -1),
        cell_ids=(children * mesh.cell_ids[:, None] + np.arange(children)).ravel(),
        exterior=inherited(mesh.exterior),
        sides={name: inherited(bits) for name, bits in mesh.sides.items()},
    )


def _face_table(kind: CellType, weights: Array) -> Array:
    """For each set of the parent's faces, the faces of each child that lie in them."""
    table = np.zeros((256, len(weights)), np.uint8)
    for bit, face in enumerate(kind.faces):
        in_face = weights[:, :, face].sum(axis=2) > 0.999
        table[np.arange(256) >> bit & 1 == 1] |= kind.faces_within(in_face)
    return table


def _point_ids(mesh: Mesh, comm: Comm) -> Array:
    """A point takes its id from its first cell. At the rim, that cell may be on another rank."""
    cells, corners = mesh.first_corners()
    ids = mesh.cell_ids[cells] * MAX_CORNERS + corners
    shared = mesh.owned & mesh.cells_touching(~mesh.owned)
    shared_corners = mesh.cell_ids[shared, None] * MAX_CORNERS + np.arange(mesh.cells.shape[1])
    rim = ~mesh.points_of(mesh.owned)
    ids[rim] = fetch(comm, shared_corners.ravel(), ids[mesh.cells[shared]].ravel(), ids[rim])
    return ids
