"""Which nodes the equation of each node refers to: the fixed pattern of a matrix block."""

import numpy as np
from scipy import sparse

from surfsnes.arrays import Indices, indices
from surfsnes.compiled import Record, kernel
from surfsnes.discretization.connections import Connections, Stencil


class Pattern(Record):
    """Compressed rows for all local nodes, and where each connection's four entries lie."""

    start: Indices
    column: Indices
    diagonal: Indices
    ab: Indices
    ba: Indices
    # Room for each node's entry in the rows of one connection's two ends.
    in_a: Indices
    in_b: Indices

    def __init__(self, links: Connections, graph: sparse.csr_matrix) -> None:
        graph.sum_duplicates()
        self.start, self.column = indices(graph.indptr), indices(graph.indices).copy()
        self.diagonal, self.in_a, self.in_b = np.zeros((3, graph.shape[0]), np.int32)
        self.ab, self.ba = np.empty((2, len(links.a)), np.int32)
        nodes = indices(np.arange(graph.shape[0]))
        _find(self, nodes, nodes, self.diagonal)
        _find(self, links.a, links.b, self.ab)
        _find(self, links.b, links.a, self.ba)

    @classmethod
    def of_neighbours(cls, links: Connections, count: int, *more: Connections) -> "Pattern":
        """It has room for `more` connections too, whose entries must be looked up."""
        graph = _marks(links.a, links.b, (count, count))
        for others in more:
            graph = graph + _marks(others.a, others.b, (count, count))
        return cls(links, graph + graph.T + sparse.identity(count, bool, format="csr"))

    def widened(self, links: Connections, stencils: list[Stencil]) -> "Pattern":
        """With the nodes that these stencils reach from either end of a connection."""
        # In a column, and for most meshes' flow, there are none but the two ends.
        for stencil in stencils:
            stencil.is_wide = _reaches_beyond(stencil, links)
        if not (stencils := [stencil for stencil in stencils if stencil.is_wide]):
            return self
        count, numbers = len(self.diagonal), indices(np.arange(len(links.a)))
        graph = _rows(self.start, self.column, count)
        for stencil in stencils:
            shape = count, len(numbers)
            ends = _marks(links.a, numbers, shape) + _marks(links.b, numbers, shape)
            graph = graph + ends @ _rows(*stencil.nodes(links.a), count)
        return self if graph.nnz == len(self.column) else Pattern(links, graph)


def _marks(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), shape)


def _rows(start: Indices, column: Indices, count: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(column), bool), column, start), (len(start) - 1, count))


@kernel
def _reaches_beyond(stencil: Stencil, links: Connections) -> bool:
    for c in range(len(links.a) if len(stencil.node) else 0):
        for i in range(*stencil.entries(c)):
            if links.a[c] != stencil.node_of(i, links.a[c]) != links.b[c]:
                return True
    return False


@kernel
def _find(pattern: Pattern, rows: Indices, columns: Indices, places: Indices) -> None:
    for i in range(len(rows)):
        place = pattern.start[rows[i]]
        while pattern.column[place] != columns[i]:
            place += 1
        places[i] = place
