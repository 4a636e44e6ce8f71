"""The flux limiter, which keeps advection sharp where the cell Péclet number passes 2.

Of the mixing that was added, it takes back mixing·Λ, where Λ stands for the rise of c from the
upstream node u to the downstream node d. In smooth fields it is (2 ∇cᵤ·δ + c_d − cᵤ)/3, of third
order, as in Koren's (1993) limiter. It never exceeds twice the rise, nor a multiple of what u could
give before it passes the last of its neighbours. So no new extreme arises, on any mesh.

Λ depends on the neighbours of neighbours, which the matrix has no room for. Its derivative is
applied to vectors instead; since Λ is homogeneous, applying it to c itself gives the flux.
"""

import numpy as np

from surfsnes.arrays import Floats, IndexRows, Indices, Vectors
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.compiled.vectors import ZERO, Vector, cross, dot, plus, read, scaled
from surfsnes.discretization.grid import Grid
from surfsnes.discretization.pattern import Pattern
from surfsnes.physics.solute.advection import limited
from surfsnes.physics.water.darcy import DarcyFlux

# Explicit schemes must stop at 2; an implicit one may go further, and flattens a peak less.
STEEPNESS = 4.0
LOWEST, HIGHEST, GRADIENT = range(3)


class FluxLimiter(Record):
    darcy: DarcyFlux
    neighbours: Pattern
    owned: int
    # Where c is below this at both ends of a connection, there is nothing to keep sharp.
    trace: float
    # At each connection: the added mixing, and Λ from a to b.
    mixing: Floats
    rise: Floats
    # It works on these connections only, and surveys the own nodes upstream of them.
    links: Indices
    link_count: int
    upstream: Indices
    upstream_count: int
    # At each node.
    c: Floats
    volume: Floats
    points: Vectors
    # The neighbours with the lowest and the highest c.
    extremes: IndexRows
    # Rows with the values of c there and with its gradient, and the same for a vector.
    around: Vectors
    around_vector: Vectors

    def __init__(
        self, grid: Grid, darcy: DarcyFlux, c: Floats, mixing: Floats, trace: float
    ) -> None:
        self._nodes, self.neighbours, self.owned = grid.nodes, grid.neighbours, grid.nodes.owned
        self.darcy, self.c, self.mixing, self.rise = darcy, c, mixing, np.zeros(len(mixing))
        self.volume, self.points = grid.volume, np.ascontiguousarray(grid.nodes.points)
        self.links, self.upstream = np.zeros(len(mixing), np.int32), np.zeros(len(c), np.int32)
        self.extremes, self.trace = np.zeros((2, len(c)), np.int32), trace
        self.around, self.around_vector = np.zeros((2, GRADIENT + grid.mesh.dimension, len(c)))

    def add_fluxes(self, outflow: Floats) -> None:
        """At the present c, which the derivative is then taken at."""
        self.link_count, self.upstream_count = _choose(self)
        self._survey(self.c, self.around)
        _add_fluxes(self, self.c, self.around, outflow, True)

    def add_derivative(self, vector: Floats, outflow: Floats) -> None:
        self._survey(vector, self.around_vector)
        _add_fluxes(self, vector, self.around_vector, outflow, False)

    def _survey(self, values: Floats, around: Vectors) -> None:
        _survey(self, values, around)
        if self._nodes.comm.size > 1:
            for row in around:  # A ghost's neighbours are known to its owner only.
                self._nodes.update_ghosts(row)


@inlined
def _ends(limiter: FluxLimiter, link: int) -> tuple[int, int]:
    """The upstream node, and the downstream one."""
    a, b = limiter.darcy.links.a[link], limiter.darcy.links.b[link]
    return (a, b) if limiter.darcy.saturated_flux[link] > 0 else (b, a)


@kernel
def _choose(limiter: FluxLimiter) -> tuple[int, int]:
    """List the connections and the nodes to work on, and count them."""
    c, is_upstream, links, nodes = limiter.c, limiter.upstream, 0, 0
    for link in limiter.links[: limiter.link_count]:
        limiter.rise[link] = 0.0
    is_upstream[:] = False
    for link, mixing in enumerate(limiter.mixing):
        if mixing > 0 and limiter.volume[limiter.darcy.links.b[link]] > 0:
            up, down = _ends(limiter, link)
            if abs(c[up]) + abs(c[down]) >= limiter.trace:
                limiter.links[links], is_upstream[up] = link, True
                links += 1
    for node in range(limiter.owned):
        if is_upstream[node]:  # The list overwrites only marks that have been read.
            limiter.upstream[nodes] = node
            nodes += 1
            _find_extremes(limiter, node)
    return links, nodes


@inlined
def _find_extremes(limiter: FluxLimiter, node: int) -> None:
    neighbours, c, lowest, highest = limiter.neighbours, limiter.c, node, node
    for other in neighbours.column[neighbours.start[node] : neighbours.start[node + 1]]:
        lowest = other if c[other] < c[lowest] else lowest
        highest = other if c[other] > c[highest] else highest
    limiter.extremes[LOWEST, node], limiter.extremes[HIGHEST, node] = lowest, highest


@inlined
def _gradient(limiter: FluxLimiter, values: Floats, node: int) -> Vector:
    """The least-squares fit to the slopes towards the neighbours, by Cramer's rule."""
    neighbours, dimension, here = (
        limiter.neighbours,
        limiter.points.shape[1],
        read(limiter.points, node),
    )
    x, right = (1e-12, 0.0, 0.0), ZERO
    y, z = (0.0, 1e-12 + (dimension < 2), 0.0), (0.0, 0.0, 1e-12 + (dimension < 3))
    for other in neighbours.column[neighbours.start[node] : neighbours.start[node + 1]]:
        step = plus(read(limiter.points, other), -1.0, here)
        weighted = scaled(1 / (dot(step, step) + 1e-300), step)
        x, y, z = plus(x, step[0], weighted), plus(y, step[1], weighted), plus(z, step[2], weighted)
        right = plus(right, values[other] - values[node], weighted)
    minors = dot(right, cross(y, z)), dot(right, cross(z, x)), dot(right, cross(x, y))
    return scaled(1 / dot(x, cross(y, z)), minors)


@kernel
def _survey(limiter: FluxLimiter, values: Floats, around: Vectors) -> None:
    for node in limiter.upstream[: limiter.upstream_count]:
        around[LOWEST, node] = values[limiter.extremes[LOWEST, node]]
        around[HIGHEST, node] = values[limiter.extremes[HIGHEST, node]]
        for axis, slope in enumerate(_gradient(limiter, values, node)):
            if GRADIENT + axis < len(around):
                around[GRADIENT + axis, node] = slope


@inlined
def _candidates(
    points: Vectors, values: Floats, around: Vectors, up: int, down: int, extreme: int
) -> tuple[float, float, float]:
    """Λ as wanted, and its two bounds. All are linear in the values."""
    rise, along = values[down] - values[up], 0.0
    for axis in range(points.shape[1]):
        along += around[GRADIENT + axis, up] * (points[down, axis] - points[up, axis])
    return (2 * along + rise) / 3, 2 * rise, STEEPNESS * (values[up] - around[extreme, up])


@kernel
def _add_fluxes(
    limiter: FluxLimiter, values: Floats, around: Vectors, outflow: Floats, is_c: bool
) -> None:
    points, c = limiter.points, limiter.c
    for link in limiter.links[: limiter.link_count]:
        up, down = _ends(limiter, link)
        sign, extreme = (1.0, LOWEST) if c[down] > c[up] else (-1.0, HIGHEST)
        wanted, ahead, behind = _candidates(points, c, limiter.around, up, down, extreme)
        if sign * wanted > 0:
            _, by_wanted, by_bound = limited(sign * wanted, min(sign * ahead, sign * behind))
            own = _candidates(points, values, around, up, down, extreme)
            rise = by_wanted * own[0] + by_bound * (
                own[1] if sign * ahead < sign * behind else own[2]
            )
            outflow[up] += limiter.mixing[link] * rise
            outflow[down] -= limiter.mixing[link] * rise
            if is_c:
                limiter.rise[link] = rise if up == limiter.darcy.links.a[link] else -rise
