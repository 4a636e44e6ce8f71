"""The flux limiter, which keeps advection sharp where the cell Péclet number passes 2.

Of the mixing that was added, it takes back mixing·Λ, where Λ stands for the rise of c from the
upstream node u to the downstream node d. In smooth fields it is (2 ∇cᵤ·δ + c_d − cᵤ)/3, of third
order, as in Koren's (1993) limiter. It never exceeds twice the rise, nor a multiple of what u could
give before it passes the last of its neighbours. So no new extreme arises, on any mesh.

Λ depends on the neighbours of neighbours, which the matrix has no room for. Its derivative is
applied to vectors instead.
"""

import numpy as np

from surfsnes.arrays import Floats, IndexRows, Indices, Vectors
from surfsnes.compiled import fill, inlined, interpreted, kernel
from surfsnes.compiled.duals import Dual, dual, frozen, slope
from surfsnes.compiled.vectors import ZERO, Vector, component, cross, dot, plus, read, scaled
from surfsnes.discretization.grid import Grid
from surfsnes.discretization.pattern import Pattern
from surfsnes.discretization.team import Team
from surfsnes.physics.equation import Equation, Term
from surfsnes.physics.evaluation import Direction
from surfsnes.physics.water.darcy import DarcyFlux

# Explicit schemes must stop at 2; an implicit one may go further, and flattens a peak less.
STEEPNESS = 4.0
LOWEST, HIGHEST, GRADIENT = range(3)


@inlined
def limited(wanted: Dual, allowed: Dual) -> Dual:
    """A smooth minimum of two sizes. It is exactly what is wanted while twice that is allowed."""
    if allowed >= 2 * wanted:
        return wanted if allowed > 0 else 0.0
    return allowed * (1 - allowed / wanted / 4)


class FluxLimiter(Term):
    """It is at work while it `is_wide`. Until then, it has no arrays."""

    darcy: DarcyFlux
    neighbours: Pattern
    team: Team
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
    # Rows with the values of c there and with its gradient, and the same for a change of c.
    around: Vectors
    around_change: Vectors

    def __init__(
        self, grid: Grid, darcy: DarcyFlux, c: Floats, mixing: Floats, trace: float
    ) -> None:
        self.team, self.neighbours, self.owned = grid.team, grid.neighbours, grid.nodes.owned
        self.darcy, self.c, self.mixing, self.trace = darcy, c, mixing, trace
        self.volume, self.points = grid.volume, np.ascontiguousarray(grid.nodes.points)

    @interpreted
    def _make_room(self) -> None:
        links, (nodes, dimension) = len(self.mixing), self.points.shape
        self.rise, self.links = np.zeros(links), np.zeros(links, np.int32)
        self.upstream, self.extremes = np.zeros(nodes, np.int32), np.zeros((2, nodes), np.int32)
        self.around, self.around_change = np.zeros((2, GRADIENT + dimension, nodes))

    @inlined
    def _ends(self, link: int) -> tuple[int, int]:
        """The upstream node, and the downstream one."""
        a, b = self.darcy.links.a[link], self.darcy.links.b[link]
        return (a, b) if self.darcy.saturated_flux[link] > 0 else (b, a)

    @inlined
    def _choose(self) -> None:
        """List the connections and the nodes to work on."""
        c, is_upstream, links, nodes = self.c, self.upstream, 0, 0
        for i in range(self.link_count):
            self.rise[self.links[i]] = 0.0
        fill(is_upstream, False)
        for link, mixing in enumerate(self.mixing):
            if mixing > 0 and self.volume[self.darcy.links.b[link]] > 0:
                up, down = self._ends(link)
                if abs(c[up]) + abs(c[down]) >= self.trace:
                    self.links[links], is_upstream[up] = link, True
                    links += 1
        for node in range(self.owned):
            if is_upstream[node]:  # The list overwrites only marks that have been read.
                self.upstream[nodes] = node
                nodes += 1
                self._find_extremes(node)
        self.link_count, self.upstream_count = links, nodes

    @inlined
    def _find_extremes(self, node: int) -> None:
        neighbours, c, least, most = self.neighbours, self.c, node, node
        for entry in range(neighbours.start[node], neighbours.start[node + 1]):
            other = neighbours.column[entry]
            least = other if c[other] < c[least] else least
            most = other if c[other] > c[most] else most
        self.extremes[LOWEST, node], self.extremes[HIGHEST, node] = least, most

    @inlined
    def _gradient(self, values: Floats, node: int) -> Vector:
        """The least-squares fit to the slopes towards the neighbours, by Cramer's rule."""
        neighbours, dimension, here = self.neighbours, self.points.shape[1], read(self.points, node)
        x, right = (1e-12, 0.0, 0.0), ZERO
        y, z = (0.0, 1e-12 + (dimension < 2), 0.0), (0.0, 0.0, 1e-12 + (dimension < 3))
        for entry in range(neighbours.start[node], neighbours.start[node + 1]):
            other = neighbours.column[entry]
            step = plus(read(self.points, other), -1.0, here)
            weighted = scaled(1 / (dot(step, step) + 1e-300), step)
            x, y = plus(x, step[0], weighted), plus(y, step[1], weighted)
            z, right = (
                plus(z, step[2], weighted),
                plus(right, values[other] - values[node], weighted),
            )
        minors = dot(right, cross(y, z)), dot(right, cross(z, x)), dot(right, cross(x, y))
        return scaled(1 / dot(x, cross(y, z)), minors)

    @kernel
    def _survey(self, values: Floats, around: Vectors) -> None:
        for node in self.upstream[: self.upstream_count]:
            around[LOWEST, node] = values[self.extremes[LOWEST, node]]
            around[HIGHEST, node] = values[self.extremes[HIGHEST, node]]
            gradient = self._gradient(values, node)
            for axis in range(len(around) - GRADIENT):
                around[GRADIENT + axis, node] = component(gradient, axis)
        # A ghost's neighbours are known to its owner only.
        self.team.update_ghost_rows(around)

    @inlined
    def _law(self, change: Floats, around: Vectors, up: int, down: int) -> Dual:
        """Λ, and its slope along a change of c."""
        at_up, along = dual(self.c[up], change[up]), dual(0.0, 0.0)
        rise = dual(self.c[down], change[down]) - at_up
        for axis in range(self.points.shape[1]):
            gradient = dual(self.around[GRADIENT + axis, up], around[GRADIENT + axis, up])
            along += gradient * (self.points[down, axis] - self.points[up, axis])
        sign, extreme = (1.0, LOWEST) if rise > 0 else (-1.0, HIGHEST)
        behind = STEEPNESS * (at_up - dual(self.around[extreme, up], around[extreme, up]))
        wanted = sign * (2 * along + rise) / 3
        return sign * limited(wanted, min(sign * behind, sign * 2 * rise)) if wanted > 0 else 0.0

    @kernel
    def add(self, equation: Equation) -> None:
        if self.is_wide:
            outflow = equation.evaluation.residual[equation.field]
            if not len(self.around):
                self._make_room()
            self._choose()
            self._survey(self.c, self.around)
            for link in self.links[: self.link_count]:
                up, down = self._ends(link)
                rise = frozen(self._law(self.c, self.around, up, down))
                outflow[up] += self.mixing[link] * rise
                outflow[down] -= self.mixing[link] * rise
                self.rise[link] = rise if up == self.darcy.links.a[link] else -rise

    @kernel
    def add_product(self, equation: Equation, direction: Direction) -> None:
        if self.is_wide:
            change, outflow = direction.change[equation.field], direction.result[equation.field]
            self.team.update_ghosts(change)
            self._survey(change, self.around_change)
            for link in self.links[: self.link_count]:
                up, down = self._ends(link)
                rise = slope(self._law(change, self.around_change, up, down))
                outflow[up] += self.mixing[link] * rise
                outflow[down] -= self.mixing[link] * rise
