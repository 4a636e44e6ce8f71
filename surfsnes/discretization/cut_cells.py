"""Integrating a value that jumps or bends inside cells, so that it keeps its mass on any mesh.

Such cells are split into simplices, and those along each surface where the value breaks. Gauss's
rule on the pieces is then exact for a profile, and for any jump along a plane.
"""

import ast
import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from surfsnes.arrays import Array, Floats
from surfsnes.case.values import Constant, Formula, Places, Value
from surfsnes.discretization.connections import Sparse
from surfsnes.discretization.grid import Grid
from surfsnes.mesh import geometry
from surfsnes.mesh.cells import CellType
from surfsnes.mesh.mesh import BATCH, row_numbers

# Around a curved surface, the pieces are first halved so many times, by dimension.
HALVINGS = {1: 12, 2: 6, 3: 6}
MOST_KEPT = 16


class CutCells(NamedTuple):
    """A store holds `whole` times the value at its node, and `weights` times those at `points`."""

    whole: Floats
    points: Array
    weights: Sparse

    def at(self, grid: Grid, value: Value, time: float = 0.0) -> Array:
        numbers = value.at(Places(self.points, grid.mesh.field_in_cells), time)
        return np.broadcast_to(numbers, len(self.points))


def cut_cells(
    grid: Grid, value: Value, among: Array | None = None, within: Formula | None = None
) -> CutCells | None:
    """Of all cells, or those marked `among` them. None if the value is smooth in each.

    In the cells that a condition `within` cuts, the value counts only where that holds.
    """
    mesh, axes = grid.mesh, set(value.axes(grid.mesh.dimension) if value.may_break else ())
    is_cut, surfaces = value.breaks(mesh.points, mesh.cells)
    if within:
        is_edge, edges = within.breaks(mesh.points, mesh.cells)
        is_cut, surfaces = is_cut | is_edge, surfaces + edges
        axes |= {*within.axes(mesh.dimension)}
    if not (is_cut := is_cut if among is None else is_cut & among).any():
        return None
    # A core's solutes break at the same depths, and so do a batch's runs.
    breaks = repr([ast.dump(own.expression.tree) for own in surfaces]), sorted(axes)
    key = is_cut.tobytes(), None if among is None else among.tobytes(), within and within.written

    def make() -> CutCells:
        return _cut(grid, is_cut, among, surfaces, sorted(axes), within)

    is_small = len(is_cut) <= BATCH
    return grid.remembered("cut", repr((breaks, key)), make, MOST_KEPT) if is_small else make()


def _cut(
    grid: Grid,
    is_cut: Array,
    among: Array | None,
    surfaces: list[Formula],
    axes: list[int],
    within: Formula | None,
) -> CutCells:
    mesh, portions, points, blocks = grid.mesh, grid.portions, [], []
    for kind, cells, vertices in mesh.batches(is_cut):
        corners = mesh.points[vertices]
        density = np.abs(geometry.determinants(geometry.jacobians(kind, corners, kind.vertices)))
        if (girths := geometry.girths(mesh, vertices)) is not None:
            density = density * girths
        density /= density.max(axis=1, keepdims=True)
        # In a box, all cells of a layer are alike to a value that goes with the height.
        seen = corners[:, :, axes].reshape(len(cells), -1)
        alike, first = row_numbers(np.hstack([seen, density.round(10)]))
        owner, local, weight = _quadrature(kind, corners[first], surfaces)
        shapes = kind.shapes(local)
        points.append(np.einsum("pc,pcd->pd", shapes, corners[first][owner]))
        weight = weight * (shapes * density[first][owner]).sum(axis=1)
        shares = weight[:, None] * (shapes if grid.at_points else 1.0)
        block = _weights(portions[cells], alike, owner, shares)
        blocks.append(block.multiply(within.levels(points[-1]) != 0) if within else block)
    whole = portions.T @ (~is_cut if among is None else among & ~is_cut).astype(float)
    return CutCells(whole, np.vstack(points), sparse.hstack(blocks, "csr"))


def volumes_within(grid: Grid, condition: Formula, among: Array) -> Floats:
    """How much of each store lies where the condition holds, in the cells marked `among`."""
    mesh = grid.mesh
    holds = condition.at(Places(mesh.centres, mesh.field_in_cells)) != 0
    cells = among & (holds | condition.breaks(mesh.points, mesh.cells)[0])
    if (cut := cut_cells(grid, Constant(1.0), cells, condition)) is None:
        return grid.portions.T @ cells.astype(float)
    return cut.whole + cut.weights @ np.ones(len(cut.points))


def _weights(portions: Sparse, alike: Array, owner: Array, shares: Array) -> Sparse:
    """Each cell gives each of its stores the mean over its likeness's points, by these shares."""
    width, count = shares.shape[1], len(owner)
    rows = (owner[:, None] * width + np.arange(width)).ravel()
    sums = np.bincount(rows, shares.ravel())
    means = sparse.csr_matrix((shares.ravel() / sums[rows], (rows, np.arange(count).repeat(width))))
    stores, volumes = (
        part.reshape(len(alike), -1)[:, :width].ravel()
        for part in (portions.indices, portions.data)
    )
    columns = (alike[:, None] * width + np.arange(width)).ravel()
    return sparse.csr_matrix((volumes, (stores, columns)), (portions.shape[1], len(sums))) @ means


class _Pieces(NamedTuple):
    """Simplices: the cell of each, and its vertices in that cell's reference coordinates."""

    owner: Array
    local: Array

    def points(self, kind: CellType, corners: Array) -> Array:
        shapes = kind.shapes(self.local.reshape(-1, kind.dimension))
        return shapes.reshape(*self.local.shape[:2], -1) @ corners[self.owner]

    def split(self, chosen: Array, a: Array, b: Array, share: Array) -> "_Pieces":
        """Each chosen one in two, at this share of the way from its vertex a to b."""
        local, rows = self.local.copy(), np.arange(len(chosen))
        others = local[chosen]
        middle = others[rows, a] + share[:, None] * (others[rows, b] - others[rows, a])
        local[chosen, a], others[rows, b] = middle, middle
        return _Pieces(np.append(self.owner, self.owner[chosen]), np.vstack([local, others]))


def _quadrature(kind: CellType, corners: Array, surfaces: list[Formula]) -> tuple[Array, ...]:
    """Each point's cell, reference coordinates and weight."""
    simplices, dimension = _simplices(kind), kind.dimension
    pieces = _Pieces(
        np.arange(len(corners)).repeat(len(simplices)), np.tile(simplices, (len(corners), 1, 1))
    )
    for surface in surfaces:
        pieces = _split_along(surface, pieces, kind, corners)
    volume = np.abs(np.linalg.det(pieces.local[:, 1:] - pieces.local[:, :1]))
    places, weights = _gauss_rule(dimension)
    local = (places @ pieces.local).reshape(-1, dimension)
    return pieces.owner.repeat(len(weights)), local, np.outer(volume, weights).ravel()


def _split_along(surface: Formula, pieces: _Pieces, kind: CellType, corners: Array) -> _Pieces:
    ends = np.array(list(itertools.combinations(range(kind.dimension + 1), 2))).T
    for _ in range(HALVINGS[kind.dimension]):
        points = pieces.points(kind, corners)
        level, (low, high) = surface.levels(points), surface.bounds(points)
        middles = (points[:, ends[0]] + points[:, ends[1]]) / 2
        bend = np.abs(surface.levels(middles) - (level[:, ends[0]] + level[:, ends[1]]) / 2)
        bend = bend.max(axis=1) + np.abs(surface.levels(points.mean(axis=1)) - level.mean(axis=1))
        chosen = np.flatnonzero((low < 0) & (high > 0) & ~(bend <= 1e-6 * np.ptp(level, axis=1)))
        if not len(chosen):
            break
        edges = pieces.local[chosen][:, ends[0]] - pieces.local[chosen][:, ends[1]]
        a, b = ends[:, (edges**2).sum(axis=2).argmax(axis=1)]
        pieces = pieces.split(chosen, a, b, np.full(len(chosen), 0.5))
    level = surface.levels(pieces.points(kind, corners))
    level[np.abs(level) <= 1e-9 * np.ptp(level, axis=1, keepdims=True)] = 0
    while len(chosen := np.flatnonzero((level.min(axis=1) < 0) & (level.max(axis=1) > 0))):
        others, rows = level[chosen], np.arange(len(chosen))
        a, b = others.argmin(axis=1), others.argmax(axis=1)
        pieces = pieces.split(chosen, a, b, others[rows, a] / (others[rows, a] - others[rows, b]))
        level[chosen, a] = others[rows, b] = 0
        level = np.vstack([level, others])
    return pieces


@cache
def _simplices(kind: CellType) -> Array:
    """Each way to walk through a product of simplices, one factor's vertex at a time, is one."""
    axes = [factor for factor, size in enumerate(kind.factors) for _ in range(size)]
    strides = np.cumprod([1, *(size + 1 for size in kind.factors)])
    walks = sorted(set(itertools.permutations(axes)))
    return kind.vertices[[np.cumsum([0, *strides[list(walk)]]) for walk in walks]]


@cache
def _gauss_rule(dimension: int) -> tuple[Array, Array]:
    """Stroud's conical product, exact for cubics: barycentric coordinates, and weights."""
    places, weights = np.ones((1, 1)), np.ones(1)
    for power in range(dimension):
        # Gauss's two points for the weight x^power on [0, 1].
        middle = (power + 2) / (power + 4)
        x = middle + np.array([-1, 1]) * math.sqrt(2 * (power + 2) / (power + 3)) / (power + 4)
        upper = ((power + 1) / (power + 2) - x[0]) / (x[1] - x[0])
        places = np.vstack([np.column_stack([s * places, np.full(len(places), 1 - s)]) for s in x])
        weights = np.outer([1 - upper, upper], weights).ravel()
    return places, weights
