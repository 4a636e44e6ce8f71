"""The solute that crosses the contacts: with the water, or to hold a fixed value.

Its laws have two partials. The first is by the column, and the second by the water that holds a
node's head, which is whatever the flow's equation lacks there.
"""

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled import inlined, kernel
from surfsnes.compiled.duals import Dual, dual, frozen, partials, slope
from surfsnes.discretization.assembly import add_diagonal, add_row, hold_rows
from surfsnes.physics.boundaries.forcing import FixedValues, Forcing
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.evaluation import HEAD, Direction
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import FROZEN, Quantity
from surfsnes.physics.water.richards import Richards


class Crossing(Term):
    """It comes after the solute's terms inside the soil."""

    flow: Richards
    forcing: Forcing
    fixed: FixedValues
    reference_volume: Floats
    # At each contact: what the water brings, and the second partial of that.
    carried: Quantity
    by_held_water: Floats
    # Each contact's part in the water that holds its node's head.
    held_share: Floats
    # What a pond loses by decay. It is booked as if it entered the soil and decayed there.
    lost_above: Floats

    def __init__(self, model: Model, field: int, flow: Richards) -> None:
        self.flow, self.forcing, self.fixed = flow, model.forcing, model.forcing.fixed[field]
        self.reference_volume, count = model.grid.reference_volume, len(model.forcing.contacts.node)
        self.carried, (self.by_held_water, self.lost_above) = Quantity(count), np.zeros((2, count))
        self.quantities, self.held_share = (self.carried,), flow.boundaries.held_share

    @inlined
    def entering(self, equation: Equation, contact: int, rate: float) -> Dual:
        """A rate of water into the soil."""
        return dual(rate, slope(self.flow.boundaries.offered.at(contact, equation.column)), 1.0)

    @inlined
    def set_carried(self, contact: int, solute: Dual) -> None:
        self.carried.set(contact, solute)
        self.by_held_water[contact] = partials(solute)[1]

    @kernel
    def update(self, equation: Equation) -> None:
        """Entering water brings the boundary's concentration, and leaving water takes its own."""
        field, forcing, boundaries = equation.field, self.forcing, self.flow.boundaries
        for i, node in enumerate(forcing.contacts.node):
            liquid, own = (
                self.entering(equation, i, boundaries.liquid[i]),
                equation.unknown(field, node),
            )
            brought = (
                own if forcing.has_zero_gradient[field, i] else forcing.concentration[field, i]
            )
            c = (
                forcing.advects[field, i] * brought
                if liquid > 0
                else forcing.releases[field, i] * own
            )
            self.set_carried(i, c * liquid)
            runoff = self.flow.evaluation.runoff[HEAD, i]
            seeping = min(max(-boundaries.liquid[i], 0.0), runoff)
            equation.evaluation.runoff[field, i] = frozen(
                (runoff - seeping) * brought + seeping * c
            )

    @kernel
    def add(self, equation: Equation) -> None:
        field, forcing, made = equation.field, self.forcing, equation.evaluation
        residual, inflow, nodes = made.residual[field], made.inflow[field], forcing.contacts.node
        c, fixed = made.fields[field], self.fixed
        for i, node in enumerate(nodes):
            inflow[i] = forcing.supply[field, i] + self.carried.values[i]
            residual[node] -= inflow[i]
        for i, node in enumerate(nodes):
            inflow[i] += forcing.fixed_share[field, i] * residual[node] + self.lost_above[i]
            made.loss[field] += self.lost_above[i]
            made.throughput[field] += abs(inflow[i])
        for node in range(equation.owned if made.follows_water[field] else 0):
            residual[node] -= c[node] * made.unbalanced_water(field, node)
        for i, node in enumerate(fixed.node):
            miss = c[node] - fixed.at_contacts[fixed.contact[i]]
            residual[node] = equation.stage.rate * self.reference_volume[node] * miss

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        equation, held_share = to.equation, self.held_share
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
                held = self.held_share[i] * direction.result[HEAD, node]
                change = held + self.flow.offering.spread[i]
                direction.result[equation.field, node] -= self.by_held_water[i] * change
