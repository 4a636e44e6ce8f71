"""A rank's part of the mesh as a DMPlex, which lives as long as the run.

It holds cells and vertices only: faces and edges would take fifty times as long to build.
"""

from collections import deque
from collections.abc import Callable, Iterable
from itertools import repeat
from typing import Any, TypeVar

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array
from surfsnes.mesh.cells import MAX_CORNERS
from surfsnes.mesh.mesh import Mesh, Remarks
from surfsnes.parallel import Comm, fetch

Owned = TypeVar("Owned", bound=PETSc.Object)

EXTERIOR, SIDE, REGION = "exterior", "side ", "region "
# By dimension and cone size. PETSc's own guess would take a prism for the kind that fills a fault.
_Shape = PETSc.DM.PolytopeType
_SHAPES = np.full((4, MAX_CORNERS + 1), _Shape.SEGMENT)
_SHAPES[2, [3, 4]] = _Shape.TRIANGLE, _Shape.QUADRILATERAL
_SHAPES[3, [4, 6, 8]] = _Shape.TETRAHEDRON, _Shape.TRI_PRISM, _Shape.HEXAHEDRON


class Owner:
    """Of PETSc's objects. Left to the collector, ranks would destroy them out of step."""

    def __init__(self) -> None:
        self._owned: list[Any] = []

    def own(self, petsc_object: Owned) -> Owned:
        self._owned.append(petsc_object)
        return petsc_object

    def destroy(self) -> None:
        while self._owned:
            self._owned.pop().destroy()


class Plex:
    """Point i of the DM is the mesh's cell i, and the vertices follow in the mesh's order."""

    def __init__(self, mesh: Mesh, comm: Comm) -> None:
        self.mesh, self.comm, self.remarks = mesh, comm, Remarks()
        self.dm = plex_of(mesh, comm)
        self.dm.setName("mesh")
        # A vertex goes with the first cell that touches it, so its owner has all of those cells.
        self.owned_vertices = np.ones(len(mesh.points), bool)
        if comm.size > 1:
            self.owned_vertices = mesh.owned[mesh.first_corners()[0]]
            self._link_ghosts()

    def _link_ghosts(self) -> None:
        """Give the DM its star forest: each ghost point's rank and number at its owner."""
        mesh, comm = self.mesh, self.comm
        owned = np.concatenate([mesh.owned, self.owned_vertices])
        ids = np.concatenate([2 * mesh.cell_ids, 2 * mesh.point_ids + 1])
        rim = mesh.cells_touching(~mesh.owned)
        roots = np.flatnonzero(owned & np.concatenate([rim, mesh.points_of(rim)]))
        addresses = np.column_stack([np.full(len(roots), comm.rank), roots])
        leaves = np.flatnonzero(~owned)
        remote = fetch(comm, ids[roots], addresses, ids[leaves])
        forest = self.dm.getPointSF()
        forest.setGraph(len(owned), petsc_indices(leaves), petsc_indices(remote))
        self.dm.setPointSF(forest)

    def with_unknowns(self, section: PETSc.Section) -> PETSc.DMPlex:
        """A DM on this mesh with the unknowns that the section gives its points."""
        dm = self.dm.clone()
        dm.setName("mesh")
        # petsc4py 3.18 knows it by the shorter name only, and later ones by the longer.
        (getattr(dm, "setLocalSection", None) or dm.setSection)(section)
        return dm

    def destroy(self) -> None:
        self.dm.destroy()


def petsc_indices(values: Array) -> Array:
    return np.ascontiguousarray(values, PETSc.IntType)


def _for_each(setter: Callable[..., None], *arguments: Iterable[object]) -> None:
    """petsc4py sets one point per call; this is the quickest loop that Python has."""
    deque(map(setter, *arguments), maxlen=0)


def section_of(first_point: int, counts: Array, comm: Comm) -> PETSc.Section:
    section = PETSc.Section().create(comm)
    points = range(first_point, first_point + len(counts))
    section.setChart(points.start, points.stop)
    _for_each(section.setDof, points, counts.tolist())
    section.setUp()
    return section


def topology(
    dimension: int, sizes: Array, cones: Iterable[tuple[Array, Array]], vertices: int, comm: Comm
) -> PETSc.DMPlex:
    """`cones` gives batches of cells with their vertices, both numbered from 0."""
    dm = PETSc.DMPlex().create(comm)
    dm.setDimension(dimension)
    dm.setChart(0, len(sizes) + vertices)
    _for_each(dm.setConeSize, range(len(sizes)), sizes.tolist())
    dm.setUp()
    for cells, corners in cones:
        _for_each(dm.setCone, cells.tolist(), petsc_indices(corners + len(sizes)))
    dm.symmetrize()
    dm.stratify()
    shapes = np.concatenate([_SHAPES[dimension, sizes], np.full(vertices, _Shape.POINT)])
    _set_label(dm, "celltype", shapes, np.arange(len(shapes)))
    return dm


def plex_of(mesh: Mesh, comm: Comm) -> PETSc.DMPlex:
    """The mesh's cells, coordinates and labels. A side's label holds a bit for each face."""
    cones = ((cells, vertices[:, kind.plex_order]) for kind, cells, vertices in mesh.batches())
    dm = topology(mesh.dimension, mesh.corner_counts, cones, len(mesh.points), comm)
    _set_coordinates(dm, mesh)
    labels = {EXTERIOR: mesh.exterior}
    labels |= {SIDE + name: bits for name, bits in mesh.sides.items()}
    labels |= {REGION + name: members for name, members in mesh.regions.items()}
    for name, values in labels.items():
        _set_label(dm, name, values, np.flatnonzero(values))
    return dm


def _set_coordinates(dm: PETSc.DMPlex, mesh: Mesh) -> None:
    """The DM and the mesh share one array."""
    dimension = mesh.dimension
    vertices = range(len(mesh.cells), len(mesh.cells) + len(mesh.points))
    dm.setCoordinateDim(dimension)
    section = dm.getCoordinateSection()
    section.setNumFields(1)
    section.setFieldComponents(0, dimension)
    section.setChart(vertices.start, vertices.stop)
    _for_each(section.setDof, vertices, repeat(dimension))
    _for_each(section.setFieldDof, vertices, repeat(0), repeat(dimension))
    section.setUp()
    mesh.points = np.ascontiguousarray(mesh.points)
    coordinates = PETSc.Vec().createWithArray(mesh.points, bsize=dimension, comm=PETSc.COMM_SELF)
    dm.setCoordinatesLocal(coordinates)


def _set_label(dm: PETSc.DMPlex, name: str, values: Array, marked: Array) -> None:
    dm.createLabel(name)
    label, values = dm.getLabel(name), values[marked]
    for value in np.flatnonzero(np.bincount(values)).tolist():
        points = petsc_indices(marked[values == value])
        label.setStratumIS(value, PETSc.IS().createGeneral(points, comm=PETSc.COMM_SELF))


def read_label(dm: PETSc.DMPlex, name: str, cells: int) -> Array:
    values = np.zeros(cells, np.uint8)
    for value in dm.getLabelIdIS(name).getIndices():
        if dm.getStratumSize(name, value):
            values[dm.getStratumIS(name, value).getIndices()] = value
    return values
