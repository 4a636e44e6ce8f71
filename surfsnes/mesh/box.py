"""Boxes. Each rank builds only its own cells and the ghosts around them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surfsnes.arrays import Array, Floats, indices
from surfsnes.mesh.cells import cell_type
from surfsnes.mesh.mesh import SIDES, Mesh
from surfsnes.mesh.partition import chosen_partitioner, partition
from surfsnes.parallel import Comm

# A partitioner that the user names shares out about this many bricks, or 64 for each rank.
BRICKS = 32_768


@dataclass(frozen=True)
class Box:
    # The node coordinates along each axis.
    ticks: Sequence[Floats]
    simplex: bool = False

    @classmethod
    def unit(cls, counts: Sequence[int], simplex: bool = False) -> "Box":
        return cls([np.linspace(0, 1, count + 1) for count in counts], simplex)

    @property
    def counts(self) -> list[int]:
        return [len(ticks) - 1 for ticks in self.ticks]

    def share(self, comm: Comm) -> Mesh:
        """This rank's part: one brick, or those that the user's partitioner gives it."""
        if comm.size > 1 and chosen_partitioner():
            return self._fill(self._partitioned(comm) == comm.rank)
        splits = self._splits(comm.size)
        return self._fill(np.arange(splits.prod()).reshape(splits, order="F") == comm.rank)

    def _partitioned(self, comm: Comm) -> Array:
        """The rank of each brick of a coarse box. In a small box the bricks are the cells."""
        splits = np.array(self.counts)
        while math.prod(splits.tolist()) > max(BRICKS, 64 * comm.size):
            splits[splits.argmax()] -= splits.max() // 2
        coarse = Box.unit(splits.tolist())
        ranks = partition(coarse._fill(np.full(splits, comm.rank == 0)), comm)
        ranks = ranks if comm.rank == 0 else np.empty(splits.prod(), np.int64)
        comm.Bcast(ranks)
        return ranks.reshape(splits, order="F")

    def _splits(self, ranks: int) -> Array:
        """Bricks per axis: for as many of the ranks as possible, then for the least cutting."""

        def choices(counts: Sequence[int], budget: int) -> list[tuple[int, ...]]:
            if len(counts) == 1:
                return [(min(counts[0], budget),)]
            firsts = range(1, min(counts[0], budget) + 1)
            return [(n, *rest) for n in firsts for rest in choices(counts[1:], budget // n)]

        def cost(splits: tuple[int, ...]) -> tuple[float, ...]:
            cut = sum((n - 1) / count for n, count in zip(splits, self.counts, strict=True))
            # A level cut misses the wet soil at the top and the base, where it would cost ILU most.
            return -math.prod(splits), round(cut, 12), -splits[-1]

        return np.array(min(choices(self.counts, ranks), key=cost))

    def _window(self, bricks: Array) -> tuple[Array, Array]:
        """Where the marked bricks' bounds start, less one cell, and which cells in them are in."""
        first, brick_of = [], []
        for marked, splits, count in zip(bricks.nonzero(), bricks.shape, self.counts, strict=True):
            edges = np.arange(splits + 1) * count // splits
            start, stop = (edges[marked.min()], edges[marked.max() + 1]) if len(marked) else (0, 0)
            cells = np.arange(max(start - 1, 0), min(stop + 1, count))
            first.append(cells[0])
            brick_of.append(np.searchsorted(edges, cells, side="right") - 1)
        return np.array(first, np.int32), bricks[np.ix_(*brick_of)]

    def _fill(self, bricks: Array) -> Mesh:
        """The cells of the marked bricks, with one layer of ghost cells around them."""
        counts, dimension = np.array(self.counts), len(self.counts)
        first, own = self._window(bricks)
        wanted = _corners_of(_corners_of(own))[(slice(1, -1),) * dimension]
        used = _corners_of(wanted)
        point_index, cell_index = _marked(used) + first, _marked(wanted)
        numbers = np.cumsum(used.ravel(order="F"), dtype=np.int32) - 1
        strides = _strides(np.array(used.shape))
        patterns = indices(self._corner_patterns() @ strides)
        origins = indices(cell_index @ strides)
        ids = len(patterns) * ((cell_index + first) @ _strides(counts))
        ids = ids + np.arange(len(patterns))[:, None]
        mesh = Mesh(
            points=np.column_stack(
                [axis[i] for axis, i in zip(self.ticks, point_index.T, strict=True)]
            ),
            point_ids=point_index @ _strides(counts + 1),
            cells=numbers[origins[:, None] + patterns[:, None]].reshape(-1, patterns.shape[1]),
            corner_counts=np.full(ids.size, patterns.shape[1], np.uint8),
            cell_ids=ids.ravel(),
            owned=np.tile(own.T[wanted.T], len(patterns)),
            exterior=np.zeros(ids.size, np.uint8),
        )
        for axis, names in enumerate(SIDES[dimension]):
            for name, end in zip(names, (0, counts[axis]), strict=True):
                beside = np.tile(
                    cell_index[:, axis] == max(end - 1, 0) - first[axis], len(patterns)
                )
                mesh.sides[name] = mesh.facets_within(point_index[:, axis] == end, beside)
                mesh.exterior |= mesh.sides[name]
        return mesh

    def _corner_patterns(self) -> Array:
        """The cells that fill one step of the lattice: (cells, corners, dimension)."""
        dimension = len(self.counts)
        if not self.simplex:
            return cell_type(dimension, 2**dimension).vertices.astype(int)[None]
        # Kuhn's simplices: each order of the axes is a path from one corner to its opposite.
        steps = np.tri(dimension + 1, dimension, -1, dtype=int)
        return np.array([steps[:, order] for order in itertools.permutations(range(dimension))])


def _corners_of(cells: Array) -> Array:
    """The points of a lattice that touch its marked cells."""
    points = np.zeros(np.add(cells.shape, 1), bool)
    for corner in itertools.product((slice(-1), slice(1, None)), repeat=cells.ndim):
        points[corner] |= cells
    return points


def _marked(lattice: Array) -> Array:
    """The index tuples of the marked places, with the first axis running fastest."""
    return (np.array(lattice.T.nonzero()[::-1], np.int32)).T


def _strides(counts: Array) -> Array:
    return np.cumprod([1, *counts[:-1]], dtype=np.int64)
