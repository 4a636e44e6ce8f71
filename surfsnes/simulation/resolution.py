"""Signs, gathered over the run, that the mesh decides the answer."""

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors, indices
from surfsnes.case.conditions import Atmospheric
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.parallel import total
from surfsnes.physics.boundaries.active_set import AT_LOWEST
from surfsnes.physics.solute.transport import Transport
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.richards import Richards

# A solute's row has the losses of ∫ c² to upwinding, to dispersion and to the scheme as it is, and
# the largest ∫ c². The water's has what drying fronts took from within one cell, in all and now.
UPWIND, DISPERSED, SMEARED, VARIANCE = range(4)
DRIED, DRIED_NOW = range(2)
LARGEST_PECLET, LARGEST_SMEARING, LARGEST_DRYING = 4.0, 2e-3, 0.038


class _Surface(Record):
    """For each node with a limit on its head: its store, the next one in, and a cell's volume."""

    flow: Richards
    store: Indices
    inner_store: Indices
    volume: Floats


class Resolution:
    def __init__(self, state: State) -> None:
        self._state, self._comm, grid = state, state.model.comm, state.model.grid
        # A checkpoint stores the totals.
        self.totals, self._rates = np.zeros((2, len(state.fields), 4))
        nodes, links = state.model.forcing.limits.node, grid.connections
        self._surface = None
        if any(isinstance(b.water, Atmospheric) for b in state.model.case.boundary.values()):
            at_limit = np.zeros(grid.nodes.count, bool)
            at_limit[nodes] = True
            store, inner = np.zeros((2, grid.nodes.count), np.int32)
            ends = (links.a, links.store_a, links.store_b), (links.b, links.store_b, links.store_a)
            for end, own, other in ends:
                inward = np.flatnonzero(at_limit[end] & (at_limit[links.a] != at_limit[links.b]))
                store[end[inward]], inner[end[inward]] = own[inward], other[inward]
            self._surface = _Surface(
                flow=state.flow,
                store=indices(store[nodes]),
                inner_store=indices(inner[nodes]),
                volume=grid.reference_volume[nodes],
            )

    def add_step(self, dt: float) -> None:
        """From the evaluated state."""
        rates, transports = self._rates, self._state.transport
        if self._surface:
            rates[HEAD, DRIED_NOW] = _dried(self._surface)
        elif not transports:
            return
        for transport in transports.values():
            _measure_mixing(transport, rates)
        _accumulate(self.totals, total(self._comm, rates) if self._comm.size > 1 else rates, dt)

    def warnings(self, evaporation: float) -> list[str]:
        found = []
        if self.totals[HEAD, DRIED] > LARGEST_DRYING * evaporation > 0:
            found.append(
                "the drying front lies within the top cell, so the mesh decides the evaporation; "
                "grade the mesh with mesh.finest, or see with --verify how much it matters"
            )
        for name, row in zip(self._state.model.names[1:], self.totals[1:], strict=True):
            peclet = 2 * row[UPWIND] / max(row[DISPERSED], 1e-300)
            if peclet > LARGEST_PECLET and abs(row[SMEARED]) > LARGEST_SMEARING * row[VARIANCE]:
                size = f"about {peclet:.2g}" if peclet < 100 else "over 100"
                found.append(
                    f"the cell Péclet number at the fronts of {name} is {size}, so the mesh "
                    "decides how sharp they are; refine it, or see with --verify how much "
                    "it matters"
                )
        return found


@kernel
def _dried(surface: _Surface) -> float:
    theta, amount = surface.flow.water.theta, 0.0
    for i, status in enumerate(surface.flow.active_set.status):
        if status == AT_LOWEST:
            amount += surface.volume[i] * max(
                theta[surface.inner_store[i]] - theta[surface.store[i]], 0.0
            )
    return amount


@kernel
def _measure_mixing(transport: Transport, rates: Vectors) -> None:
    darcy, c, owned = transport.flow.darcy, transport.c, transport.owned
    upwind = dispersed = smeared = variance = 0.0
    for link, mixing in enumerate(transport.mixing):
        a, b = darcy.links.a[link], darcy.links.b[link]
        rise = c[b] - c[a]
        share = 0.5 * ((a < owned) + (b < owned)) * rise
        upwind += (
            share * rise * 0.5 * abs(darcy.saturated_flux[link] * darcy.mean_conductivity[link])
        )
        dispersed += share * rise * transport.dispersion.conductance[link]
        if mixing:
            smeared += (
                share * mixing * (rise - transport.rise[link] if len(transport.rise) else rise)
            )
    for i in range(owned):
        variance += 0.5 * transport.terms.stored[transport.field, i] * c[i]
    row = rates[transport.field]
    row[UPWIND], row[DISPERSED], row[SMEARED], row[VARIANCE] = upwind, dispersed, smeared, variance


@kernel
def _accumulate(totals: Vectors, rates: Vectors, dt: float) -> None:
    totals[HEAD, DRIED] += max(rates[HEAD, DRIED_NOW] - totals[HEAD, DRIED_NOW], 0.0)
    totals[HEAD, DRIED_NOW] = rates[HEAD, DRIED_NOW]
    for field in range(1, len(totals)):
        for kind in (UPWIND, DISPERSED, SMEARED):
            totals[field, kind] += dt * rates[field, kind]
        totals[field, VARIANCE] = max(totals[field, VARIANCE], rates[field, VARIANCE])
