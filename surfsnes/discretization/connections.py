"""Connections between nodes: all that the physics knows of the geometry."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from surfsnes.arrays import ABSENT, NO_INDICES, Array, Bytes, Floats, Indices, Vectors, indices
from surfsnes.compiled import Record, inlined, kernel

Sparse: TypeAlias = sparse.csr_matrix

# Coefficients this small beside their neighbours are rounding errors on a zero.
NEGLIGIBLE = 1e-10


class Stencil(Record):
    """For each connection, a vector that is linear in nodal values and zero for a constant.

    Each of its entries adds weight·value[node] to the component `axis`. On a regular mesh, many
    connections share a row of entries, whose nodes then count from each one's node a.
    """

    # Absent if each connection has its own.
    row: Indices
    start: Indices
    node: Indices
    axis: Bytes
    weight: Floats
    # Whether it may reach beyond the two ends. The patterns find that out.
    is_wide: bool = True

    def __init__(self, **members: Array) -> None:
        super().__init__(**{"row": NO_INDICES} | members)

    @inlined
    def entries(self, c: int) -> tuple[Any, Any]:
        row = self.row[c] if len(self.row) else np.uint32(c)
        return self.start[row], self.start[row + 1]

    @inlined
    def node_of(self, entry: int, a: int) -> Any:
        return np.uint32(self.node[entry] + (a if len(self.row) else np.uint32(0)))

    def entries_of(self, links: Array) -> tuple[Array, Array]:
        """How many each of these connections has, and all their places."""
        if not len(self.node):
            return 0 * links, links[:0]
        rows = self.row[links] if len(self.row) else links
        first, counts = self.start[rows], np.diff(self.start)[rows]
        return counts, (first - counts.cumsum() + counts).repeat(counts) + np.arange(counts.sum())

    def nodes(self, a: Indices) -> tuple[Indices, Indices]:
        """Those of all connections, as compressed rows."""
        if not len(self.row):
            return self.start, self.node
        start = indices(np.append(0, np.diff(self.start)[self.row].cumsum()))
        self._list_nodes(a, nodes := np.empty(start[-1], np.int32))
        return start, nodes

    @kernel
    def _list_nodes(self, a: Indices, out: Indices) -> None:
        place = 0
        for c in range(len(a)):
            for i in range(*self.entries(c)):
                out[place], place = self.node_of(i, a[c]), place + 1

    @classmethod
    def of(cls, components: list[Sparse], scale: Array) -> "Stencil":
        """From one sparse matrix per component, without what is negligible beside `scale`."""
        if not components:
            return cls(
                start=indices([0]), node=NO_INDICES, axis=np.empty(0, np.int8), weight=ABSENT
            )
        matrix = sparse.hstack([pruned(c, scale) for c in components], format="csr")
        axis, node = np.divmod(matrix.indices, max(components[0].shape[1], 1))
        start = indices(matrix.indptr)
        return cls(start=start, node=indices(node), axis=axis.astype(np.int8), weight=matrix.data)


class Connections(Record):
    """Water flows from a to b at k·(transmissibility·(Hₐ − H_b) + the cross terms).

    The relative conductivity k is a mean of those in the two stores. No transmissibility is
    negative: all that can drive water against the head is in the cross terms.
    """

    a: Indices
    b: Indices
    store_a: Indices
    store_b: Indices
    transmissibility: Floats


class Faces(Record):
    """What solutes need in addition. The gradient is normal·(c_b − cₐ)/distance + `skew`."""

    area: Floats
    distance: Floats
    normal: Vectors  # It may be absent if both stencils are.
    skew: Stencil
    # Gives −Ks ∇H, if there is mechanical dispersion.
    velocity: Stencil

    @property
    def disperses(self) -> bool:
        return len(self.velocity.node) > 0


def no_stencil() -> Stencil:
    return Stencil.of([], np.empty(0))


def pruned(matrix: Sparse, scale: Array) -> Sparse:
    matrix = matrix.tocsr()
    matrix.data[np.abs(matrix.data) <= NEGLIGIBLE * scale.repeat(np.diff(matrix.indptr))] = 0
    matrix.eliminate_zeros()
    return matrix


def scaled_rows(factors: Array, matrix: Sparse) -> Sparse:
    matrix = matrix.tocsr(copy=True)
    matrix.data *= factors.repeat(np.diff(matrix.indptr))
    return matrix


def projected(vectors: Array, components: list[Sparse]) -> Sparse:
    """Row by row, the dot product of these vectors with an operator given by its components."""
    return sum(scaled_rows(v, part) for v, part in zip(vectors.T, components, strict=True))


def difference(a: Array, b: Array, nodes: int) -> Sparse:
    """The matrix that gives value[b] − value[a]."""
    columns = np.column_stack([a, b]).ravel()
    starts = 2 * np.arange(len(a) + 1)
    return sparse.csr_matrix((np.tile([-1.0, 1.0], len(a)), columns, starts), (len(a), nodes))


def largest_in_rows(matrix: Sparse) -> Array:
    result = np.zeros(matrix.shape[0])
    rows = np.arange(len(result)).repeat(np.diff(matrix.indptr))
    np.maximum.at(result, rows, np.abs(matrix.data))
    return result
