"""Diffusion and mechanical dispersion.

    D = D₀ + D_w θ^(10/3)/θs² + α_T |u| I + (α_L − α_T) u uᵀ/|u|

Through a connection's face, the flux is −b·∇c with b = area·D·normal. The part of ∇c along the
connection gives G (cₐ − c_b) with the conductance G; the rest is in skew.py.
"""

import numpy as np

from surfsnes.arrays import ABSENT, NO_VECTORS, Floats, Indices, Vectors
from surfsnes.case.solutes import Solute
from surfsnes.compiled.elementary import exp, log
from surfsnes.compiled.kernels import inlined
from surfsnes.compiled.records import Record
from surfsnes.compiled.vectors import ZERO, Vector, component, dot, norm, plus, read, scaled, write
from surfsnes.discretization.assembly import Block, add_flux_slopes, add_stencil_slope, open_stencil
from surfsnes.discretization.connections import Faces
from surfsnes.parallel import anywhere, largest, smallest
from surfsnes.physics.model import Model
from surfsnes.physics.solute.immobile import immobile_part, immobile_theta
from surfsnes.physics.water.content import Slopes, SoilWater
from surfsnes.physics.water.darcy import DarcyFlux

# Below this fraction of its scale, a solute is a trace. The limiters then keep its fluxes as small,
# whatever the nodes around hold, so that little needs working out ahead of a plume.
TRACE = 1e-20


class Dispersion(Record):
    water: SoilWater
    darcy: DarcyFlux
    faces: Faces
    # For each material, the dispersivities and the immobile water, which diffusion does not use.
    longitudinal: Floats
    transverse: Floats
    immobile: Floats
    # In each store. Times θ^(10/3), `tortuous` is Millington and Quirk's (1961) diffusion.
    constant: Floats
    tortuous: Floats
    diffusion: Floats
    # At each connection: G, and b if there is a skew part.
    conductance: Floats
    vectors: Vectors
    # The connections to nodes without volume or fixed value, and what is added to their G.
    closures: Indices
    closure_conductance: Floats
    # Controlled steps must tend to one answer as they shrink, so their tie may not go with 1/Δt.
    is_tied_loosely: bool
    # Whether the skew flux is limited, and to keep c within what.
    limits_skew: bool
    floor: float
    ceiling: float
    # At each connection, the flux's derivatives by the means of the diffusion and of k.
    by_diffusion: Floats
    by_conductivity: Floats

    def __init__(
        self, model: Model, field: int, solute: Solute, water: SoilWater, darcy: DarcyFlux
    ) -> None:
        grid, table, material = model.grid, model.materials.table, model.grid.stores.material
        assert grid.faces is not None
        self._grid, self._forcing = grid, model.forcing
        self.water, self.darcy, self.faces = water, darcy, grid.faces
        self.longitudinal = table(lambda soil: soil.dispersivity[0])
        self.transverse = table(lambda soil: soil.dispersivity[-1])
        self.transverse *= table(lambda soil: 1.0 if soil.dispersivity[1:] else 0.1)
        self.diffusion = table(solute.D)[material]
        self.immobile = immobile_theta(model.materials)
        tortuous = table(solute.diffusion) / (table(lambda soil: soil.theta_s) - self.immobile) ** 2
        self.constant = self.tortuous = ABSENT
        if tortuous.any():
            self.constant, self.tortuous = self.diffusion.copy(), tortuous[material]
        self.conductance = np.empty(len(grid.connections.a))
        self.vectors = np.empty_like(grid.faces.normal) if len(grid.faces.skew.node) else NO_VECTORS
        outer = grid.boundary_connections
        self.closures = outer[~np.isin(grid.connections.b[outer], model.forcing.fixed[field].node)]
        self.closure_conductance = np.zeros(len(self.closures))
        period = model.case.time
        self.is_tied_loosely, self._slowest = period.step is None, 1 / period.duration
        self.limits_skew = model.case.solver.advection == "monotone"
        self.floor, self.ceiling = 0.0, model.scales[field]
        self._has_skew = anywhere(model.comm, len(self.vectors))
        self.by_diffusion = self.by_conductivity = ABSENT

    def is_monotone(self) -> bool:
        """Whether it makes no new extremes, as unlimited obtuse elements do. Collective."""
        if self._has_skew:
            return self.limits_skew
        shapes = self.faces.area / self.faces.distance
        least = smallest(self._grid.nodes.comm, shapes.min(initial=0))
        return least >= -1e-9 * largest(self._grid.nodes.comm, shapes.max(initial=0))

    def make_room_for_slopes(self) -> None:
        """Only a scheme that solves for the solute and the water together needs it."""
        if len(self.tortuous):
            self.by_diffusion = np.zeros_like(self.conductance)
        if len(self.darcy.saturated_velocity):
            self.by_conductivity = np.zeros_like(self.conductance)

    def begin_step(self, rate: float, c: Floats) -> None:
        if self._has_skew:
            self.floor = max(smallest(self._grid.nodes.comm, c.min(initial=np.inf)), 0.0)
        self.close_boundary_nodes(self._slowest if self.is_tied_loosely else rate)

    def close_boundary_nodes(self, rate: float) -> None:
        """Tie each node without volume to its cell, so that it has a value when nothing moves.

        Such a node stores nothing, so this changes no flux into the cell.
        """
        grid, forcing = self._grid, self._forcing
        if len(self.closures):
            vapour = np.maximum(forcing.evaporation, 0)
            drying = np.bincount(forcing.contacts.node, vapour, grid.nodes.count)
            nodes = grid.connections.b[self.closures]
            self.closure_conductance[:] = 1e-2 * rate * grid.reference_volume[nodes] + drying[nodes]


@inlined
def is_trace(dispersion: Dispersion, at_a: float, at_b: float) -> bool:
    return dispersion.limits_skew and abs(at_a) + abs(at_b) < TRACE * dispersion.ceiling


@inlined
def feels_water(dispersion: Dispersion) -> bool:
    return len(dispersion.tortuous) > 0 or len(dispersion.darcy.saturated_velocity) > 0


@inlined
def _at_face(dispersion: Dispersion, c: int) -> tuple[float, float, float]:
    """The means of α_T, α_L − α_T and k. With no flux neither end is upstream, so k's is plain."""
    links, water = dispersion.darcy.links, dispersion.darcy.water
    a, b = links.store_a[c], links.store_b[c]
    of_a, of_b = water.stores.material[a], water.stores.material[b]
    transverse = 0.5 * (dispersion.transverse[of_a] + dispersion.transverse[of_b])
    longitudinal = 0.5 * (dispersion.longitudinal[of_a] + dispersion.longitudinal[of_b])
    k = 0.5 * (water.conductivity[a] + water.conductivity[b])
    return transverse, longitudinal - transverse, k


@inlined
def _mobile_theta(dispersion: Dispersion, store: int) -> tuple[float, float]:
    theta, material = dispersion.water.theta[store], dispersion.water.stores.material[store]
    immobile, slope = immobile_part(theta, dispersion.immobile[material])
    return theta - immobile + 1e-300, 1 - slope


@inlined
def update_dispersion(dispersion: Dispersion) -> None:
    links, faces, diffusion = dispersion.darcy.links, dispersion.faces, dispersion.diffusion
    for s in range(len(dispersion.tortuous)):
        tortuosity = exp(10 / 3 * log(_mobile_theta(dispersion, s)[0]))
        diffusion[s] = dispersion.constant[s] + dispersion.tortuous[s] * tortuosity
    velocity, vectors = dispersion.darcy.saturated_velocity, dispersion.vectors
    for c in range(len(links.a)):
        at_a, at_b = diffusion[links.store_a[c]], diffusion[links.store_b[c]]
        isotropic = 2 * at_a * at_b / (at_a + at_b + 1e-300)
        along, normal_speed, u, normal = 0.0, 0.0, ZERO, read(faces.normal, c)
        if len(velocity):
            transverse, excess, k = _at_face(dispersion, c)
            u = read(velocity, c)
            speed, normal_speed = norm(u) + 1e-150, dot(u, normal)
            isotropic += transverse * k * speed
            along = excess * k * normal_speed / speed
        area = faces.area[c]
        dispersion.conductance[c] = area * (isotropic + along * normal_speed) / faces.distance[c]
        if len(vectors):
            write(vectors, c, plus(scaled(area * isotropic, normal), area * along, u))
    for i, c in enumerate(dispersion.closures):
        dispersion.conductance[c] += dispersion.closure_conductance[i]


@inlined
def _diffusion_slope(dispersion: Dispersion, slopes: Slopes, store: int) -> float:
    tortuous = dispersion.diffusion[store] - dispersion.constant[store]
    mobile, by_theta = _mobile_theta(dispersion, store)
    return 10 / 3 * tortuous / mobile * by_theta * slopes.theta[store]


@inlined
def differentiate_dispersion(
    dispersion: Dispersion, c: int, by_vector: Vector, block: Block, by_head: bool
) -> None:
    """From the flux's derivative by b, find those by the means. With `by_head`, also add to the
    block that through the gradient of the head."""
    faces, normal = dispersion.faces, read(dispersion.faces.normal, c)
    by_isotropic = faces.area[c] * dot(by_vector, normal)
    if len(dispersion.tortuous):
        dispersion.by_diffusion[c] = by_isotropic
    if not len(dispersion.darcy.saturated_velocity):
        return
    velocity = read(dispersion.darcy.saturated_velocity, c)
    transverse, excess, k = _at_face(dispersion, c)
    direction = scaled(1 / (norm(velocity) + 1e-150), velocity)
    cosine, along, excess = (
        dot(direction, normal),
        dot(direction, by_vector),
        excess * faces.area[c],
    )
    by_velocity = scaled(transverse * by_isotropic - excess * along * cosine, direction)
    by_velocity = plus(plus(by_velocity, excess * cosine, by_vector), excess * along, normal)
    dispersion.by_conductivity[c] = dot(by_velocity, velocity)
    if by_head:
        open_stencil(block, dispersion.darcy.links, c)
        stencil = faces.velocity
        for i in range(stencil.start[c], stencil.start[c + 1]):
            slope = k * component(by_velocity, stencil.axis[i]) * stencil.weight[i]
            add_stencil_slope(block, stencil.node[i], slope)


@inlined
def add_dispersion_slopes(
    dispersion: Dispersion, block: Block, c: int, slopes: Slopes, moves: bool
) -> None:
    """The flux's derivatives through the water content, and through k if the velocity `moves`."""
    links, by_a, by_b = dispersion.darcy.links, 0.0, 0.0
    a, b = links.store_a[c], links.store_b[c]
    if len(dispersion.tortuous):
        at_a, at_b = dispersion.diffusion[a], dispersion.diffusion[b]
        by_mean, inverse = 2 * dispersion.by_diffusion[c], 1 / (at_a + at_b + 1e-300)
        by_a = by_mean * (at_b * inverse) ** 2 * _diffusion_slope(dispersion, slopes, a)
        by_b = by_mean * (at_a * inverse) ** 2 * _diffusion_slope(dispersion, slopes, b)
    if moves and len(dispersion.darcy.saturated_velocity):
        by_a += 0.5 * dispersion.by_conductivity[c] * slopes.conductivity[a]
        by_b += 0.5 * dispersion.by_conductivity[c] * slopes.conductivity[b]
    add_flux_slopes(block, links, c, by_a, by_b)
