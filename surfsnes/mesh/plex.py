"""What DMPlex decides: which rank gets which cells, and how a simplex is refined."""

from functools import cache

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array
from surfsnes.mesh.mesh import Mesh
from surfsnes.parallel import Comm


def distribute(whole: Mesh | None, comm: Comm, *, bricks: bool = False) -> tuple[Array, Array]:
    """The cells of rank 0's mesh that this rank gets, and which of them are its own.

    Cells come with a layer of ghosts; `bricks` go at most one to a rank, and without.
    Coordinate bisection is the default because every PETSc has it and it is quick;
    -petscpartitioner_type ptscotch or parmetis selects a graph partitioner.
    """
    dimension, count = comm.bcast(whole and (whole.dimension, len(whole.cells)))
    plex = _topology(whole, dimension, comm)
    partitioner = plex.getPartitioner()
    partitioner.setType("shell")
    centres = whole.centres if whole else np.empty((0, dimension))
    parts = _bisect(centres, np.arange(len(centres)), comm.size)
    sizes = [len(part) for part in parts]
    partitioner.setShellPartition(comm.size, sizes, np.concatenate(parts).astype(PETSc.IntType))
    if not bricks and PETSc.Options().hasName("petscpartitioner_type"):
        partitioner.setFromOptions()
    migration = plex.distribute(overlap=0 if bricks else 1)
    _, local, remote = migration.getGraph()
    origins = np.empty(len(local), np.int64)
    origins[local] = np.reshape(remote, (-1, 2))[:, 1]
    owned = np.ones(len(origins), bool)
    owned[plex.getPointSF().getGraph()[1]] = False
    migration.destroy()
    plex.destroy()
    cells = np.flatnonzero(origins < count)
    cells = cells[np.argsort(origins[cells])]
    return origins[cells], owned[cells]


def _topology(whole: Mesh | None, dimension: int, comm: Comm) -> PETSc.DMPlex:
    """Cells and vertices only: faces and edges would take fifty times as long to build."""
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(dimension)
    counts = whole.corner_counts.tolist() if whole else []
    plex.setChart(0, len(counts) + len(whole.points) if whole else 0)
    for cell, corners in enumerate(counts):
        plex.setConeSize(cell, corners)
    plex.setUp()
    if whole:
        cones = (whole.cells + len(counts)).astype(PETSc.IntType)
        for cell, corners in enumerate(counts):
            plex.setCone(cell, cones[cell, :corners])
    plex.symmetrize()
    plex.stratify()
    return plex


def _bisect(centres: Array, cells: Array, parts: int) -> list[Array]:
    if parts == 1 or len(cells) == 0:
        return [cells] * parts
    axis = np.ptp(centres[cells], axis=0).argmax()
    cells = cells[np.argsort(centres[cells, axis], kind="stable")]
    cut = len(cells) * (parts // 2) // parts
    return _bisect(centres, cells[:cut], parts // 2) + _bisect(
        centres, cells[cut:], parts - parts // 2
    )


@cache
def simplex_children(dimension: int) -> Array:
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
