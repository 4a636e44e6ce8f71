"""The flux limiter, which keeps advection sharp where the cell Péclet number passes 2.

Of the mixing that was added, it takes back mixing·Λ, where Λ stands for the rise of c from the
upstream node u to the downstream node d. In smooth fields it is (2 ∇cᵤ·δ + c_d − cᵤ)/3, of third
order, as in Koren's (1993) limiter. It never exceeds twice the rise, nor a multiple of what u could
give before it passes the last of its neighbours. So no new extreme arises, on any mesh.

Λ depends on the neighbours of neighbours, which the matrix has no room for. Its derivative is
applied to vectors instead; since Λ is homogeneous, applying it to c itself gives the flux.
"""

import numpy as np

from surfsnes.arrays import Floats, IndexRows, Vectors
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.discretization.grid import Grid
from surfsnes.physics.solute.advection import limited
from surfsnes.physics.water.darcy import DarcyFlux

# Explicit schemes must stop at 2; an implicit one may go further, and flattens a peak less.
STEEPNESS = 4.0
LOWEST, HIGHEST, GRADIENT = range(3)


class FluxLimiter(Record):
    darcy: DarcyFlux
    # At each connection: the added mixing, and Λ from a to b.
    mixing: Floats
    rise: Floats
    # At each node. The matrices turn sums over its connections into a least-squares gradient.
    c: Floats
    volume: Floats
    points: Vectors
    least_squares: Vectors
    # The neighbours with the lowest and the highest c.
    extremes: IndexRows
    # Rows with the values of c there and with its gradient, and the same for a vector.
    around: Vectors
    around_vector: Vectors

    def __init__(self, grid: Grid, darcy: DarcyFlux, c: Floats, mixing: Floats) -> None:
        self._nodes, dimension = grid.nodes, grid.mesh.dimension
        self.darcy, self.c, self.mixing, self.rise = darcy, c, mixing, np.zeros(len(mixing))
        self.volume, self.points = grid.volume, np.ascontiguousarray(grid.nodes.points)
        self.extremes = np.zeros((2, len(c)), np.int32)
        self.around, self.around_vector = np.zeros((2, GRADIENT + dimension, len(c)))
        self.least_squares = np.zeros((len(c), dimension**2))
        _add_directions(self)
        matrices = self.least_squares.reshape(-1, dimension, dimension)
        # A node on an outer face has one connection, and needs no gradient.
        matrices[:] = np.linalg.inv(matrices + 1e-12 * np.eye(dimension))

    def add_fluxes(self, outflow: Floats) -> None:
        """At the present c, which the derivative is then taken at."""
        _find_extremes(self)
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
def _squared_length(points: Vectors, a: int, b: int) -> float:
    total = 0.0
    for axis in range(points.shape[1]):
        total += (points[b, axis] - points[a, axis]) ** 2
    return total


@kernel
def _add_directions(limiter: FluxLimiter) -> None:
    links, points, dimension = limiter.darcy.links, limiter.points, limiter.points.shape[1]
    for c in range(len(links.a)):
        a, b = links.a[c], links.b[c]
        length = _squared_length(points, a, b)
        for i in range(dimension):
            for j in range(dimension):
                product = (points[b, i] - points[a, i]) * (points[b, j] - points[a, j]) / length
                limiter.least_squares[a, dimension * i + j] += product
                limiter.least_squares[b, dimension * i + j] += product


@kernel
def _find_extremes(limiter: FluxLimiter) -> None:
    links, c = limiter.darcy.links, limiter.c
    lowest, highest = limiter.extremes[LOWEST], limiter.extremes[HIGHEST]
    for node in range(len(c)):
        lowest[node] = highest[node] = node
    for link in range(len(links.a)):
        for node, other in ((links.a[link], links.b[link]), (links.b[link], links.a[link])):
            lowest[node] = other if c[other] < c[lowest[node]] else lowest[node]
            highest[node] = other if c[other] > c[highest[node]] else highest[node]


@kernel
def _survey(limiter: FluxLimiter, values: Floats, around: Vectors) -> None:
    links, points, dimension = limiter.darcy.links, limiter.points, limiter.points.shape[1]
    around[:] = 0.0
    for c in range(len(links.a)):
        a, b = links.a[c], links.b[c]
        slope = (values[b] - values[a]) / _squared_length(points, a, b)
        for axis in range(dimension):
            part = slope * (points[b, axis] - points[a, axis])
            around[GRADIENT + axis, a] += part
            around[GRADIENT + axis, b] += part
    last = GRADIENT + dimension - 1
    for node, matrix in enumerate(limiter.least_squares):
        sums = around[GRADIENT, node], around[min(GRADIENT + 1, last), node], around[last, node]
        for i in range(dimension):
            component = 0.0
            for j in range(dimension):
                component += matrix[dimension * i + j] * sums[j]
            around[GRADIENT + i, node] = component
        around[LOWEST, node] = values[limiter.extremes[LOWEST, node]]
        around[HIGHEST, node] = values[limiter.extremes[HIGHEST, node]]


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
    links, points, c = limiter.darcy.links, limiter.points, limiter.c
    for link, mixing in enumerate(limiter.mixing):
        a, b, rise = links.a[link], links.b[link], 0.0
        if mixing > 0 and limiter.volume[b] > 0:
            up, down = (a, b) if limiter.darcy.saturated_flux[link] > 0 else (b, a)
            sign, extreme = (1.0, LOWEST) if c[down] > c[up] else (-1.0, HIGHEST)
            wanted, ahead, behind = _candidates(points, c, limiter.around, up, down, extreme)
            if sign * wanted > 0:
                _, by_wanted, by_bound = limited(sign * wanted, min(sign * ahead, sign * behind))
                own = _candidates(points, values, around, up, down, extreme)
                bound = own[1] if sign * ahead < sign * behind else own[2]
                rise = (by_wanted * own[0] + by_bound * bound) * (1 if up == a else -1)
                outflow[a] += mixing * rise
                outflow[b] -= mixing * rise
        if is_c:
            limiter.rise[link] = rise
