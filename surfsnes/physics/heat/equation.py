"""The equation of heat, over water's capacity C_w. Water enters and leaves at the local T.

    ∂((C₀/C_w + θ) T)/∂t + ∇·(u T − (λ/C_w) ∇T) = 0,    λ = b₁ + b₂ θ + b₃ √θ + β C_w |u|

With two pore systems, the soil's own has the solid's capacity C₀ and conducts for both.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors, filled, indices
from surfsnes.case.heat import TEMPERATURE, WATER_CAPACITY, Thermal
from surfsnes.case.units import DIFFUSIVITY, TIME
from surfsnes.case.values import Value
from surfsnes.compiled import kernel
from surfsnes.compiled.duals import frozen, sqrt
from surfsnes.discretization.assembly import add_to_diagonal
from surfsnes.physics.boundaries.active_set import AT_LOWEST
from surfsnes.physics.boundaries.sources import Sources
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import NO_QUANTITY, Quantity
from surfsnes.physics.sink import Carried
from surfsnes.physics.solute.advection import AdvectionDispersion
from surfsnes.physics.solute.carriage import Carriage
from surfsnes.physics.solute.crossing import Crossing
from surfsnes.physics.solute.dispersion import Pathway, Spreading
from surfsnes.physics.water.content import Property, SoilWater
from surfsnes.physics.water.richards import Richards

# In J/m³/K, that of the solid itself.
SOLID_CAPACITY = 1.92e6
# Two pore systems come to one temperature within so many seconds.
EVENING_OUT = 60.0
USUAL = Thermal.model_validate({})


def thermal_in_stores(model: Model, pick: Callable[[Thermal], Value | float]) -> Floats:
    return model.in_stores(lambda soil: pick(soil.thermal or USUAL))


def _coefficient(k: int, thermal: Thermal) -> Value | float:
    return thermal.conductivity[k] if k < len(thermal.conductivity) else 0.0


class Conduction(Property):
    """λ/C_w, without the dispersion."""

    # In each store: b₁, b₂ and b₃, and the water in its twin as the stage began.
    coefficients: Vectors
    other_water: Floats

    def __init__(self, model: Model) -> None:
        factor = model.case.units.system().from_si(DIFFUSIVITY) / WATER_CAPACITY
        rows = [thermal_in_stores(model, partial(_coefficient, k)) for k in range(3)]
        self.coefficients = factor * np.array(rows) * model.grid.is_own
        self.quantity, self.other_water = Quantity(len(rows[0])), np.zeros(len(rows[0]))

    @kernel
    def fill(self, water: SoilWater) -> None:
        b = self.coefficients
        for s, other in enumerate(self.other_water):
            theta = water.theta.at(s, water.column) + other
            self.quantity.set(s, max(b[0, s] + b[1, s] * theta + b[2, s] * sqrt(theta), 0.0))


class HeatStorage(Term):
    water: SoilWater
    conduction: Conduction
    # The stores that have a twin, and their twins.
    own: Indices
    twin: Indices
    # In each store: C₀/C_w, and the heat.
    dry: Floats
    amount: Quantity

    def __init__(self, model: Model, water: SoilWater) -> None:
        grid, self.water, self.conduction = model.grid, water, Conduction(model)
        given = thermal_in_stores(model, lambda own: own.capacity or np.nan)
        usual = SOLID_CAPACITY * (1 - grid.whole(filled(model.hydraulics.theta_s, len(given))))
        self.dry = np.where(np.isnan(given), usual, given) * grid.is_own / WATER_CAPACITY
        self.amount, self.twin = Quantity(len(given)), indices(np.flatnonzero(grid.is_twin))
        self.own = indices(np.arange(len(given))[grid.own_store][self.twin])
        self.quantities = (self.amount,)

    @kernel
    def begin_stage(self, equation: Equation) -> None:
        for p, own in enumerate(self.own):
            self.conduction.other_water[own] = self.water.theta.values[self.twin[p]]
            self.conduction.version = -1

    @kernel
    def update(self, equation: Equation) -> None:
        for s, node in enumerate(equation.stores.node):
            capacity = self.dry[s] + self.water.content.at(s, equation.column)
            self.amount.set(s, capacity * equation.unknown(equation.field, node))


class HeatCrossing(Crossing):
    """Unlike a solute, heat also leaves with what evaporates."""

    def __init__(self, model: Model, field: int, flow: Richards) -> None:
        super().__init__(model, field, flow)
        self.held_share = np.zeros(len(model.forcing.contacts.node))

    @kernel
    def update(self, equation: Equation) -> None:
        field, forcing, boundaries = equation.field, self.forcing, self.flow.boundaries
        for i, node in enumerate(forcing.contacts.node):
            liquid, own = (
                self.entering(equation, i, boundaries.liquid[i]),
                equation.unknown(field, node),
            )
            is_brought = liquid > 0 and not forcing.has_zero_gradient[field, i]
            crossing = liquid * (forcing.concentration[field, i] if is_brought else own)
            self.set_carried(i, crossing - own * boundaries.evaporation[i])
            self.held_share[i], limit = boundaries.held_share[i], forcing.limit_of[i]
            if limit >= 0 and boundaries.active_set.status[limit] == AT_LOWEST:
                demand = forcing.limits.demand[limit] + 1e-300
                self.held_share[i] = max(forcing.evaporation[i], 0.0) / demand
                self.by_held_water[i] = frozen(own)


class SourcedHeat(Term):
    """What the case's sources of water bring and take."""

    sources: Sources

    @kernel
    def add(self, equation: Equation) -> None:
        made, field = equation.evaluation, equation.field
        for part in self.sources.parts:
            for i in range(len(part.node) if part.field == HEAD else 0):
                rate = part.rate[i] * made.fields[field, part.node[i]]
                made.residual[field, part.node[i]] -= rate
                made.accounts[field, part.account] += rate
                made.throughput[field] += abs(rate)

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        if to.column == to.equation.field:
            add_to_diagonal(to.block, -1.0, self.sources.at_nodes[HEAD])


class HeatTransport(Carriage):
    def __init__(self, model: Model, flow: Richards, carrier: Richards) -> None:
        super().__init__(model, model.names.index(TEMPERATURE), flow, carrier)
        field, storage = self.field, HeatStorage(model, flow.water)
        self.amount, self.loss = storage.amount, NO_QUANTITY
        dispersivity = model.materials.table(lambda soil: (soil.thermal or USUAL).dispersivity)
        path = Pathway(property=storage.conduction, factor=np.ones(len(storage.dry)))
        spreading = Spreading(
            dispersivity, dispersivity, 0 * storage.dry, [path], is_positive=False
        )
        self.movement = AdvectionDispersion(model, field, flow, carrier, spreading)
        inside: list[Term] = [storage, SourcedHeat(sources=model.forcing.sources)]
        inside += [Carried(model, sink, 1.0, math.inf) for sink in carrier.sinks]
        if flow.vapour:
            inside.append(flow.vapour.latent_heat(storage.amount))
        quick = 1 / (EVENING_OUT * model.case.units.system().from_si(TIME))
        self.assemble(inside, HeatCrossing(model, field, carrier), [], lambda _: (quick, 0.0))
