"""Which nodes the equation of each node refers to: the fixed pattern of every matrix block."""

import numpy as np
from scipy import sparse

from surfsnes.arrays import Indices, indices
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.discretization.connections import Connections, Stencil


class Pattern(Record):
    """Compressed rows for all local nodes, and where each connection's four entries lie."""

    start: Indices
    column: Indices
    diagonal: Indices
    ab: Indices
    ba: Indices


@kernel
def _find(
    start: Indices, column: Indices, rows: Indices, columns: Indices, places: Indices
) -> None:
    for i in range(len(rows)):
        place = start[rows[i]]
        while column[place] != columns[i]:
            place += 1
        places[i] = place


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
    diagonal, ab, ba = map(np.empty_like, (nodes, links.a, links.a))
    _find(start, column, nodes, nodes, diagonal)
    _find(start, column, links.a, links.b, ab)
    _find(start, column, links.b, links.a, ba)
    return Pattern(start=start, column=column, diagonal=diagonal, ab=ab, ba=ba)
