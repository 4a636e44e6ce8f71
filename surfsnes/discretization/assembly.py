"""Adding derivatives to a block of a matrix. A flux leaves node a and enters node b."""

import numpy as np

from surfsnes.arrays import NO_INDICES, Floats, Indices
from surfsnes.compiled import Record, inlined
from surfsnes.compiled.vectors import Vector, component
from surfsnes.discretization.connections import Connections, Stencil
from surfsnes.discretization.grid import Stores
from surfsnes.discretization.pattern import Pattern


class Block(Record):
    """The derivatives of one field's equations by one field, in an array that may hold others."""

    pattern: Pattern
    values: Floats
    # Where each entry of the pattern lies in `values`; absent if they are in the same order.
    slot: Indices
    # The same for the pattern's diagonal, and for each connection's entries off it.
    diagonal: Indices
    ab: Indices
    ba: Indices
    # Takes a derivative from the case's units to the matrix's.
    factor: float

    def __init__(
        self, pattern: Pattern, values: Floats | None = None, slot: Indices = NO_INDICES
    ) -> None:
        """By default it has an array of its own."""
        self.pattern, self.slot, self.factor = pattern, slot, 1.0
        self.values = np.zeros(len(pattern.column)) if values is None else values
        entries = pattern.diagonal, pattern.ab, pattern.ba
        self.diagonal, self.ab, self.ba = (slot[own] if len(slot) else own for own in entries)

    def shifted(self, offset: int, factor: float) -> "Block":
        """The block whose entries each lie so many places after this one's."""
        block = Block(self.pattern, self.values[offset:])
        block.slot, block.diagonal, block.ab, block.ba = self.slot, self.diagonal, self.ab, self.ba
        block.factor = factor
        return block


@inlined
def _slot(block: Block, entry: int | np.uint64) -> int | np.uint64:
    return block.slot[entry] if len(block.slot) else entry


@inlined
def add_diagonal(block: Block, node: int, slope: float) -> None:
    block.values[block.diagonal[node]] += block.factor * slope


@inlined
def add_flux_slopes(block: Block, links: Connections, c: int, by_a: float, by_b: float) -> None:
    """A flux's derivatives by the values at its two ends."""
    add_diagonal(block, links.a[c], by_a)
    block.values[block.ab[c]] += block.factor * by_b
    block.values[block.ba[c]] -= block.factor * by_a
    add_diagonal(block, links.b[c], -by_b)


@inlined
def _index_row(block: Block, node: int, slot_of_node: Indices) -> None:
    entry, end = np.uint64(block.pattern.start[node]), block.pattern.start[node + 1]
    while entry < end:
        slot_of_node[block.pattern.column[entry]] = _slot(block, entry)
        entry += np.uint64(1)


@inlined
def open_stencil(block: Block, links: Connections, c: int) -> None:
    """Make this the connection that `add_stencil_slope` is for."""
    _index_row(block, links.a[c], block.pattern.in_a)
    _index_row(block, links.b[c], block.pattern.in_b)


@inlined
def add_stencil_slope(block: Block, node: int, slope: float) -> None:
    """A flux's derivative by the value at any node of its stencil."""
    block.values[block.pattern.in_a[node]] += block.factor * slope
    block.values[block.pattern.in_b[node]] -= block.factor * slope


@inlined
def add_pair_slopes(block: Block, pairs: Connections, p: int, by_a: float, by_b: float) -> None:
    """As `add_flux_slopes`, for connections that are not the pattern's own."""
    open_stencil(block, pairs, p)
    add_stencil_slope(block, pairs.a[p], by_a)
    add_stencil_slope(block, pairs.b[p], by_b)


@inlined
def add_entry(block: Block, row: int, column: int, slope: float) -> None:
    _index_row(block, row, block.pattern.in_a)
    block.values[block.pattern.in_a[column]] += block.factor * slope


@inlined
def add_stencil_slopes(
    block: Block, links: Connections, c: int, stencil: Stencil, by_vector: Vector
) -> None:
    """A flux's derivatives by the vector that a stencil gives."""
    a, by_b = links.a[c], 0.0
    if stencil.is_wide:
        open_stencil(block, links, c)
    for i in range(*stencil.entries(c)):
        node, slope = (
            stencil.node_of(i, a),
            component(by_vector, stencil.axis[i]) * stencil.weight[i],
        )
        if stencil.is_wide:
            add_stencil_slope(block, node, slope)
        by_b += slope * (node != a)
    if not stencil.is_wide:
        add_flux_slopes(block, links, c, -by_b, by_b)


@inlined
def add_row(block: Block, node: int, factor: float, source: Block) -> None:
    """A multiple of the node's row in another block, whose pattern is no wider."""
    _index_row(block, node, block.pattern.in_a)
    factor *= block.factor / source.factor
    for entry in range(source.pattern.start[node], source.pattern.start[node + 1]):
        slot = block.pattern.in_a[source.pattern.column[entry]]
        block.values[slot] += factor * source.values[_slot(source, entry)]


@inlined
def add_stored(block: Block, stores: Stores, factor: float, slopes: Floats) -> None:
    """Derivatives that are given per volume in each store, unless they are absent."""
    for s in range(len(slopes)):
        if slopes[s] != 0:  # Ahead of a plume, this spares the matrix a visit.
            add_diagonal(block, stores.node[s], factor * stores.volume[s] * slopes[s])


@inlined
def add_to_diagonal(block: Block, factor: float, slopes: Floats) -> None:
    for node, slope in enumerate(slopes):
        add_diagonal(block, node, factor * slope)


@inlined
def hold_rows(block: Block, nodes: Indices, held: Indices, diagonal: Floats, factor: float) -> None:
    """The rows of those of the nodes that are held become factor·diagonal."""
    for node in nodes:
        if held[node]:
            for entry in range(block.pattern.start[node], block.pattern.start[node + 1]):
                block.values[_slot(block, entry)] = 0.0
            add_diagonal(block, node, factor * diagonal[node])
