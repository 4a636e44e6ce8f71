"""The places that carry unknowns, and their layout in the DMPlex's vectors."""

from functools import cache, cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from surfsnes.arrays import Array, Floats, Vectors, indices
from surfsnes.mesh.plex import Owner, Plex, section_of
from surfsnes.parallel import offset, total


class Nodes(Owner):
    """A rank's own nodes come first, and then the ghosts that its equations refer to.

    The own ones are in the order of the DM's global vector. Its local vector has all of them as
    they were given, in the order of their points; `of_place` says which node each of those is.
    """

    def __init__(
        self,
        plex: Plex,
        points: Array,
        ids: Array,
        per_cell: Array | None,
        per_vertex: Array | None = None,
    ) -> None:
        """There are `per_cell` nodes in each cell, or else `per_vertex` at each vertex, or one."""
        super().__init__()
        self.plex, self.comm = plex, plex.comm
        self._first_point, self._per_point = 0, per_cell
        if per_cell is None:
            self._first_point, self._per_point = len(plex.mesh.cells), per_vertex
            owned = plex.owned_vertices.repeat(1 if per_vertex is None else per_vertex)
        else:
            owned = plex.mesh.owned.repeat(per_cell)
        order = np.argsort(~owned, kind="stable")
        # Without ghosts the order is the mesh's, and its arrays are shared.
        self.is_reordered = not owned.all()
        self.points, self.ids = (points[order], ids[order]) if self.is_reordered else (points, ids)
        self.count = len(order)
        self.owned = int(owned.sum())
        self.global_count = int(total(self.comm, self.owned))
        self.of_place = indices(np.argsort(order))
        self._sections: dict[int, PETSc.Section] = {}
        self._layouts: dict[int, PETSc.DMPlex] = {}

    def repeated(self, ids: Array, are_there: Array) -> "Nodes":
        """With several for each of these. Each has a row of ids, of which some `are_there`."""
        are_there, ids = are_there[self.of_place], ids[self.of_place]
        counts = are_there.sum(axis=1)
        given = self.plex, self.points[self.of_place].repeat(counts, axis=0), ids[are_there]
        if self._per_point is None:
            return Nodes(*given, None, counts)
        cell = np.arange(len(self._per_point)).repeat(self._per_point)
        return Nodes(*given, np.bincount(cell, counts).astype(int))

    def _layout(self, fields: int) -> PETSc.DMPlex:
        if fields not in self._layouts:
            counts = np.ones(self.count, int) if self._per_point is None else self._per_point
            section = self.own(section_of(self._first_point, fields * counts, self.comm))
            self._sections[fields], self._layouts[fields] = (
                section,
                self.own(self.plex.with_unknowns(section)),
            )
        return self._layouts[fields]

    def new_dm(self, fields: int) -> PETSc.DMPlex:
        """With this many unknowns at each node, for the caller to own. A SNES needs its own."""
        layout = self._layout(fields)
        dm = self.plex.with_unknowns(self._sections[fields])
        dm.setGlobalSection(layout.getGlobalSection())
        if self.comm.size > 1:
            dm.setSectionSF(layout.getSectionSF())
        return dm

    def update_ghosts(self, values: Floats) -> None:
        self.update_ghost_rows(values[None])

    def update_ghost_rows(self, rows: Vectors) -> None:
        """In one exchange, which touches only the ghosts and the nodes that they copy."""
        if self.comm.size > 1:
            halo, shared, unit = *self._shared, _unit(len(rows))
            sent, received = (
                rows[:, shared].T.copy(),
                np.empty((self.count - self.owned, len(rows))),
            )
            halo.bcastBegin(unit, sent, received, MPI.REPLACE)
            halo.bcastEnd(unit, sent, received, MPI.REPLACE)
            rows[:, self.owned :] = received.T

    @cached_property
    def _shared(self) -> tuple[PETSc.SF, Array]:
        """The section's star forest without the own nodes, and those of them that are its roots."""
        _, places, remote = self._layout(1).getSectionSF().getGraph()
        nodes, remote = self.of_place[places], np.reshape(remote, (-1, 2))
        is_ghost = nodes >= self.owned
        ranks, roots = remote[is_ghost][np.argsort(nodes[is_ghost])].T
        asked = self.comm.alltoall([roots[ranks == rank] for rank in range(self.comm.size)])
        shared = np.unique(np.concatenate(asked))
        answers = self.comm.alltoall([np.searchsorted(shared, own) for own in asked])
        roots[np.argsort(ranks, kind="stable")] = np.concatenate(answers)
        halo = self.own(PETSc.SF().create(self.comm))
        halo.setGraph(
            len(shared), None, np.column_stack([ranks, roots]).astype(PETSc.IntType).ravel()
        )
        return halo, shared

    def global_numbers(self) -> Array:
        """Each node's place in a global vector of one field."""
        numbers = offset(self.comm, self.owned) + np.arange(self.count, dtype=float)
        self.update_ghosts(numbers)
        return numbers.astype(np.int64)


@cache
def _unit(count: int) -> MPI.Datatype:
    return MPI.DOUBLE.Create_contiguous(count).Commit() if count > 1 else MPI.DOUBLE
