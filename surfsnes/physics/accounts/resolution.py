"""Signs, gathered over the run, that the mesh decides the answer."""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors
from surfsnes.case.conditions import Atmospheric
from surfsnes.compiled import Record, flat, inlined, kernel, weighted_sum
from surfsnes.physics.boundaries.active_set import AT_LOWEST
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.solute.transport import Transport
from surfsnes.physics.state import State
from surfsnes.physics.water.richards import Richards

# A solute's row has the losses of ∫ c² to upwinding, to dispersion and to the scheme as it is, and
# the largest ∫ c². The water's has what drying fronts took from within one cell, in all and now.
UPWIND, DISPERSED, SMEARED, VARIANCE = range(4)
DRIED, DRIED_NOW = range(2)
LARGEST_PECLET, LARGEST_SMEARING, LARGEST_DRYING = 4.0, 2e-3, 0.038


class Resolution(Record):
    flow: Richards
    transports: Sequence[Transport]
    # A checkpoint stores the totals.
    totals: Vectors
    rates: Vectors
    # For each node with a limit on its head: its store, the next one in, and a cell's volume.
    # They are absent if nothing evaporates.
    store: Indices
    inner_store: Indices
    volume: Floats
    is_needed: bool

    def __init__(self, state: State) -> None:
        self._names, self.flow, grid = state.model.names, state.flow, state.model.grid
        self.transports, self.is_needed = list(state.transport.values()), bool(state.transport)
        self.totals, self.rates = np.zeros((2, len(state.fields), 4))
        nodes, links = state.model.forcing.limits.node, grid.connections
        if any(isinstance(b.water, Atmospheric) for b in state.model.case.boundary.values()):
            at_limit = np.zeros(grid.nodes.count, bool)
            at_limit[nodes] = True
            store, inner = np.zeros((2, grid.nodes.count), np.int32)
            ends = (links.a, links.store_a, links.store_b), (links.b, links.store_b, links.store_a)
            for end, own, other in ends:
                inward = np.flatnonzero(at_limit[end] & (at_limit[links.a] != at_limit[links.b]))
                store[end[inward]], inner[end[inward]] = own[inward], other[inward]
            self.store, self.inner_store = store[nodes], inner[nodes]
            self.volume, self.is_needed = grid.reference_volume[nodes], True

    @kernel
    def add_step(self, dt: float) -> None:
        """From the evaluated state."""
        if not self.is_needed:
            return
        rates, totals, theta = self.rates, self.totals, self.flow.water.theta.values
        rates[HEAD, DRIED_NOW] = 0.0
        for i, volume in enumerate(self.volume):
            if self.flow.boundaries.active_set.status[i] == AT_LOWEST:
                drier = max(theta[self.inner_store[i]] - theta[self.store[i]], 0.0)
                rates[HEAD, DRIED_NOW] += volume * drier
        for transport in self.transports:
            _measure_mixing(transport, rates[transport.field])
        self.flow.team.add_up(flat(rates))
        totals[HEAD, DRIED] += max(rates[HEAD, DRIED_NOW] - totals[HEAD, DRIED_NOW], 0.0)
        totals[HEAD, DRIED_NOW] = rates[HEAD, DRIED_NOW]
        for field in range(1, len(totals)):
            for kind in range(VARIANCE):
                totals[field, kind] += dt * rates[field, kind]
            totals[field, VARIANCE] = max(totals[field, VARIANCE], rates[field, VARIANCE])

    def warnings(self, evaporation: float) -> list[str]:
        found = []
        if self.totals[HEAD, DRIED] > LARGEST_DRYING * evaporation > 0:
            found.append(
                "the drying front lies within the top cell, so the mesh decides the evaporation; "
                "grade the mesh with mesh.finest, or see with --verify how much it matters"
            )
        for name, row in zip(self._names[1:], self.totals[1:], strict=True):
            peclet = 2 * row[UPWIND] / max(row[DISPERSED], 1e-300)
            if peclet > LARGEST_PECLET and abs(row[SMEARED]) > LARGEST_SMEARING * row[VARIANCE]:
                size = f"about {peclet:.2g}" if peclet < 100 else "over 100"
                found.append(
                    f"the cell Péclet number at the fronts of {name} is {size}, so the mesh "
                    "decides how sharp they are; refine it, or see with --verify how much "
                    "it matters"
                )
        return found


@inlined
def _measure_mixing(transport: Transport, row: Floats) -> None:
    movement, owned = transport.movement, transport.owned
    links, c, limiter = movement.darcy.links, movement.c, movement.limiter
    upwind = dispersed = smeared = 0.0
    for link, mixing in enumerate(movement.mixing):
        a, b = links.a[link], links.b[link]
        rise = c[b] - c[a]
        share = 0.5 * ((a < owned) + (b < owned)) * rise
        upwind += share * rise * 0.5 * abs(movement.darcy.flux[link])
        dispersed += share * rise * movement.dispersion.conductance[link]
        if mixing:
            smeared += share * mixing * (rise - (limiter.rise[link] if limiter.is_wide else 0.0))
    row[UPWIND], row[DISPERSED], row[SMEARED] = upwind, dispersed, smeared
    row[VARIANCE] = 0.5 * weighted_sum(c[:owned], transport.evaluation.stored[transport.field])
