"""The water that crosses the contacts, and the limits on the head there."""

import numpy as np

from surfsnes.arrays import Floats, Indices
from surfsnes.compiled import fill, inlined, kernel
from surfsnes.discretization.assembly import add_diagonal, hold_rows
from surfsnes.physics.boundaries.active_set import AT_HIGHEST, AT_LOWEST, FREE, ActiveSet
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.evaluation import HEAD, Evaluation
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity
from surfsnes.physics.water.content import SoilWater


class Offering(Term):
    """It comes first among the terms at contacts, and `Holding` last of all."""

    forcing: Forcing
    water: SoilWater
    # At each contact, the liquid that would enter if no limit held the head.
    offered: Quantity
    # How far the last product of a wide term has changed that.
    spread: Floats
    # What the macropores' contacts get from the matrix's; absent without macropores.
    passed: Floats
    # The nodes whose offer changes steeply above ψ = 0. A move across that stops there.
    brinks: Indices

    def __init__(self, model: Model, water: SoilWater) -> None:
        self.forcing, self.water, count = model.forcing, water, len(model.forcing.contacts.node)
        self.offered, self.spread = Quantity(count), np.zeros(count)
        self.quantities = (self.offered,)

    @kernel
    def update(self, equation: Equation) -> None:
        forcing = self.forcing
        for i, store in enumerate(forcing.contacts.store):
            k = self.water.conductivity.at(store, equation.column)
            self.offered.set(i, forcing.supply[HEAD, i] - forcing.drain[i] * k)


class Holding(Term):
    """Adds what is offered, and then holds the heads that have reached a limit."""

    forcing: Forcing
    offered: Quantity
    active_set: ActiveSet
    conductance: Floats
    # At each contact. The liquid is the inflow that can carry solute: all but evaporation.
    liquid: Floats
    evaporation: Floats
    # A contact's part in the liquid that holds its node's head.
    held_share: Floats

    def __init__(self, model: Model, offered: Quantity, conductance: Floats) -> None:
        self.forcing, self.offered, self.conductance = model.forcing, offered, conductance
        self.active_set = ActiveSet(model.forcing.limits)
        self.liquid, self.evaporation, self.held_share = np.zeros((3, len(offered.values)))

    @kernel
    def begin_stage(self, equation: Equation) -> None:
        fill(self.active_set.previous, FREE)

    @kernel
    def add(self, equation: Equation) -> None:
        made, forcing = equation.evaluation, self.forcing
        residual = made.residual[HEAD]
        for i, node in enumerate(forcing.contacts.node):
            residual[node] += forcing.evaporation[i] - self.offered.values[i]
        self.active_set.hold(made.fields[HEAD], self.conductance, residual, made.held[HEAD])
        self._book(made)

    @inlined
    def _book(self, made: Evaluation) -> None:
        """Share out what holds each head: as runoff or seepage, or as evaporation withheld."""
        forcing, active, limits = self.forcing, self.active_set, self.forcing.limits
        # What crosses at a limit that is not fixed is left out, which errs on the strict side.
        for i, limit in enumerate(forcing.limit_of):
            share, runoff, evaporation = 0.0, 0.0, forcing.evaporation[i]
            if limit < 0:
                made.throughput[HEAD] += abs(self.offered.values[i])
            elif active.status[limit] == AT_HIGHEST:
                share = forcing.limit_share[i]
                runoff = -share * active.inflow[limit]
            elif active.status[limit] >= AT_LOWEST and evaporation > 0:
                evaporation *= 1 - active.inflow[limit] / (limits.demand[limit] + 1e-300)
            self.held_share[i], self.evaporation[i] = share, evaporation
            self.liquid[i] = self.offered.values[i] - runoff
            made.inflow[HEAD, i], made.runoff[HEAD, i] = self.liquid[i] - evaporation, runoff
        for limit in range(len(limits.node)):
            made.throughput[HEAD] += abs(active.inflow[limit]) * limits.fixed[limit]

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        for i, node in enumerate(self.forcing.contacts.node):
            add_diagonal(to.block, node, -self.offered.slopes[i])

    @kernel
    def hold_rows(self, to: Derivative) -> None:
        held, factor = to.equation.evaluation.held[HEAD], 1.0 if to.column == HEAD else 0.0
        hold_rows(to.block, self.forcing.limits.node, held, self.conductance, factor)
