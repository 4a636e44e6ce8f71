"""Which nodes the equation of each node refers to: the fixed pattern of every matrix block."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from surfsnes.arrays import Indices, indices
from surfsnes.discretization.connections import Connections, Stencil
from surfsnes.kernels import kernel


class Pattern(NamedTuple):
    """Compressed rows for all local nodes, and where each connection's four entries lie."""

    start: Indices
    column: Indices
    diagonal: Indices
    ab: Indices
    ba: Indices


@kernel
def _places(start: Indices, column: Indices, rows: Indices, columns: Indices) -> Indices:
    places = np.empty_like(rows)
    for i in range(len(rows)):
        place = start[rows[i]]
        while column[place] != columns[i]:
            place += 1
        places[i] = place
    return places


def make_pattern(links: Connections, stencils: list[Stencil], count: int) -> Pattern:
    def marks(rows: Indices, columns: Indices, height: int) -> sparse.csr_matrix:
        return sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), (count, height))

    nodes, numbers = indices(np.arange(count)), indices(np.arange(len(links.a)))
    graph = marks(links.a, links.b, count)
    graph = graph + graph.T + marks(nodes, nodes, count)
    for stencil in (s for s in stencils if len(s.node)):
        entries = np.ones(len(stencil.node), bool), stencil.node, stencil.start
        ends = marks(links.a, numbers, len(numbers)) + marks(links.b, numbers, len(numbers))
        graph += ends @ sparse.csr_matrix(entries, (len(numbers), count))
    graph.sum_duplicates()
    start, column = indices(graph.indptr), indices(graph.indices).copy()
    pairs = (nodes, nodes), (links.a, links.b), (links.b, links.a)
    return Pattern(start, column, *(_places(start, column, *pair) for pair in pairs))
