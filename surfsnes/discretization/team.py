"""The ranks, for kernels. On one rank these cost nothing; on more, Python does the exchange."""

from mpi4py import MPI

from surfsnes.arrays import Floats, Vectors
from surfsnes.compiled import Record, flat, inlined, interpreted
from surfsnes.discretization.nodes import Nodes
from surfsnes.parallel import largest, total


class Team(Record):
    size: int

    def __init__(self, nodes: Nodes) -> None:
        self._nodes, self._comm, self.size = nodes, nodes.comm, nodes.comm.size

    @inlined
    def total(self, value: float) -> float:
        return self._reduced(value, False) if self.size > 1 else value

    @inlined
    def largest(self, value: float) -> float:
        return self._reduced(value, True) if self.size > 1 else value

    @inlined
    def smallest(self, value: float) -> float:
        return -self.largest(-value)

    @inlined
    def anywhere(self, flag: bool) -> bool:
        return self.largest(1.0 if flag else 0.0) > 0

    @inlined
    def add_up(self, values: Floats) -> None:
        if self.size > 1:
            self._reduce(values, False)

    @inlined
    def take_largest(self, values: Floats) -> None:
        if self.size > 1:
            self._reduce(values, True)

    @inlined
    def update_ghosts(self, values: Floats) -> None:
        if self.size > 1:
            self._exchange(values)

    @inlined
    def update_ghost_rows(self, rows: Vectors) -> None:
        """In one exchange."""
        if self.size > 1:
            self._exchange_rows(flat(rows), len(rows))

    @interpreted
    def _exchange_rows(self, rows: Floats, count: int) -> None:
        self._nodes.update_ghost_rows(rows.reshape(count, self._nodes.count))

    @interpreted
    def _reduced(self, value: float, takes_largest: bool) -> float:
        return (largest if takes_largest else total)(self._comm, value)

    @interpreted
    def _reduce(self, values: Floats, takes_largest: bool) -> None:
        self._comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX if takes_largest else MPI.SUM)

    @interpreted
    def _exchange(self, values: Floats) -> None:
        self._nodes.update_ghosts(values)
