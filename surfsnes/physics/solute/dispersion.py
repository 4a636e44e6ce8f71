"""Diffusion and mechanical dispersion.

    D = D₀ + D_w θ^(10/3)/θs² + α_T |u| I + (α_L − α_T) u uᵀ/|u|

Through a connection's face, the flux is −b·∇c with b = area·D·normal. The part of ∇c along the
connection gives G (cₐ − c_b) with the conductance G; the rest is in skew.py.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import NO_VECTORS, Floats, Vectors, filled
from surfsnes.case.solutes import Solute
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
        self.factor = (model.hydraulics.theta_s - self.immobile) ** -2.0 * model.pore_share ** (
            -1 / 3
        )

    @kernel
    def fill(self, water: SoilWater) -> None:
        for s in range(len(self.factor)):
            theta = water.theta.at(s, water.column)
            mobile = theta - immobile_part(theta, self.immobile[s]) + 1e-300
            self.quantity.set(s, self.factor[s] * power(mobile, 10 / 3))


class Pathway(Record):
    """A part of the diffusion: a property of the soil water, times a factor in each store."""

    property: Property
    factor: Floats


class Spreading(NamedTuple):
    """What a field's dispersion is made of."""

    # For each material.
    longitudinal: Floats
    transverse: Floats
    # D₀ in each store, and the other parts of the diffusion.
    constant: Floats
    paths: list[Pathway]
    # Whether the field must stay above zero.
    is_positive: bool = True

    @classmethod
    def of_solute(cls, model: Model, solute: Solute, water: SoilWater) -> "Spreading":
        table, paths = model.materials.table, []
        transverse = table(lambda soil: soil.dispersivity[-1])
        transverse *= table(lambda soil: 1.0 if soil.dispersivity[1:] else 0.1)
        if (in_free_water := model.in_stores(solute.diffusion)).any():
            tortuosity = water.shared(Tortuosity, lambda: Tortuosity(model))
            paths.append(Pathway(property=tortuosity, factor=in_free_water))
        if solute.gas:
            from surfsnes.physics.water.air import AirPath

            factor = filled(solute.gas.henry * solute.gas.diffusion, len(in_free_water))
            paths.append(
                Pathway(property=water.shared(AirPath, lambda: AirPath(model)), factor=factor)
            )
        constant = model.in_stores(solute.D) * model.pore_share
        return cls(table(lambda soil: soil.dispersivity[0]), transverse, constant, paths)


class Dispersion(Record):
    water: SoilWater
    darcy: DarcyFlux
    faces: Faces
    # For each material.
    longitudinal: Floats
    transverse: Floats
    # In each store: D₀, and the diffusion. Without any path, that is constant.
    constant: Floats
    paths: Sequence[Pathway]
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

    def __init__(
        self, model: Model, field: int, water: SoilWater, darcy: DarcyFlux, spreading: Spreading
    ) -> None:
        grid = model.grid
        assert grid.faces is not None
        self.water, self.darcy, self.faces, self._comm = water, darcy, grid.faces, model.comm
        self.longitudinal, self.transverse, self.constant, self.paths, is_positive = spreading
        self.diffusion = Quantity(model.hydraulics.size)
        self.diffusion.values[:] = self.constant
        self.conductance = np.empty(len(grid.connections.a))
        self.vectors = np.empty_like(grid.faces.normal) if len(grid.faces.skew.node) else NO_VECTORS
        self.is_constant = not (self.paths or len(darcy.saturated_velocity))
        self.has_skew = anywhere(model.comm, len(self.vectors))
        self.limits_skew = model.case.solver.advection == "monotone" and is_positive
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
        for k, path in enumerate(self.paths):
            way, diffusion = path.property.of(self.water), self.diffusion
            diffusion.column = column = way.column
            for s in range(0 if k else len(self.constant)):
                diffusion.set(s, self.constant[s] + path.factor[s] * way.at(s, column))
            for s in range(len(self.constant) if k else 0):
                diffusion.add(s, path.factor[s] * way.at(s, column))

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
