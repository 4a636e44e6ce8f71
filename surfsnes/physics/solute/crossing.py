"""The solute that crosses the contacts: with the water, through a pond, or to hold a fixed value.

Its laws have two partials. The first is by the column, and the second by the water that holds a
node's head, which is whatever the flow's equation lacks there.
"""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled import Record, inlined, kernel
from surfsnes.compiled.duals import Dual, dual, frozen, partials, slope
from surfsnes.discretization.assembly import add_diagonal, add_row, hold_rows
from surfsnes.physics.boundaries.forcing import FixedValues, Forcing
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.evaluation import HEAD, Direction
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import FROZEN, Quantity
from surfsnes.physics.water.pond import Pond
from surfsnes.physics.water.richards import Richards

# A pond that keeps less than this share of a step's water leaves its solute on the soil.
DRYING_UP = 1e-3


class PondedSolute(Record):
    """A pond mixes all that it gets, and shares it between itself, the soil and the runoff."""

    pond: Pond
    least_depth: float
    # Per plan area.
    mass: LocalState

    def __init__(self, model: Model, field: int, pond: Pond, c: Floats) -> None:
        self.pond, self.least_depth = pond, 1e-15 * model.scales[HEAD]
        self.mass = LocalState(
            f"{model.names[field]}.{pond.name}.pond",
            pond.depth.values * model.grid.in_stores(c),
            scale=model.scales[HEAD] * model.scales[field],
            beside=(field, pond.depth.area),
        )


class Crossing(Term):
    """It comes last of a solute's terms."""

    flow: Richards
    forcing: Forcing
    fixed: FixedValues
    ponds: Sequence[PondedSolute]
    reference_volume: Floats
    # At each contact: what the water brings, and the second partial of that.
    carried: Quantity
    by_held_water: Floats

    def __init__(self, model: Model, field: int, flow: Richards, c: Floats) -> None:
        self.flow, self.forcing, self.fixed = flow, model.forcing, model.forcing.fixed[field]
        self.reference_volume, count = model.grid.reference_volume, len(model.forcing.contacts.node)
        self.carried, self.by_held_water = Quantity(count), np.zeros(count)
        self.ponds = [PondedSolute(model, field, pond, c) for pond in flow.ponds]
        self.quantities, self.local_states = (self.carried,), tuple(p.mass for p in self.ponds)

    @inlined
    def _entering(self, equation: Equation, contact: int, rate: float) -> Dual:
        """A rate of water into the soil."""
        return dual(rate, slope(self.flow.boundaries.offered.at(contact, equation.column)), 1.0)

    @inlined
    def _set(self, contact: int, solute: Dual) -> None:
        self.carried.set(contact, solute)
        self.by_held_water[contact] = partials(solute)[1]

    @kernel
    def update(self, equation: Equation) -> None:
        """Entering water brings the boundary's concentration, and leaving water takes its own."""
        field, forcing = equation.field, self.forcing
        for i, node in enumerate(forcing.contacts.node):
            liquid = self._entering(equation, i, self.flow.boundaries.liquid[i])
            is_brought = liquid > 0 and not forcing.has_zero_gradient[field, i]
            c = forcing.concentration[field, i] if is_brought else equation.unknown(field, node)
            self._set(i, forcing.advects[field, i] * c * liquid)
        for ponded in self.ponds:
            for i in ponded.pond.members:
                ponded.mass.values[forcing.contacts.store[i]] = 0.0
            for i in ponded.pond.members:
                if forcing.advects[field, i]:
                    self._set(i, self._mixed(equation, ponded, i))

    @inlined
    def _mixed(self, equation: Equation, ponded: PondedSolute, i: int) -> Dual:
        field, forcing, mass, pond = equation.field, self.forcing, ponded.mass, ponded.pond
        store, plan = forcing.contacts.store[i], forcing.contacts.plan[i]
        depth, c = pond.depth_at(equation, i), equation.unknown(field, forcing.contacts.node[i])
        infiltration = self._entering(equation, i, self.flow.evaluation.inflow[HEAD, i])
        runoff = dual(self.flow.boundaries.runoff[i], 0.0, -1.0)
        capacity, rain = equation.stage.rate * plan, forcing.supply[HEAD, i]
        rising = max(-infiltration, 0.0)
        offered = capacity * mass.start[store] + rain * forcing.concentration[field, i] + rising * c
        turnover = max(pond.depth.start[store], 0.0)
        turnover += (rain + abs(forcing.evaporation[i])) / capacity
        shallow = DRYING_UP * turnover + ponded.least_depth
        # The solute goes as these rates of water do.
        to_soil = max(0.0, infiltration) + capacity * max(0.0, shallow - depth)
        mixed = offered / (to_soil + (capacity * depth + max(0.0, runoff)))
        mass.values[store] += frozen(mixed * depth) * plan / mass.area[store]
        return mixed * to_soil - rising * c

    @kernel
    def add(self, equation: Equation) -> None:
        field, forcing, made = equation.field, self.forcing, equation.evaluation
        residual, inflow, nodes = made.residual[field], made.inflow[field], forcing.contacts.node
        c, fixed = made.fields[field], self.fixed
        for i, node in enumerate(nodes):
            inflow[i] = forcing.supply[field, i] + self.carried.values[i]
            residual[node] -= inflow[i]
        for i, node in enumerate(nodes):
            inflow[i] += forcing.fixed_share[field, i] * residual[node]
            made.throughput[field] += abs(inflow[i])
        for node in range(equation.owned if made.follows_water[field] else 0):
            residual[node] -= c[node] * made.unbalanced_water(field, node)
        for i, node in enumerate(fixed.node):
            miss = c[node] - fixed.at_contacts[fixed.contact[i]]
            residual[node] = equation.stage.rate * self.reference_volume[node] * miss

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        equation, held_share = to.equation, self.flow.boundaries.held_share
        field, made = equation.field, equation.evaluation
        for i, node in enumerate(self.forcing.contacts.node):
            add_diagonal(to.block, node, -self.carried.slopes[i])
            if held_share[i] and to.of_flow:
                add_row(to.block, node, -self.by_held_water[i] * held_share[i], to.of_flow)
        for node in range(
            equation.owned if made.follows_water[field] and to.column == field else 0
        ):
            followed = equation.unknown(field, node) * made.unbalanced_water(field, node)
            add_diagonal(to.block, node, -slope(followed))

    @kernel
    def hold_rows(self, to: Derivative) -> None:
        equation = to.equation
        held = equation.evaluation.held[equation.field]
        rate = equation.stage.rate if to.column == equation.field else 0.0
        hold_rows(to.block, self.fixed.node, held, self.reference_volume, rate)

    @kernel
    def add_product(self, equation: Equation, direction: Direction) -> None:
        for i, node in enumerate(self.forcing.contacts.node):
            if self.flow.usual_column != FROZEN:
                held = self.flow.boundaries.held_share[i] * direction.result[HEAD, node]
                direction.result[equation.field, node] -= self.by_held_water[i] * held
