"""Diffusion and mechanical dispersion.

    D = D₀ + D_w θ^(10/3)/θs² + α_T |u| I + (α_L − α_T) u uᵀ/|u|

Through a connection's face, the flux is −b·∇c with b = area·D·normal. The part of ∇c along the
connection gives G (cₐ − c_b) with the conductance G; the rest is in skew.py.
"""

import math

import numpy as np

from surfsnes.arrays import ABSENT, NO_VECTORS, Floats, Indices, Vectors
from surfsnes.case.solutes import Solute
from surfsnes.compiled.elementary import exp, log
from surfsnes.compiled.kernels import inlined
from surfsnes.compiled.records import Record
from surfsnes.discretization.assembly import Block, add_flux_slopes, add_stencil_slope
from surfsnes.discretization.connections import Faces
from surfsnes.parallel import anywhere, smallest
from surfsnes.physics.model import Model
from surfsnes.physics.solute.immobile import immobile_part, immobile_theta
from surfsnes.physics.water.content import Slopes, SoilWater
from surfsnes.physics.water.darcy import DarcyFlux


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
    # Whether the skew flux is limited, and to keep c within what.
    limits_skew: bool
    floor: float
    ceiling: float
    # Room for one connection's derivatives by b.
    by_vector: Floats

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
        self.limits_skew = model.case.solver.advection == "monotone"
        self.floor, self.ceiling = 0.0, model.scales[field]
        self._has_skew = anywhere(model.comm, len(self.vectors))
        self.by_vector = np.zeros(grid.mesh.dimension)

    def begin_step(self, rate: float, c: Floats) -> None:
        if self._has_skew:
            self.floor = max(smallest(self._grid.nodes.comm, c.min(initial=np.inf)), 0.0)
        self._close_boundary_nodes(rate)

    def _close_boundary_nodes(self, rate: float) -> None:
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
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for axis in range(len(first)):
        total += first[axis] * second[axis]
    return total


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
        along = normal_speed = 0.0
        if len(velocity):
            transverse, excess, k = _at_face(dispersion, c)
            speed = math.sqrt(dot(velocity[c], velocity[c])) + 1e-150
            normal_speed = dot(velocity[c], faces.normal[c])
            isotropic += transverse * k * speed
            along = excess * k * normal_speed / speed
        area = faces.area[c]
        dispersion.conductance[c] = area * (isotropic + along * normal_speed) / faces.distance[c]
        for axis in range(vectors.shape[1] if len(vectors) else 0):
            vectors[c, axis] = area * isotropic * faces.normal[c, axis]
            if len(velocity):
                vectors[c, axis] += area * along * velocity[c, axis]
    for i, c in enumerate(dispersion.closures):
        dispersion.conductance[c] += dispersion.closure_conductance[i]


@inlined
def _diffusion_slope(dispersion: Dispersion, slopes: Slopes, store: int) -> float:
    tortuous = dispersion.diffusion[store] - dispersion.constant[store]
    mobile, by_theta = _mobile_theta(dispersion, store)
    return 10 / 3 * tortuous / mobile * by_theta * slopes.theta[store]


@inlined
def add_diffusion_slopes(dispersion: Dispersion, block: Block, c: int, slopes: Slopes) -> None:
    """The flux's derivatives through the water content, from `by_vector`."""
    links, faces = dispersion.darcy.links, dispersion.faces
    a, b = links.store_a[c], links.store_b[c]
    at_a, at_b = dispersion.diffusion[a], dispersion.diffusion[b]
    by_mean = 2 * faces.area[c] * dot(dispersion.by_vector, faces.normal[c])
    by_a = by_mean * (at_b / (at_a + at_b + 1e-300)) ** 2 * _diffusion_slope(dispersion, slopes, a)
    by_b = by_mean * (at_a / (at_a + at_b + 1e-300)) ** 2 * _diffusion_slope(dispersion, slopes, b)
    add_flux_slopes(block, links, c, by_a, by_b)


@inlined
def add_velocity_slopes(
    dispersion: Dispersion, block: Block, c: int, by_head: bool, k_slope: Floats
) -> None:
    """The flux's derivatives through the velocity, from `by_vector`, which this uses up."""
    links, faces, by_vector = dispersion.darcy.links, dispersion.faces, dispersion.by_vector
    velocity, normal = dispersion.darcy.saturated_velocity[c], faces.normal[c]
    transverse, excess, k = _at_face(dispersion, c)
    speed = math.sqrt(dot(velocity, velocity)) + 1e-150
    cosine, along = dot(velocity, normal) / speed, dot(velocity, by_vector) / speed
    by_speed = transverse * dot(by_vector, normal) - excess * along * cosine
    by_velocity = by_vector
    for axis in range(len(velocity)):
        turning = excess * (cosine * by_vector[axis] + along * normal[axis])
        by_velocity[axis] = faces.area[c] * (by_speed * velocity[axis] / speed + turning)
    by_k = 0.5 * dot(by_velocity, velocity)
    by_a, by_b = by_k * k_slope[links.store_a[c]], by_k * k_slope[links.store_b[c]]
    add_flux_slopes(block, links, c, by_a, by_b)
    stencil = faces.velocity
    for i in range(stencil.start[c], stencil.start[c + 1] if by_head else 0):
        slope = k * by_velocity[stencil.axis[i]] * stencil.weight[i]
        add_stencil_slope(block, links, c, stencil.node[i], slope)
