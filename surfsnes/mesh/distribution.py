"""Distributing rank 0's mesh. DMPlex moves the cells, coordinates, labels and fields."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array, indices
from surfsnes.mesh import plex
from surfsnes.mesh.cells import cell_type
from surfsnes.mesh.mesh import Mesh
from surfsnes.mesh.partition import origins_of, partition
from surfsnes.parallel import Comm


class Outline(NamedTuple):
    """All that the other ranks are told of the mesh."""

    dimension: int
    most_corners: int
    sides: list[str]
    regions: list[str]
    cell_fields: list[str]
    point_fields: list[str]

    @classmethod
    def of(cls, mesh: Mesh) -> "Outline":
        named = mesh.sides, mesh.regions, mesh.cell_fields, mesh.point_fields
        return cls(mesh.dimension, mesh.cells.shape[1], *map(list, named))

    def empty_mesh(self) -> Mesh:
        return Mesh(
            points=np.empty((0, self.dimension)),
            point_ids=np.empty(0, np.int64),
            cells=np.empty((0, self.most_corners), np.int32),
            corner_counts=np.empty(0, np.uint8),
            cell_ids=np.empty(0, np.int64),
            owned=np.empty(0, bool),
            exterior=np.empty(0, np.uint8),
            sides={name: np.empty(0, np.uint8) for name in self.sides},
            regions={name: np.empty(0, bool) for name in self.regions},
            cell_fields={name: np.empty(0) for name in self.cell_fields},
            point_fields={name: np.empty(0) for name in self.point_fields},
        )


def distribute(whole: Mesh | None, comm: Comm) -> Mesh:
    """This rank's cells with a layer of ghosts, in the order that they have in the whole."""
    if whole and comm.size == 1:
        return whole
    outline: Outline = comm.bcast(whole and Outline.of(whole))
    source = whole or outline.empty_mesh()
    ranks = partition(source, comm)
    dm = plex.plex_of(source, comm)
    partitioner = dm.getPartitioner()
    partitioner.setType("shell")
    sizes, order = np.bincount(ranks, minlength=comm.size), np.argsort(ranks, kind="stable")
    partitioner.setShellPartition(comm.size, plex.petsc_indices(sizes), plex.petsc_indices(order))
    migration = dm.distribute(overlap=1)
    of_cells = [source.cell_ids, *source.cell_fields.values()]
    of_points = [source.point_ids, *source.point_fields.values()]
    mesh = _read_back(
        dm,
        outline,
        _migrated(dm, migration, 0, of_cells),
        _migrated(dm, migration, len(source.cells), of_points),
    )
    origins = origins_of(migration)
    migration.destroy()
    dm.destroy()
    return _sorted(mesh, *map(np.argsort, np.split(origins, [len(mesh.cells)])))


def _migrated(dm: PETSc.DMPlex, migration: PETSc.SF, first: int, columns: list[Array]) -> Array:
    """These values of the points from the first on, at the points that this rank has got."""
    rows = np.column_stack(columns).astype(float)
    section = plex.section_of(first, np.full(len(rows), len(columns)), dm.comm)
    values = PETSc.Vec().createWithArray(rows, (rows.size, None), comm=dm.comm)
    new_section, new_values = dm.distributeField(migration, section, values)
    result = new_values.array_r.reshape(-1, len(columns)).T.copy()
    for petsc_object in (section, values, new_section, new_values):
        petsc_object.destroy()
    return result


def _read_back(dm: PETSc.DMPlex, outline: Outline, of_cells: Array, of_points: Array) -> Mesh:
    count = of_cells.shape[1]
    sizes = np.fromiter(map(dm.getConeSize, range(count)), np.uint8, count)
    cells = np.empty((count, outline.most_corners), np.int32)
    for size in np.unique(sizes).tolist():
        alike = np.flatnonzero(sizes == size)
        cones = np.fromiter(map(dm.getCone, alike.tolist()), (np.int64, size), len(alike))
        corners = cones[:, np.argsort(cell_type(outline.dimension, size).plex_order)] - count
        cells[alike] = corners[:, :1]
        cells[alike, :size] = corners
    owned = np.ones(dm.getChart()[1], bool)
    owned[dm.getPointSF().getGraph()[1]] = False
    return Mesh(
        points=dm.getCoordinatesLocal().array_r.reshape(-1, outline.dimension).copy(),
        point_ids=of_points[0].astype(np.int64),
        cells=cells,
        corner_counts=sizes,
        cell_ids=of_cells[0].astype(np.int64),
        owned=owned[:count],
        exterior=plex.read_label(dm, plex.EXTERIOR, count),
        sides={name: plex.read_label(dm, plex.SIDE + name, count) for name in outline.sides},
        regions={n: plex.read_label(dm, plex.REGION + n, count) > 0 for n in outline.regions},
        cell_fields=dict(zip(outline.cell_fields, of_cells[1:], strict=True)),
        point_fields=dict(zip(outline.point_fields, of_points[1:], strict=True)),
    )


def _sorted(mesh: Mesh, cells: Array, points: Array) -> Mesh:
    result = mesh.with_cell_data_of(cells)
    result.cells = indices(np.argsort(points)[mesh.cells[cells]])
    result.points, result.point_ids = mesh.points[points], mesh.point_ids[points]
    result.point_fields = {name: values[points] for name, values in mesh.point_fields.items()}
    return result
