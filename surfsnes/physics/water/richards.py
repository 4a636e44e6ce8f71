"""Richards' equation, ∂θ/∂t + ∇·u = H₁, as a balance of each node's water."""

import numpy as np

from surfsnes.arrays import ABSENT, Floats, Vectors
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.compiled.sums import summed
from surfsnes.discretization.assembly import (
    Block,
    add_diagonal,
    add_stored,
    add_to_diagonal,
    hold_rows,
)
from surfsnes.physics.boundaries.active_set import AT_HIGHEST, AT_LOWEST, ActiveSet, hold_at_limits
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.model import Model
from surfsnes.physics.terms import HEAD, Terms, TimeStep
from surfsnes.physics.water.content import SoilWater
from surfsnes.physics.water.darcy import DarcyFlux, add_darcy_fluxes, add_darcy_slopes
from surfsnes.physics.water.deep_drainage import DeepDrainage
from surfsnes.physics.water.pond import Pond
from surfsnes.physics.water.uptake import Uptake


class Richards(Record):
    water: SoilWater
    darcy: DarcyFlux
    forcing: Forcing
    active_set: ActiveSet
    terms: Terms
    # At each node. The conductance is that of all its connections when saturated.
    source: Floats
    conductance: Floats
    # At the rank's own nodes, what all roots take; absent if there are none.
    sink: Floats
    # At each contact. The liquid is the inflow that can carry solute: all but evaporation.
    liquid: Floats
    runoff: Floats
    evaporation: Floats
    # A contact's part in the liquid that holds its node's head.
    held_share: Floats
    # What ponds keep back and deep drainage takes, and the latter's slope; absent without them.
    diverted: Floats
    drainage_slope: Floats

    def __init__(self, model: Model, fields: Vectors, terms: Terms) -> None:
        self._grid = grid = model.grid
        self.water = SoilWater(model, fields, terms.stored[HEAD])
        self.darcy, self.forcing, self.terms = DarcyFlux(model, self.water), model.forcing, terms
        self.active_set = ActiveSet(self.forcing.limits)
        self.source = self.forcing.sources.at_nodes[HEAD]
        links, count = grid.connections, grid.nodes.count
        size = np.abs(links.transmissibility)
        self.conductance = np.zeros(count) + np.bincount(links.a, size, count)
        self.conductance += np.bincount(links.b, size, count)
        at_contacts = np.zeros((4, len(self.forcing.contacts.node)))
        self.liquid, self.runoff, self.evaporation, self.held_share = at_contacts
        self.roots = [Uptake(zone) for zone in self.forcing.roots]
        self.sink = np.zeros(grid.nodes.owned) if self.roots else ABSENT
        self.ponds = [Pond(name, model, fields[HEAD]) for name in self.forcing.ponds]
        self.drains = DeepDrainage.all_of(model)
        self.diverted = np.zeros_like(self.liquid) if self.ponds or self.drains else ABSENT
        self.drainage_slope = np.zeros_like(self.liquid) if self.drains else ABSENT
        self.local_states = [*self.water.local_states, *(pond.depth for pond in self.ponds)]

    def evaluate(self, step: TimeStep) -> None:
        """Fill the terms, from the soil water and the active set of the last iterate."""
        if self.roots:
            self.sink.fill(0.0)
            for uptake in self.roots:
                uptake.add_to(self.water.fields[HEAD], self.sink)
        for pond in self.ponds:
            pond.fill(step.rate, self.diverted)
        for drain in self.drains:
            drain.fill(self.water.fields[HEAD], self.diverted, self.drainage_slope)
        _evaluate(self, step.rate, step.base)

    def term_sizes(self, step: TimeStep) -> Floats:
        """How large the terms of each residual are, which sets its rounding error."""
        head = np.abs(self.water.fields[HEAD]) + self.darcy.elevation
        conductance = self.conductance * self._grid.node_means(self.water.conductivity)
        return step.rate * self.water.stored + conductance * head

    def add_storage(self, block: Block, step: TimeStep, capacity: Floats) -> None:
        """The derivative of ∂θ/∂t, with `capacity` for that of θ in each store."""
        add_stored(block, self.water.stores, step.rate, capacity)

    def add_darcy(self, block: Block, *, by_head: bool = True, k_slope: Floats = ABSENT) -> None:
        """The derivative of ∇·u: through the head's gradient, and through k if it has a slope."""
        _add_darcy(self, block, by_head, k_slope)

    def add_sinks(self, block: Block, step: TimeStep, *, is_exact: bool = False) -> None:
        """The derivatives of ponds, roots and deep drainage by the head.

        An inexact scheme omits those that weaken the diagonal.
        """
        for pond in self.ponds:
            pond.add_slopes(block, step.rate)
        slopes = [uptake.slope for uptake in self.roots]
        if self.drains:
            nodes = self.forcing.contacts.node
            slopes.append(np.bincount(nodes, self.drainage_slope, self._grid.nodes.owned) + 0.0)
        for slope in slopes:
            add_to_diagonal(block, 1.0, slope if is_exact else np.maximum(slope, 0))

    def hold_rows(self, block: Block, column: int) -> None:
        """Where the head is held, put that condition in place of the balance."""
        if len(nodes := self.forcing.limits.node):
            hold_rows(block, nodes, self.terms.held[HEAD], self.conductance, float(column == HEAD))


@kernel
def _evaluate(flow: Richards, rate: float, base: Vectors) -> None:
    forcing, contacts, residual = flow.forcing, flow.forcing.contacts, flow.terms.residual[HEAD]
    for i in range(len(residual)):
        residual[i] = rate * (flow.water.stored[i] - base[HEAD, i])
    add_darcy_fluxes(flow.darcy, residual)
    for i in range(len(flow.source)):
        residual[i] -= flow.source[i]
    for i in range(len(flow.sink)):
        residual[i] += flow.sink[i]
    for i, node in enumerate(contacts.node):
        draining = forcing.drain[i] * flow.water.conductivity[contacts.store[i]]
        kept = flow.diverted[i] if len(flow.diverted) else 0.0
        flow.liquid[i] = forcing.supply[HEAD, i] - draining - kept
        residual[node] += forcing.evaporation[i] - flow.liquid[i]
    head, held = flow.water.fields[HEAD], flow.terms.held[HEAD]
    hold_at_limits(flow.active_set, head, flow.conductance, residual, held)
    _book_contacts(flow)


@inlined
def _book_contacts(flow: Richards) -> None:
    """Share out what holds each head: as runoff or seepage, or as evaporation that is withheld."""
    forcing, active, limits = flow.forcing, flow.active_set, flow.forcing.limits
    # What crosses at a limit that is not fixed is left out, which errs on the strict side.
    throughput = forcing.sources.throughput[HEAD] + summed(flow.sink)
    for i, limit in enumerate(forcing.limit_of):
        share, runoff, evaporation = 0.0, 0.0, forcing.evaporation[i]
        if limit < 0:
            throughput += abs(flow.liquid[i])
        elif active.status[limit] == AT_HIGHEST:
            share = forcing.limit_share[i]
            runoff = -share * active.inflow[limit]
        elif active.status[limit] >= AT_LOWEST and evaporation > 0:
            evaporation *= 1 - active.inflow[limit] / (limits.demand[limit] + 1e-300)
        flow.held_share[i], flow.runoff[i], flow.evaporation[i] = share, runoff, evaporation
        flow.liquid[i] -= runoff
        flow.terms.inflow[HEAD, i] = flow.liquid[i] - evaporation
    for limit in range(len(limits.node)):
        throughput += abs(active.inflow[limit]) * limits.fixed[limit]
    flow.terms.throughput[HEAD] = throughput


@kernel
def _add_darcy(flow: Richards, block: Block, by_head: bool, k_slope: Floats) -> None:
    add_darcy_slopes(flow.darcy, block, k_slope[:0], by_head, k_slope)
    contacts = flow.forcing.contacts
    for i in range(len(contacts.node) if len(k_slope) else 0):
        add_diagonal(block, contacts.node[i], flow.forcing.drain[i] * k_slope[contacts.store[i]])
