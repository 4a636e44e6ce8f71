"""Boxes. DMPlex hands out coarse bricks, and each rank fills in the cells of its own."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surfsnes.arrays import Array, indices
from surfsnes.mesh import plex
from surfsnes.mesh.cells import cell_type
from surfsnes.mesh.mesh import SIDES, Mesh
from surfsnes.parallel import Comm


@dataclass(frozen=True)
class Box:
    lower: Sequence[float]
    upper: Sequence[float]
    counts: Sequence[int]
    simplex: bool = False

    def share(self, comm: Comm) -> Mesh:
        """This rank's part."""
        zero, counts = np.zeros(len(self.counts), int), np.array(self.counts)
        if comm.size == 1:
            return self._brick(zero, counts)
        splits = self._splits(comm.size)
        coarse = replace(self, counts=splits.tolist(), simplex=False)
        whole = coarse._brick(zero, splits) if comm.rank == 0 else None
        bricks, _ = plex.distribute(whole, comm, bricks=True)
        if len(bricks) == 0:
            return self._brick(zero, zero + 1).part(np.empty(0, int))
        place = np.array(np.unravel_index(bricks[0], splits, order="F"))
        return self._brick(place * counts // splits, (place + 1) * counts // splits)

    def _splits(self, ranks: int) -> Array:
        """Bricks per axis: for as many of the ranks as possible, then for the least cutting."""

        def choices(counts: Sequence[int], budget: int) -> list[tuple[int, ...]]:
            if len(counts) == 1:
                return [(min(counts[0], budget),)]
            firsts = range(1, min(counts[0], budget) + 1)
            return [(n, *rest) for n in firsts for rest in choices(counts[1:], budget // n)]

        def cost(splits: tuple[int, ...]) -> tuple[float, ...]:
            cut = sum((n - 1) / count for n, count in zip(splits, self.counts, strict=True))
            # Fronts move vertically, so upright bricks share the work most evenly.
            return -math.prod(splits), round(cut, 12), splits[-1]

        return np.array(min(choices(self.counts, ranks), key=cost))

    def _brick(self, start: Array, stop: Array) -> Mesh:
        """The cells from `start` up to `stop`, with one layer of ghost cells around them."""
        counts, dimension = np.array(self.counts), len(self.counts)
        first, last = np.maximum(start - 1, 0), np.minimum(stop + 1, counts)
        point_index, cell_index = _lattice(first, last + 1), _lattice(first, last)
        ticks = map(np.linspace, self.lower, self.upper, counts + 1)
        strides = _strides(last + 1 - first)
        patterns = self._corner_patterns() @ strides
        origins = indices((cell_index - first) @ strides)
        owned = ((cell_index >= start) & (cell_index < stop)).all(axis=1)
        ids = len(patterns) * (cell_index @ _strides(counts)) + np.arange(len(patterns))[:, None]
        mesh = Mesh(
            points=np.column_stack([axis[i] for axis, i in zip(ticks, point_index.T, strict=True)]),
            point_ids=point_index @ _strides(counts + 1),
            cells=(origins[:, None] + indices(patterns)[:, None]).reshape(ids.size, -1),
            corner_counts=np.full(ids.size, patterns.shape[1], np.uint8),
            cell_ids=ids.ravel(),
            owned=np.tile(owned, len(patterns)),
            exterior=np.zeros(ids.size, np.uint8),
        )
        for axis, names in enumerate(SIDES[dimension]):
            for name, end in zip(names, (0, counts[axis]), strict=True):
                mesh.sides[name] = mesh.facets_within(point_index[:, axis] == end)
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


def _lattice(first: Array, stop: Array) -> Array:
    """All index tuples in the range, with the first axis running fastest."""
    return (
        np.indices((stop - first)[::-1].tolist(), np.int32).reshape(len(first), -1)[::-1].T + first
    )


def _strides(counts: Array) -> Array:
    return np.cumprod([1, *counts[:-1]], dtype=np.int64)
