"""A PETSc matrix whose own array the kernels write into.

Its rows are in the order of the DM's global vector: node by node, each with all its fields.
"""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from surfsnes.arrays import Array, indices
from surfsnes.discretization.assembly import Block
from surfsnes.discretization.nodes import Nodes
from surfsnes.discretization.pattern import Pattern
from surfsnes.mesh.plex import petsc_indices

# The blocks of a matrix, by the fields of their rows and columns.
Blocks = dict[tuple[int, int], Block]


class BlockMatrix:
    def __init__(
        self, nodes: Nodes, pattern: Pattern, fields: tuple[int, ...], pairs: list[tuple[int, int]]
    ) -> None:
        self.pattern, width = pattern, len(fields)
        if width == 1 and nodes.comm.size == 1:
            self.blocks: Blocks = {pairs[0]: Block(pattern)}
            self.values = self.blocks[pairs[0]].values
            parts = [(petsc_indices(pattern.start), petsc_indices(pattern.column), self.values)]
        else:
            parts = self._lay_out(nodes, fields, pairs)
        size = width * nodes.owned, width * nodes.global_count
        arrays = parts[0] if nodes.comm.size == 1 else tuple(parts)
        self.petsc = PETSc.Mat().createAIJWithArrays((size, size), arrays, comm=nodes.comm)
        self.petsc.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def _lay_out(
        self, nodes: Nodes, fields: tuple[int, ...], pairs: list[tuple[int, int]]
    ) -> list[tuple[Array, Array, Array]]:
        """The compressed rows of the rank's own columns, and in parallel those of the others."""
        pattern, width = self.pattern, len(fields)
        count = pattern.start[nodes.owned]
        row, column = (
            np.arange(nodes.owned).repeat(np.diff(pattern.start)[: nodes.owned]),
            pattern.column[:count],
        )
        # The ghosts' rows are not PETSc's; their entries all go to one spare place at the end.
        self.values = np.zeros(len(pairs) * count + 1)
        slots = np.full((len(pairs), len(pattern.column)), len(self.values) - 1, np.int32)
        sides = [(column < nodes.owned, np.arange(nodes.owned), nodes.owned)]
        if nodes.comm.size > 1:
            sides.append((column >= nodes.owned, nodes.global_numbers(), nodes.global_count))
        parts, first = [], 0
        for chosen, numbers, columns in sides:
            entries = np.flatnonzero(chosen)
            i, j = indices(width * row[entries]), petsc_indices(width * numbers[column[entries]])
            places = (
                np.concatenate([i + fields.index(of_row) for of_row, _ in pairs]),
                np.concatenate([j + fields.index(of_column) for _, of_column in pairs]),
            )
            sources = (len(pattern.column) * np.arange(len(pairs))[:, None] + entries).ravel()
            part = sparse.csr_matrix((sources, places), (width * nodes.owned, width * columns))
            part.sort_indices()
            slots.ravel()[part.data] = np.arange(first, first + part.nnz)
            values = self.values[first : first + part.nnz]
            parts.append((petsc_indices(part.indptr), petsc_indices(part.indices), values))
            first += part.nnz
        self.blocks = {
            pair: Block(pattern, self.values, slot) for pair, slot in zip(pairs, slots, strict=True)
        }
        return parts
