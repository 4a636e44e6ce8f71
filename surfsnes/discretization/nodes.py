"""The places that carry unknowns, and their layout in the DMPlex's vectors."""

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array, Floats, indices
from surfsnes.mesh.plex import Owner, Plex, section_of
from surfsnes.parallel import total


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
        self._global: PETSc.Vec | None = None
        if self.comm.size > 1:
            dm = self._layout(1)
            self._global, self._local = (
                self.own(dm.createGlobalVec()),
                self.own(dm.createLocalVec()),
            )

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
        if self._global is not None:
            self._global.array[:] = values[: self.owned]
            self._layouts[1].globalToLocal(self._global, self._local)
            values[self.of_place] = self._local.array_r

    def global_numbers(self) -> Array:
        """Each node's place in a global vector of one field."""
        first = 0 if self._global is None else self._global.getOwnershipRange()[0]
        numbers = first + np.arange(self.count, dtype=float)
        self.update_ghosts(numbers)
        return numbers.astype(np.int64)
