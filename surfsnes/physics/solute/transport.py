"""One solute's equation, ∂(θc + …)/∂t + ∇·(u c − D ∇c) + R = H₂, as a balance of each node."""

from collections.abc import Mapping

import numpy as np

from surfsnes.arrays import ABSENT, Floats, Vectors
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.compiled.sums import summed
from surfsnes.discretization.assembly import (
    Block,
    add_diagonal,
    add_flux_slopes,
    add_row,
    add_stored,
    add_to_diagonal,
    hold_rows,
)
from surfsnes.parallel import anywhere, together
from surfsnes.physics.boundaries.forcing import FixedValues, Forcing
from surfsnes.physics.model import Model
from surfsnes.physics.solute.advection import MONOTONE, SCHEMES, added_mixing
from surfsnes.physics.solute.crossing import Crossing, PondedSolute, carry
from surfsnes.physics.solute.dispersion import (
    TRACE,
    Dispersion,
    add_dispersion_slopes,
    differentiate_dispersion,
    feels_water,
    is_trace,
    update_dispersion,
)
from surfsnes.physics.solute.limiter import FluxLimiter
from surfsnes.physics.solute.phase import BY_CONTENT, BY_HEAD, BY_THETA, Bulk
from surfsnes.physics.solute.reaction import Reaction
from surfsnes.physics.solute.skew import add_skew_slopes, skew_flux, slope_by_vector
from surfsnes.physics.solute.storage import SoluteStorage
from surfsnes.physics.solute.uptake import SoluteUptake
from surfsnes.physics.terms import HEAD, Terms, TimeStep, unbalanced_water
from surfsnes.physics.water.content import Slopes
from surfsnes.physics.water.darcy import add_darcy_slopes
from surfsnes.physics.water.richards import Richards


class Transport(Record):
    field: int
    owned: int
    scheme: int
    # The flow that carries the solute, and whether that is the last time level's.
    flow: Richards
    is_lagged: bool
    bulk: Bulk
    dispersion: Dispersion
    crossing: Crossing
    forcing: Forcing
    fixed: FixedValues
    terms: Terms
    liquid_decay: Floats  # For each material.
    # At each node.
    c: Floats
    source: Floats
    reference_volume: Floats
    # At each connection, the added mixing, the limiter's Λ, and the flux's derivative by q.
    mixing: Floats
    rise: Floats
    by_water_flux: Floats
    # At the rank's own nodes, what roots take; absent if none do.
    taken: Floats

    def __init__(
        self,
        model: Model,
        field: int,
        flow: Richards,
        carrier: Richards,
        earlier: Mapping[int, "Transport"],
    ) -> None:
        """It is stored in the water of `flow`, and moves with `carrier`. Parents come `earlier`."""
        self._grid = grid = model.grid
        solute = model.case.solute[model.names[field]]
        self.field, self.owned = field, grid.nodes.owned
        self.scheme = SCHEMES[model.case.solver.advection]
        self.flow, self.is_lagged, self.terms = carrier, carrier is not flow, flow.terms
        parents = {name: earlier[model.names.index(name)] for name in solute.parents}
        self.ancestors: set[int] = {f for p in parents.values() for f in (p.field, *p.ancestors)}
        with together(model.comm):
            storages = {name: parent.storage for name, parent in parents.items()}
            self.storage: SoluteStorage = SoluteStorage(model, field, flow.water, storages)
            self.reaction = Reaction(model, field, solute.reaction) if solute.reaction else None
        self.bulk, self.liquid_decay = self.storage.bulk, self.storage.liquid_decay
        self.reactants = self.storage.reactants.union(
            self.reaction.reactants if self.reaction else ()
        )
        self.dispersion = Dispersion(model, field, solute, flow.water, carrier.darcy)
        self.forcing, self.fixed = model.forcing, model.forcing.fixed[field]
        self.terms.held[field, self.fixed.node] = True
        self.c, self.source = flow.water.fields[field], self.forcing.sources.at_nodes[field]
        self.reference_volume = grid.reference_volume
        # The limiter is made when the flow first needs it.
        self.limiter: FluxLimiter | None = None
        self.is_limited, self.rise = False, ABSENT
        self.mixing, self.by_water_flux = np.empty(len(grid.connections.a)), ABSENT
        self.crossing = Crossing(field, carrier, self.c)
        self.ponds = [PondedSolute(model, field, pond, self.c) for pond in carrier.ponds]
        name = model.names[field]
        self.roots = [
            SoluteUptake(u, name, self.c) for u in carrier.roots if u.zone.keys.solute.get(name)
        ]
        self.is_linear = (
            not self.reaction and self.storage.is_linear and all(u.is_linear for u in self.roots)
        )
        self.taken = np.zeros(self.owned) if self.roots else ABSENT
        self.local_states = [local for p in self.storage.phases for local in p.local_states]
        self.local_states += [pond.mass for pond in self.ponds]

    def follow_flow(self) -> None:
        """Work out the coefficients of advection and dispersion, which c does not change."""
        has_mixing = _follow_flow(self)
        self.is_limited = self.scheme == MONOTONE and anywhere(self._grid.nodes.comm, has_mixing)
        if self.is_limited and self.limiter is None:
            trace = TRACE * self.dispersion.ceiling
            self.limiter = FluxLimiter(self._grid, self.flow.darcy, self.c, self.mixing, trace)
            self.rise = self.limiter.rise

    def evaluate(self, step: TimeStep) -> None:
        """Fill the terms, from the fields, the soil water and the flow."""
        self.storage.update(self.c, step.rate)
        if self.reaction:
            water = self.bulk.water
            self.reaction.add_loss(water.fields, water.theta, step.time, self.bulk.loss)
        if self.roots:
            self.taken[:] = sum(uptake.rate for uptake in self.roots)
        _add_volume_terms(self, step.rate, step.base)
        if self.limiter and self.is_limited:
            self.limiter.add_fluxes(self.terms.residual[self.field])
        for pond in self.ponds:
            pond.mix(self.crossing, step.rate)
        _add_fluxes(self, step.rate)

    def term_sizes(self, step: TimeStep) -> Floats:
        """How large the terms of each residual are, which sets its rounding error."""
        grid, links, half = self._grid, self._grid.connections, self.flow.darcy.fluxes / 2
        spread = self.dispersion.conductance + self.mixing
        size = np.abs(half + spread) + np.abs(half - spread)
        moving = sum(np.bincount(end, size, grid.nodes.count) for end in (links.a, links.b))
        stored, lost = self.terms.stored[self.field], grid.stored(self.bulk.loss)
        return step.rate * np.abs(stored) + np.abs(lost) + moving * np.abs(self.c)

    def tail_conductance(self, out: Floats) -> None:
        """At each node, its capacity times v²/4D: flow flushes no tail faster for long."""
        _tail_conductance(self, out)

    def add_local(self, block: Block, slopes: Floats, factor: float = 1.0) -> None:
        """A derivative of storage or loss, given per volume in each store."""
        add_stored(block, self.bulk.water.stores, factor, slopes)

    def add_reactant_slopes(self, block: Block, column: int) -> None:
        """The derivative by one of the `reactants`, apart from any through the water."""
        if column in self.storage.reactants:
            self.add_local(block, self.bulk.slopes[BY_HEAD + column])
        if self.reaction and column in self.reaction.reactants:
            self.add_local(block, self.reaction.slope(column))

    def add_advection_dispersion(self, block: Block) -> None:
        """The derivative of the fluxes and the roots' uptake by c, with the flow frozen."""
        _add_advection_dispersion(self, block)
        for uptake in self.roots:
            add_to_diagonal(block, 1.0, uptake.slope)

    def differentiate_fluxes(self, block: Block, *, by_head: bool) -> None:
        """Prepare for `add_water_slopes`. The head's block gets what goes through its gradient."""
        if self.by_water_flux is ABSENT:
            self.by_water_flux = np.empty_like(self.mixing)
            self.dispersion.make_room_for_slopes()
        _differentiate_fluxes(
            self, block, by_head and not (self.is_lagged or self.flow.darcy.is_velocity_lagged)
        )

    def add_water_slopes(self, block: Block, step: TimeStep, column: int, of_flow: Block) -> None:
        """The derivative through θ and u by a field that acts on them, given the flow's by it."""
        slopes = self.bulk.water.slopes(column)
        _add_water_slopes(self, block, step.rate, column == HEAD, slopes, of_flow)
        if self.reaction and self.reaction.feels_water:
            self.add_local(block, self.reaction.theta_slope() * slopes.theta)
        for uptake in self.roots if column == HEAD and not self.is_lagged else ():
            add_to_diagonal(block, 1.0, uptake.water.slope * uptake.concentration)

    def hold_rows(self, block: Block, step: TimeStep, column: int) -> None:
        """Where c is fixed, put that condition in place of the balance."""
        if len(nodes := self.fixed.node):
            rate = step.rate if column == self.field else 0.0
            hold_rows(block, nodes, self.terms.held[self.field], self.reference_volume, rate)


@inlined
def _water_flux(transport: Transport, c: int) -> float:
    darcy = transport.flow.darcy
    return darcy.saturated_flux[c] * darcy.mean_conductivity[c]


@kernel
def _follow_flow(transport: Transport) -> bool:
    """Says whether any mixing is added."""
    dispersion, terms = transport.dispersion, transport.terms
    update_dispersion(dispersion)
    for c in dispersion.closures[: len(dispersion.closures) * dispersion.is_tied_loosely]:
        # Unbalanced water at a face would outweigh its tie, and leave its c undetermined.
        face = transport.flow.darcy.links.b[c]
        if face < transport.owned and not terms.held[HEAD, face]:
            dispersion.conductance[c] += abs(terms.residual[HEAD, face])
    has_mixing = False
    for c, conductance in enumerate(transport.dispersion.conductance):
        transport.mixing[c] = added_mixing(
            transport.scheme, _water_flux(transport, c), conductance
        )[0]
        has_mixing |= transport.mixing[c] > 0
    has_skew = len(transport.dispersion.vectors) > 0
    transport.terms.is_limited[transport.field] = transport.scheme == MONOTONE and (
        has_mixing or has_skew
    )
    return has_mixing


@kernel
def _add_volume_terms(transport: Transport, rate: float, base: Vectors) -> None:
    field, terms, bulk = transport.field, transport.terms, transport.bulk
    stores, stored, residual = bulk.water.stores, terms.stored[field], terms.residual[field]
    stored[:] = 0.0
    residual[:] = 0.0
    for s, node in enumerate(stores.node):
        stored[node] += stores.volume[s] * bulk.amount[s]
        residual[node] += stores.volume[s] * bulk.loss[s]
    terms.loss[field] = summed(residual[: transport.owned])
    for i in range(len(residual)):
        residual[i] += rate * (stored[i] - base[field, i])
    for i in range(len(transport.source)):
        residual[i] -= transport.source[i]
    terms.throughput[field] = transport.forcing.sources.throughput[field] + abs(terms.loss[field])
    for i, taken in enumerate(transport.taken):
        residual[i] += taken
        terms.throughput[field] += abs(taken)
    carry(transport.crossing)


@kernel
def _add_fluxes(transport: Transport, rate: float) -> None:
    links, dispersion = transport.flow.darcy.links, transport.dispersion
    concentration, residual = transport.c, transport.terms.residual[transport.field]
    for c in range(len(links.a)):
        a, b = links.a[c], links.b[c]
        half, spread = (
            0.5 * _water_flux(transport, c),
            dispersion.conductance[c] + transport.mixing[c],
        )
        flux = (half + spread) * concentration[a] + (half - spread) * concentration[b]
        if len(dispersion.vectors):
            flux += skew_flux(dispersion, c, concentration).added
        residual[a] += flux
        residual[b] -= flux
    _cross_contacts(transport, rate)


@inlined
def _cross_contacts(transport: Transport, rate: float) -> None:
    field, forcing, terms = transport.field, transport.forcing, transport.terms
    residual, inflow, nodes = terms.residual[field], terms.inflow[field], forcing.contacts.node
    for i, node in enumerate(nodes):
        inflow[i] = forcing.supply[field, i] + transport.crossing.inflow[i]
        residual[node] -= inflow[i]
    for i, node in enumerate(nodes):
        inflow[i] += forcing.fixed_share[field, i] * residual[node]
        terms.throughput[field] += abs(inflow[i])
    for i in range(transport.owned if terms.follows_water[field] else 0):
        residual[i] -= transport.c[i] * unbalanced_water(terms, field, i)
    fixed = transport.fixed
    for i, node in enumerate(fixed.node):
        miss = transport.c[node] - fixed.at_contacts[fixed.contact[i]]
        residual[node] = rate * transport.reference_volume[node] * miss


@kernel
def _tail_conductance(transport: Transport, out: Floats) -> None:
    links = transport.flow.darcy.links
    out[:] = 0.0
    for c, conductance in enumerate(transport.dispersion.conductance):
        flux = abs(_water_flux(transport, c))
        half = flux * flux / (8 * max(conductance, 0.25 * flux) + 1e-300)
        out[links.a[c]] += half
        out[links.b[c]] += half


@kernel
def _add_advection_dispersion(transport: Transport, block: Block) -> None:
    links, forcing = transport.flow.darcy.links, transport.forcing
    for c in range(len(links.a)):
        half, spread = (
            0.5 * _water_flux(transport, c),
            transport.dispersion.conductance[c] + transport.mixing[c],
        )
        add_flux_slopes(block, links, c, half + spread, half - spread)
    for c in range(len(links.a) if len(transport.dispersion.vectors) else 0):
        add_skew_slopes(transport.dispersion, block, c, transport.c)
    for i, node in enumerate(forcing.contacts.node):
        add_diagonal(block, node, -transport.crossing.by_c[i])
    for i in range(transport.owned if transport.terms.follows_water[transport.field] else 0):
        add_diagonal(block, i, -unbalanced_water(transport.terms, transport.field, i))


@kernel
def _differentiate_fluxes(transport: Transport, block: Block, by_head: bool) -> None:
    dispersion, links = transport.dispersion, transport.flow.darcy.links
    for c, conductance in enumerate(dispersion.conductance):
        at_a, at_b = transport.c[links.a[c]], transport.c[links.b[c]]
        if is_trace(dispersion, at_a, at_b):
            transport.by_water_flux[c] = 0.0
            continue
        mixing, by_flux, by_conductance = added_mixing(
            transport.scheme, _water_flux(transport, c), conductance
        )
        mixed = at_a - at_b + (transport.rise[c] if mixing and len(transport.rise) else 0.0)
        transport.by_water_flux[c] = 0.5 * (at_a + at_b) + by_flux * mixed
        if feels_water(dispersion):
            by_vector = slope_by_vector(
                dispersion, c, transport.c, at_a - at_b + by_conductance * mixed
            )
            differentiate_dispersion(dispersion, c, by_vector, block, by_head)


@kernel
def _add_water_slopes(
    transport: Transport, block: Block, rate: float, by_head: bool, slopes: Slopes, of_flow: Block
) -> None:
    _add_storage_slopes(transport, block, rate, slopes)
    dispersion, darcy, moves = transport.dispersion, transport.flow.darcy, not transport.is_lagged
    for c in range(len(darcy.links.a) if feels_water(dispersion) else 0):
        if not is_trace(dispersion, transport.c[darcy.links.a[c]], transport.c[darcy.links.b[c]]):
            add_dispersion_slopes(dispersion, block, c, slopes, moves)
    if moves:
        add_darcy_slopes(darcy, block, transport.by_water_flux, by_head, slopes.conductivity)
    forcing, contacts = transport.forcing, transport.forcing.contacts
    for i in range(len(contacts.node) if moves else 0):
        node, carried = contacts.node[i], transport.crossing.by_water[i]
        draining = forcing.drain[i] * slopes.conductivity[contacts.store[i]]
        if by_head and len(transport.flow.drainage_slope):
            draining += transport.flow.drainage_slope[i]
        add_diagonal(block, node, carried * draining - by_head * transport.crossing.by_head[i])
        if transport.flow.held_share[i]:
            # At a held node, the water that crosses is whatever the flow equation lacks.
            add_row(block, node, -carried * transport.flow.held_share[i], of_flow)


@inlined
def _add_storage_slopes(transport: Transport, block: Block, rate: float, slopes: Slopes) -> None:
    bulk, stores = transport.bulk, transport.bulk.water.stores
    for s, node in enumerate(stores.node):
        slope = (rate + transport.liquid_decay[stores.material[s]]) * bulk.c[s] * slopes.content[s]
        if bulk.feels_water:
            chain = slopes.curve_head[s] if len(slopes.curve_head) else 1.0
            slope += bulk.slopes[BY_CONTENT, s] * slopes.content[s]
            slope += bulk.slopes[BY_THETA, s] * slopes.theta[s] + bulk.slopes[BY_HEAD, s] * chain
        add_diagonal(block, node, stores.volume[s] * slope)
