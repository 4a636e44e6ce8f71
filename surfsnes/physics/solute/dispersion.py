"""Diffusion and mechanical dispersion.

    D = D₀ + D_w θ^(10/3)/θs² + α_T |u| I + (α_L − α_T) u uᵀ/|u|

Through a connection's face, the flux is −b·∇c with b = area·D·normal. The part of ∇c along the
connection gives G (cₐ − c_b) with the conductance G; the rest is in skew.py.
"""

import numpy as np

from surfsnes.arrays import NO_VECTORS, Floats, Vectors
from surfsnes.compiled import Record, inlined, kernel, put_apart
from surfsnes.compiled.duals import Dual, power
from surfsnes.compiled.vectors import ZERO, Vector, dot, norm, plus, read, scaled, write
from surfsnes.discretization.connections import Faces
from surfsnes.parallel import anywhere, largest, smallest
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity
from surfsnes.physics.solute.immobile import immobile_part, immobile_theta
from surfsnes.physics.water.content import Property, SoilWater
from surfsnes.physics.water.darcy import DarcyFlux

# Below this share of its present scale, a solute is a trace. The limiters then keep its fluxes as
# small, whatever the nodes around hold, so that little needs working out ahead of a plume.
TRACE = 1e-14


class Tortuosity(Property):
    """Millington and Quirk's (1961) θ^(10/3)/θs², of the water that is not immobile."""

    immobile: Floats
    factor: Floats

    def __init__(self, model: Model) -> None:
        self.immobile, self.quantity = immobile_theta(model), Quantity(model.hydraulics.size)
        self.factor = (model.hydraulics.theta_s - self.immobile) ** -2.0

    @kernel
    def fill(self, water: SoilWater) -> None:
        for s in range(len(self.factor)):
            theta = water.theta.at(s, water.column)
            mobile = theta - immobile_part(theta, self.immobile[s]) + 1e-300
            self.quantity.set(s, self.factor[s] * power(mobile, 10 / 3))


class Dispersion(Record):
    water: SoilWater
    darcy: DarcyFlux
    faces: Faces
    # For each material.
    longitudinal: Floats
    transverse: Floats
    # In each store: D₀, D_w, and the diffusion that they make. Without any D_w, that is constant.
    constant: Floats
    in_free_water: Floats
    tortuosity: Tortuosity | None
    diffusion: Quantity
    # At each connection: G, and b if there is a skew part.
    conductance: Floats
    vectors: Vectors
    # Whether the water has no bearing on them.
    is_constant: bool
    # Whether the skew flux is limited, and to keep c within what.
    limits_skew: bool
    floor: float
    ceiling: float
    trace: float

    def __init__(self, model: Model, field: int, water: SoilWater, darcy: DarcyFlux) -> None:
        grid, table, solute = (
            model.grid,
            model.materials.table,
            model.case.solute[model.names[field]],
        )
        assert grid.faces is not None
        self.water, self.darcy, self.faces, self._comm = water, darcy, grid.faces, model.comm
        self.longitudinal = table(lambda soil: soil.dispersivity[0])
        self.transverse = table(lambda soil: soil.dispersivity[-1])
        self.transverse *= table(lambda soil: 1.0 if soil.dispersivity[1:] else 0.1)
        self.diffusion, self.tortuosity = Quantity(model.hydraulics.size), None
        self.diffusion.values[:] = model.in_stores(solute.D)
        if (in_free_water := model.in_stores(solute.diffusion)).any():
            self.constant, self.in_free_water = self.diffusion.values.copy(), in_free_water
            self.tortuosity = water.shared(Tortuosity, lambda: Tortuosity(model))
        self.conductance = np.empty(len(grid.connections.a))
        self.vectors = np.empty_like(grid.faces.normal) if len(grid.faces.skew.node) else NO_VECTORS
        self.is_constant = not (self.tortuosity or len(darcy.saturated_velocity))
        self.has_skew = anywhere(model.comm, len(self.vectors))
        self.limits_skew = model.case.solver.advection == "monotone"
        self.ceiling, self.trace = model.scales[field], TRACE * model.scales[field]

    def is_monotone(self) -> bool:
        """Whether it makes no new extremes, as unlimited obtuse elements do. Collective."""
        if self.has_skew:
            return self.limits_skew
        shapes = self.faces.area / self.faces.distance
        least = smallest(self._comm, shapes.min(initial=0))
        return least >= -1e-9 * largest(self._comm, shapes.max(initial=0))

    @inlined
    def is_trace(self, at_a: float, at_b: float) -> bool:
        return self.limits_skew and abs(at_a) + abs(at_b) < self.trace

    @kernel
    def update_diffusion(self) -> None:
        if self.tortuosity:
            tortuosity = self.tortuosity.of(self.water)
            self.diffusion.column = column = tortuosity.column
            for s in range(len(self.constant)):
                tortuous = self.in_free_water[s] * tortuosity.at(s, column)
                self.diffusion.set(s, self.constant[s] + tortuous)

    @inlined
    def means(self, at_a: Dual, at_b: Dual, k_a: Dual, k_b: Dual) -> tuple[Dual, Dual]:
        """Of the diffusion and of k. With no flux neither end is upstream, so k's is plain."""
        return 2 * at_a * at_b / (at_a + at_b + 1e-300), 0.5 * (k_a + k_b)

    @inlined
    def inputs(self, link: int, moves: bool) -> tuple[float, float, Vector]:
        """Those of `law`."""
        darcy, diffusion = self.darcy, self.diffusion.values
        a, b, k = (
            darcy.links.store_a[link],
            darcy.links.store_b[link],
            darcy.water.conductivity.values,
        )
        mean, mean_k = self.means(diffusion[a], diffusion[b], k[a], k[b])
        return mean, mean_k, read(darcy.saturated_velocity, link) if moves else ZERO

    @inlined
    def law(
        self, link: int, moves: bool, diffusion: Dual, k: Dual, u: Vector
    ) -> tuple[Dual, Vector]:
        """G and b, where k·u is the velocity. Unless it `moves`, there is only diffusion."""
        faces, links, material = self.faces, self.darcy.links, self.water.stores.material
        area, normal = (
            faces.area[link],
            read(faces.normal, link) if moves or len(self.vectors) else ZERO,
        )
        isotropic, along, normal_speed = diffusion, 0.0, dot(u, normal)
        if moves:
            of_a, of_b = material[links.store_a[link]], material[links.store_b[link]]
            transverse = 0.5 * (self.transverse[of_a] + self.transverse[of_b])
            excess = 0.5 * (self.longitudinal[of_a] + self.longitudinal[of_b]) - transverse
            speed = norm(u) + 1e-150
            isotropic = diffusion + transverse * k * speed
            along = excess * k * normal_speed / speed
        conductance = area * (isotropic + along * normal_speed) / faces.distance[link]
        return conductance, plus(scaled(area * isotropic, normal), area * along, u)

    @kernel
    def update(self) -> None:
        self.update_diffusion()
        self.darcy.update_velocity()
        moves = len(self.darcy.saturated_velocity) > 0
        if moves and not len(self.vectors):  # As in a column. This loop is vectorised.
            for link in range(len(self.conductance)):
                put_apart(self.conductance, link, self.law(link, True, *self.inputs(link, True))[0])
            return
        for link in range(len(self.conductance)):
            self.conductance[link], vector = self.law(link, moves, *self.inputs(link, moves))
            if len(self.vectors):
                write(self.vectors, link, vector)
