"""Loops that add derivatives to a matrix block, and that apply stencils.

A flux leaves node a and enters node b. An empty array stands for a term that is absent.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors
from surfsnes.discretization.connections import Connections, Stencil
from surfsnes.discretization.pattern import Pattern
from surfsnes.kernels import inlined, kernel

ABSENT = np.empty(0)
NO_VECTORS = np.empty((0, 1))


@inlined
def _place(pattern: Pattern, row: int, column: int) -> int:
    place = pattern.start[row]
    while pattern.column[place] != column:
        place += 1
    return place


@kernel
def add_diagonal(pattern: Pattern, entries: Floats, block: Floats) -> None:
    for node in range(len(entries)):
        block[pattern.diagonal[node]] += entries[node]


@kernel
def add_two_point(
    links: Connections, pattern: Pattern, by_a: Floats, by_b: Floats, block: Floats
) -> None:
    """Add each flux's derivatives by the values at its two ends."""
    for c in range(len(links.a)):
        block[pattern.diagonal[links.a[c]]] += by_a[c]
        block[pattern.ab[c]] += by_b[c]
        block[pattern.ba[c]] -= by_a[c]
        block[pattern.diagonal[links.b[c]]] -= by_b[c]


@kernel
def add_darcy_slopes(
    links: Connections,
    pattern: Pattern,
    by_drive: Floats,
    by_mean: Floats,
    upstream: Floats,
    drive: Floats,
    slope: Floats,
    block: Floats,
) -> None:
    """The same for a flux known by its derivatives by the drive and by the mean conductivity."""
    for c in range(len(links.a)):
        by_a = by_drive[c] * links.transmissibility[c] if len(by_drive) else 0.0
        by_b = -by_a
        if len(slope):
            weight = 0.5
            if len(upstream):
                weight = upstream[c] if drive[c] > 0 else 1 - upstream[c]
            by_a += by_mean[c] * weight * slope[links.store_a[c]]
            by_b += by_mean[c] * (1 - weight) * slope[links.store_b[c]]
        block[pattern.diagonal[links.a[c]]] += by_a
        block[pattern.ab[c]] += by_b
        block[pattern.ba[c]] -= by_a
        block[pattern.diagonal[links.b[c]]] -= by_b


@kernel
def apply_stencil(links: Connections, stencil: Stencil, values: Floats, width: int) -> Vectors:
    result = np.zeros((len(stencil.start) - 1, width))
    for c in range(len(result)):
        # Differences keep the result exactly zero for a constant.
        reference = values[links.a[c]]
        for i in range(stencil.start[c], stencil.start[c + 1]):
            result[c, stencil.axis[i]] += stencil.weight[i] * (values[stencil.node[i]] - reference)
    return result


@kernel
def add_stencil_slopes(
    links: Connections, pattern: Pattern, stencil: Stencil, by_vector: Vectors, block: Floats
) -> None:
    """Add each flux's derivatives, given those by the stencil's vector."""
    for c in range(len(stencil.start) - 1):
        for i in range(stencil.start[c], stencil.start[c + 1]):
            slope = by_vector[c, stencil.axis[i]] * stencil.weight[i]
            block[_place(pattern, links.a[c], stencil.node[i])] += slope
            block[_place(pattern, links.b[c], stencil.node[i])] -= slope


@kernel
def add_rows(
    pattern: Pattern, nodes: Indices, factors: Floats, source: Floats, block: Floats
) -> None:
    """Add multiples of another block's rows."""
    for i in range(len(nodes)):
        for place in range(pattern.start[nodes[i]], pattern.start[nodes[i] + 1]):
            block[place] += factors[i] * source[place]


@kernel
def replace_rows(pattern: Pattern, nodes: Indices, diagonal: Floats, block: Floats) -> None:
    for node in nodes:
        block[pattern.start[node] : pattern.start[node + 1]] = 0.0
        if len(diagonal):
            block[pattern.diagonal[node]] = diagonal[node]
