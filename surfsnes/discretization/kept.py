"""A run's mesh and grid, which the next run of a fit or a sample takes over if it can."""

from surfsnes.case.case import Case
from surfsnes.discretization.fem import FiniteElements
from surfsnes.discretization.grid import Grid, Medium
from surfsnes.discretization.mpfa import MultiPointFlux
from surfsnes.discretization.twinned import Twinned
from surfsnes.mesh.arrays import attach_arrays
from surfsnes.mesh.build import build_plex, mesh_key
from surfsnes.mesh.plex import Plex
from surfsnes.parallel import Comm

DISCRETIZATIONS = {"fem": FiniteElements, "mpfa": MultiPointFlux}


class Kept:
    """Only the last of each. Whoever makes it must `close` it, on all ranks together."""

    def __init__(self, comm: Comm) -> None:
        self.comm, self._key = comm, b""
        self._plex: Plex | None = None
        self._grid: Grid | None = None

    def plex(self, case: Case) -> Plex:
        """After an event, the mesh stays that of the case before it."""
        assert self._plex or not case.past
        if self._plex is None or (not case.past and self._key != mesh_key(case)):
            self.close()
            self._plex, self._key = build_plex(case, self.comm), mesh_key(case)
        attach_arrays(self._plex, case)
        return self._plex

    def grid(self, case: Case, medium: Medium) -> Grid:
        """On the mesh that was last asked for. Only one rank alone can tell that it has it."""
        assert self._plex
        known = self._grid if self.comm.size == 1 else None
        if known is None or not known.adopt(medium):
            if known:
                known.nodes.destroy()
            self._grid = None  # Or there would be two in memory.
            kind = DISCRETIZATIONS[case.mesh.discretization]
            known = (
                Twinned(kind, self._plex, medium) if len(medium.twins) else kind(self._plex, medium)
            )
            self._grid = known
        return known

    def close(self) -> None:
        if self._grid:
            self._grid.nodes.destroy()
        if self._plex:
            self._plex.destroy()
        self._plex = self._grid = None
