"""A PETSc matrix whose values the kernels write straight into a fixed pattern.

A rank's rows are those of its own nodes for the first field, then for the second, and so on.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from surfsnes.arrays import Array
from surfsnes.discretization.nodes import Nodes
from surfsnes.discretization.pattern import Pattern


class BlockMatrix:
    def __init__(
        self,
        nodes: Nodes,
        pattern: Pattern,
        fields: tuple[int, ...],
        couplings: list[tuple[int, int]],
    ) -> None:
        self.pattern, self._nodes, self._fields = pattern, nodes, fields
        self._storage = np.zeros((len(couplings), len(pattern.column)))
        self.blocks = dict(zip(couplings, self._storage, strict=True))
        # Where PETSc's arrays are not the blocks themselves: each array, and what it copies.
        self._copies: list[tuple[Array, Array]] = []
        if len(fields) == 1 and nodes.comm.size == 1:
            arrays: Any = (*self._petsc_indices(pattern.start, pattern.column), self._storage[0])
        elif nodes.comm.size == 1:
            arrays = self._part(slice(nodes.owned), None)
        else:
            ghosts = self._part(slice(nodes.owned, nodes.count), self._ghost_columns())
            arrays = self._part(slice(nodes.owned), None), ghosts
        size = len(fields) * nodes.owned, len(fields) * nodes.global_count
        self.petsc = PETSc.Mat().createAIJWithArrays((size, size), arrays, comm=nodes.comm)
        self.petsc.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def update(self, units: Array) -> None:
        """Pass the blocks on to PETSc, with each field and its equation measured in its unit."""
        for (row, column), block in self.blocks.items():
            if units[row] != units[column]:
                block *= units[column] / units[row]
        for values, sources in self._copies:
            self._storage.take(sources, out=values, mode="wrap")
        self.petsc.assemble()

    @staticmethod
    def _petsc_indices(*arrays: Array) -> list[Array]:
        return [np.ascontiguousarray(array, PETSc.IntType) for array in arrays]

    def _part(self, columns: slice, renumbered: Array | None) -> tuple[Array, ...]:
        """The compressed rows of the owned nodes, for these nodes' columns."""
        nodes, pattern = self._nodes, self.pattern
        count = len(pattern.column)
        places = sparse.csr_matrix(
            (np.arange(1, count + 1), pattern.column, pattern.start), (nodes.count, nodes.count)
        )[: nodes.owned, columns]
        grid = [
            [sparse.csr_matrix(places.shape, dtype=int) for _ in self._fields] for _ in self._fields
        ]
        for number, (row, column) in enumerate(self.blocks):
            block = grid[self._fields.index(row)][self._fields.index(column)] = places.copy()
            block.data += number * count
        whole = sparse.bmat(grid, format="csr")
        if renumbered is not None:
            shape = whole.shape[0], len(self._fields) * nodes.global_count
            whole = sparse.csr_matrix((whole.data, renumbered[whole.indices], whole.indptr), shape)
        whole.sort_indices()
        values = np.zeros(whole.nnz)
        self._copies.append((values, whole.data.astype(np.intp) - 1))
        return *self._petsc_indices(whole.indptr, whole.indices), values

    def _ghost_columns(self) -> Array:
        nodes = self._nodes
        numbers = nodes.global_numbers()[nodes.owned :]
        starts = np.cumsum([0, *nodes.comm.allgather(nodes.owned)])
        owner = np.searchsorted(starts, numbers, side="right") - 1
        first = (len(self._fields) - 1) * starts[owner] + numbers
        return (first + np.arange(len(self._fields))[:, None] * np.diff(starts)[owner]).ravel()
