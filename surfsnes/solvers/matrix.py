"""A PETSc matrix whose own array the kernels write into.

Its rows are in the order of the DM's global vector: node by node, each with all its fields.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array, Floats, Indices, indices
from surfsnes.discretization.assembly import Block
from surfsnes.discretization.nodes import Nodes
from surfsnes.discretization.pattern import Pattern
from surfsnes.mesh.plex import petsc_indices
from surfsnes.physics.field import Field

# The blocks of a matrix, by the fields of their rows and columns.
Blocks = dict[tuple[int, int], Block]


class Rows(NamedTuple):
    """Compressed rows."""

    start: Array
    column: Array
    values: Floats


class BlockMatrix:
    def __init__(
        self, nodes: Nodes, members: Sequence[Field], pairs: list[tuple[int, int]], unit: Floats
    ) -> None:
        """Each field's equations and unknowns are divided by its unit."""
        self._nodes, self.width = nodes, len(members)
        self.patterns = {field.index: field.pattern for field in members}
        fields, units = tuple(self.patterns), dict(zip(self.patterns, unit, strict=True))
        if len(fields) == 1 and nodes.comm.size == 1:
            pattern = self.patterns[fields[0]]
            self.blocks: Blocks = {pairs[0]: Block(pattern)}
            self.values = self.blocks[pairs[0]].values
            parts = [Rows(pattern.start, pattern.column, self.values)]
        else:
            parts = self._lay_out(fields, pairs, units)
        # The rank's own rows and columns.
        self.own = parts[0]
        arrays = [(petsc_indices(p.start), petsc_indices(p.column), p.values) for p in parts]
        size = len(fields) * nodes.owned, len(fields) * nodes.global_count
        self.petsc = PETSc.Mat().createAIJWithArrays(
            (size, size), arrays[0] if len(arrays) == 1 else tuple(arrays), comm=nodes.comm
        )
        self.petsc.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def _lay_out(
        self, fields: tuple[int, ...], pairs: list[tuple[int, int]], units: dict[int, float]
    ) -> list[Rows]:
        """The rows of the rank's own columns, and in parallel those of the others."""
        nodes, patterns = self._nodes, self.patterns
        columns = {row: [field for field in fields if (row, field) in pairs] for row in fields}
        # The ghosts' rows are not PETSc's; their entries all go to spare places at the end.
        spare = sum(int(patterns[row].start[nodes.owned]) for row, _ in pairs)
        self.values = np.zeros(spare + self.width)
        slots = {row: np.full(len(patterns[row].column), spare, np.int32) for row in fields}
        parts = [self._part(columns, slots, 0, None)]
        if nodes.comm.size > 1:
            parts.append(self._part(columns, slots, len(parts[0].values), nodes.global_numbers()))
        self.blocks = {}
        for row in fields:
            first = Block(patterns[row], self.values, slots[row])
            for offset, column in enumerate(columns[row]):
                self.blocks[row, column] = first.shifted(offset, units[column] / units[row])
        return parts

    def _part(
        self,
        columns: dict[int, list[int]],
        slots: dict[int, Indices],
        first: int,
        numbers: Array | None,
    ) -> Rows:
        """Place the ghosts' columns if their global `numbers` are given, or else the own ones."""
        fields, width = list(columns), self.width
        chosen = {row: _entries(self.patterns[row], self._nodes.owned, numbers) for row in fields}
        lengths = np.column_stack([len(columns[row]) * chosen[row][1] for row in fields])
        start = indices(np.concatenate([[0], lengths.cumsum()]))
        column = np.empty(start[-1], np.int32 if numbers is None else PETSc.IntType)
        for i, (row, (entries, counts, node)) in enumerate(chosen.items()):
            step = len(columns[row])
            place = indices(start[i:-1:width] - step * (counts.cumsum() - counts)).repeat(counts)
            place += step * np.arange(len(place), dtype=np.int32)
            slots[row][entries] = first + place
            for offset, field in enumerate(columns[row]):
                column[place + offset] = width * node + fields.index(field)
        return Rows(start, column, self.values[first : first + start[-1]])


def _entries(pattern: Pattern, owned: int, numbers: Array | None) -> tuple[Indices, Array, Array]:
    """Those of one part in PETSc's order, how many each own row has, and their columns."""
    column = pattern.column[: pattern.start[owned]]
    entries = indices(np.flatnonzero(column < owned if numbers is None else column >= owned))
    counts = np.diff(np.searchsorted(entries, pattern.start[: owned + 1]))
    if numbers is None:
        return entries, counts, column[entries]
    entries = entries[np.lexsort((numbers[column[entries]], np.arange(owned).repeat(counts)))]
    return entries, counts, numbers[column[entries]]
