"""The places that carry unknowns, and the exchange of their values between ranks."""

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array, indices
from surfsnes.parallel import Comm, fetch, offset, total


class Nodes:
    """A rank's own nodes come first, and then the ghosts that its equations refer to."""

    def __init__(self, points: Array, ids: Array, owned: Array, comm: Comm) -> None:
        order = np.argsort(~owned, kind="stable")
        self.comm = comm
        # Without ghosts the order is the mesh's, and its arrays are shared.
        self.is_reordered = not owned.all()
        self.points, self.ids = (points[order], ids[order]) if self.is_reordered else (points, ids)
        self.count = len(order)
        self.owned = int(owned.sum())
        self.global_count = int(total(comm, self.owned))
        # Where each of the given places ended up.
        self.of_place = indices(np.argsort(order))
        self.first_number = offset(comm, self.owned)
        self.ghost_numbers = np.empty(0, PETSc.IntType)
        self._ghosted = None
        if comm.size > 1:
            numbers = self.first_number + np.arange(self.owned, dtype=PETSc.IntType)
            self.ghost_numbers = fetch(
                comm, self.ids[: self.owned], numbers, self.ids[self.owned :]
            )
            self._buffer = np.zeros(self.count)
            self._ghosted = PETSc.Vec().createGhostWithArray(
                self.ghost_numbers, self._buffer, (self.owned, None), comm=comm
            )

    def update_ghosts(self, values: Array) -> None:
        if self._ghosted is not None:
            self._buffer[: self.owned] = values[: self.owned]
            self._ghosted.ghostUpdate()
            values[self.owned :] = self._buffer[self.owned :]

    def destroy(self) -> None:
        if self._ghosted is not None:
            self._ghosted.destroy()
