"""Which rank gets which cell of a mesh that rank 0 holds."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from surfsnes.arrays import Array
from surfsnes.errors import CaseError, suggestion
from surfsnes.mesh import plex
from surfsnes.mesh.mesh import Mesh, face_keys, joined, row_numbers
from surfsnes.parallel import Comm

OPTION = "petscpartitioner_type"
# Those that need a package of the same name, the preferred one first.
GRAPH_PARTITIONERS = ("parmetis", "ptscotch", "chaco")
BUILT_IN = ("simple", "gather", "matpartitioning", "multistage")
# With fewer cells for each rank, a graph partitioner has nothing to gain.
LEAST_CELLS = 16
LARGEST_IMBALANCE = 1.05


def chosen_partitioner() -> str | None:
    """The one that -petscpartitioner_type names. One that this PETSc lacks is a CaseError."""
    options = PETSc.Options()
    if not options.hasName(OPTION):
        return None
    name = options.getAll().get(OPTION) or ""
    known = [*_installed(), *(kind for kind in BUILT_IN if _is_registered(kind))]
    if name not in known:
        cause = "is not installed in this PETSc" if name in GRAPH_PARTITIONERS else "is unknown"
        raise CaseError(f"-{OPTION}: '{name}' {cause}{suggestion(name, known)}")
    return name


def _installed() -> list[str]:
    return [name for name in GRAPH_PARTITIONERS if PETSc.Sys.hasExternalPackage(name)]


def _is_registered(name: str) -> bool:
    return hasattr(PETSc.Partitioner.Type, name.upper())


def partition(whole: Mesh, comm: Comm) -> Array:
    """The rank of each cell; the other ranks pass a mesh without cells.

    Unless the user names a partitioner, coordinate bisection competes with the graph partitioner
    that PETSc has, and the one with fewer ghost cells wins.
    """
    if name := chosen_partitioner():
        return _by_graph(whole, name, comm)
    ranks = np.empty(len(whole.cells), np.int64)
    _bisect(whole.centres, np.arange(len(ranks)), range(comm.size), ranks)
    if not _installed() or comm.bcast(len(ranks)) < LEAST_CELLS * comm.size:
        return ranks
    by_graph = _by_graph(whole, _installed()[0], comm)
    if comm.rank > 0 or np.bincount(by_graph).max() > LARGEST_IMBALANCE * np.bincount(ranks).max():
        return ranks
    return min(ranks, by_graph, key=lambda candidate: ghost_count(whole, candidate))


def ghost_count(whole: Mesh, ranks: Array) -> int:
    """Over all ranks, the cells of others that share a vertex with the rank's own."""

    def marks(columns: Array) -> sparse.csr_matrix:
        starts = columns.shape[1] * np.arange(len(columns) + 1)
        return sparse.csr_matrix((np.ones(columns.size, bool), columns.ravel(), starts))

    corners = marks(whole.cells)
    return (corners @ (corners.T @ marks(ranks[:, None]))).nnz - len(ranks)


def _bisect(centres: Array, cells: Array, among: range, ranks: Array) -> None:
    if len(among) == 1 or len(cells) == 0:
        ranks[cells] = among[0]
        return
    axis = np.ptp(centres[cells], axis=0).argmax()
    cells = cells[np.argsort(centres[cells, axis], kind="stable")]
    half = len(among) // 2
    cut = len(cells) * half // len(among)
    _bisect(centres, cells[:cut], among[:half], ranks)
    _bisect(centres, cells[cut:], among[half:], ranks)


def _by_graph(whole: Mesh, name: str, comm: Comm) -> Array:
    """Distribute a Plex of cells and their faces, and see where the cells go.

    From vertices alone PETSc finds the neighbours of one shape of face only, so that layers of
    prisms would look unconnected.
    """
    dm = _cells_and_faces(whole, comm)
    partitioner = dm.getPartitioner()
    partitioner.setType(name)
    partitioner.setFromOptions()
    migration = dm.distribute()
    origins = origins_of(migration)
    migration.destroy()
    dm.destroy()
    origins = origins[origins < comm.bcast(len(whole.cells))]
    counts = comm.gather(len(origins))
    arrivals = np.empty(len(whole.cells), np.int64)
    comm.Gatherv(origins, (arrivals, counts) if comm.rank == 0 else None)
    ranks = np.empty_like(arrivals)
    if comm.rank == 0:
        ranks[arrivals] = np.arange(comm.size).repeat(counts)
    return ranks


def _cells_and_faces(mesh: Mesh, comm: Comm) -> PETSc.DMPlex:
    """As a mesh of one dimension, in which cells that share a point are neighbours."""
    batches = list(mesh.batches(size=max(len(mesh.cells), 1)))
    keys = [face_keys(vertices[:, face]) for kind, _, vertices in batches for face in kind.faces]
    numbers, first = row_numbers(joined(keys, np.int32, 3))
    sizes, cones = np.empty(len(mesh.cells), int), []
    for kind, cells, _ in batches:
        sizes[cells] = len(kind.faces)
        own, numbers = np.split(numbers, [len(kind.faces) * len(cells)])
        cones.append((cells, own.reshape(-1, len(cells)).T))
    return plex.topology(1, sizes, cones, len(first), comm)


def origins_of(migration: PETSc.SF) -> Array:
    """For each point after a migration from rank 0, its number before."""
    _, local, remote = migration.getGraph()
    origins = np.empty(len(local), np.int64)
    origins[local] = np.reshape(remote, (-1, 2))[:, 1]
    return origins
