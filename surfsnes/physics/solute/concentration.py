"""A concentration as an unknown: its first iterate, its moves, and the range that it keeps to.

The floor is zero, or the solute's background if nothing dilutes it. The ceiling holds while nothing
concentrates it. From a start between them, backward Euler stays between them.
"""

import math
from collections.abc import Sequence

from surfsnes.arrays import Floats, Indices
from surfsnes.compiled import fill, highest, inlined, kernel, lowest
from surfsnes.compiled.power_sum import solve_power_sum
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.evaluation import HEAD, Direction
from surfsnes.physics.field import Field, extrapolated
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.solute.advection import CENTRAL
from surfsnes.physics.solute.dispersion import TRACE
from surfsnes.physics.solute.range import is_lost, is_made, may_start_unsettled
from surfsnes.physics.solute.transport import Transport

# A ceiling is this share higher, so that a domain that is full to it can take what it is owed.
HEADROOM = 1e-10
# What is beyond a bound by less than this share of a solute's scale is the iteration's doing.
JUST_BEYOND = 1e-3


class Concentration(Field):
    transport: Transport
    forcing: Forcing
    store: Indices
    # The local states that are part of what it stores.
    slow: Sequence[LocalState]
    may_be_bounded: bool
    is_conserved: bool
    # The ceiling that the forcing gives, and how often that had changed when it was found.
    prescribed: float
    judged_at: int = -1

    def __init__(self, model: Model, transport: Transport) -> None:
        super().__init__(model, transport)
        self.transport, self.forcing = transport, model.forcing
        field, movement, self.store = self.index, transport.movement, model.deciding_stores
        self.is_carried, self.acts_on_flow = True, field in model.acting_fields
        self.title = f"solute {self.name}"
        self.slow = [local for local in transport.local_states if local.part_of == field]
        if self.is_controlled and movement.scheme != CENTRAL and movement.dispersion.is_monotone():
            self.floor = 0.0
            is_unsettled = bool(self.slow) and may_start_unsettled(model, field)
            self.may_be_bounded = not (movement.is_lagged or is_unsettled or is_made(model, field))
            is_kept = not (transport.carrier.sinks or is_lost(model, field))
            self.is_conserved = self.may_be_bounded and is_kept

    @kernel
    def predict(self, now: Floats, before: Floats, first: Floats, weights: Floats) -> None:
        own = weights[0], weights[1], weights[2]
        for i in range(len(now)):
            c = now[i] + extrapolated(now[i], before[i], first[i], own)
            self.values[i] = min(max(c, 0.5 * min(now[i], 2 * now[i])), self.ceiling)

    @kernel
    def move(self, direction: Direction, fraction: float) -> None:
        c, drop, moved = self.values, direction.change[self.index], direction.result[self.index]
        ties, owned = self.transport.movement.ties, self.equation.owned
        for node in range(owned):
            moved[node] = c[node] - fraction * drop[node]
        for node in range(owned if len(self.transport.storage.bulk.steep_factor) else 0):
            moved[node] = self._along_isotherm(node, -fraction * drop[node])
        for i in range(len(ties.face) * ties.are_loose):
            # An outer face stores nothing, so it only follows the bend that its cell has taken.
            cell, face = ties.cell[i], ties.face[i]
            if face < owned:
                apart = c[face] - c[cell]
                moved[face] = moved[cell] + apart - fraction * (drop[face] - drop[cell])
        for node in range(owned if self.transport.may_run_out else 0):
            moved[node] *= self.equation.evaluation.held[self.index, node] == 0
        for node in self.fixed.node:
            moved[node] = c[node]

    @inlined
    def _along_isotherm(self, node: int, change: float) -> float:
        """Move in c + factor·c^power, the amount stored under a Freundlich isotherm."""
        c, bulk, store = self.values[node], self.transport.storage.bulk, self.store[node]
        factor = bulk.steep_factor[store] / bulk.water.content.values[store]
        power, floor = bulk.steep_power[store], bulk.floor
        if abs(change) <= 1e-3 * c or power >= 1 or factor <= 0:
            return c + change
        ratio = factor * max(c, floor) ** (power - 1)
        total = c * (1 + ratio) + change * (1 + (power if c > floor else 1) * ratio)
        moved = total / (1 + factor * floor ** (power - 1))
        return solve_power_sum(total, factor, power) if moved > floor else moved

    @kernel
    def begin_solve(self, peak: float, rescales: bool) -> None:
        """Unless something concentrates it, a solute stays below the largest value that is
        prescribed or that it has had. Its scale falls with its highest concentration."""
        forcing, team = self.forcing, self.equation.team
        if self.may_be_bounded:
            if self.judged_at != forcing.changes:
                self.judged_at, brought = forcing.changes, forcing.concentration[self.index]
                self.prescribed = (
                    math.inf if self._is_left_behind() else highest(brought, self.scale)
                )
            self.ceiling = max((1 + HEADROOM) * team.largest(self.prescribed), peak)
        if self.transport.movement.has_skew:
            self._widen_skew_range(peak)
        if rescales and peak > 0:
            share = team.largest(highest(self.values, 0.0)) / peak
            self.density = self.present_scale = self.scale * min(max(share, self.faintest), 1.0)
            self.transport.movement.rescale(self.present_scale)

    @kernel
    def _widen_skew_range(self, peak: float) -> None:
        """Where c really leaves the range of the cross terms' limiter, every node of a flushed or
        drying layer would count as an extreme, and Newton's method would cycle among them."""
        dispersion, forcing, team = (
            self.transport.movement.dispersion,
            self.forcing,
            self.equation.team,
        )
        floor, liquid = dispersion.floor, self.transport.carrier.boundaries.liquid
        for i in range(len(liquid)):
            is_entering = max(liquid[i], forcing.supply[HEAD, i]) > 0
            if is_entering and not forcing.has_zero_gradient[self.index, i]:
                floor = min(floor, forcing.concentration[self.index, i])
        dispersion.floor = team.smallest(floor)
        excess = peak if team.anywhere(self._is_left_behind()) else max(peak - self.scale, 0.0)
        dispersion.ceiling = max(peak, self.scale) + excess

    @inlined
    def _is_left_behind(self) -> bool:
        forcing = self.forcing
        found = highest(forcing.evaporation, 0.0) > lowest(forcing.sources.at_nodes[HEAD], 0.0)
        for sink in self.transport.carrier.sinks:
            found |= sink.leaves_solute
        return found

    @kernel
    def end_solve(self, trough: float, tidies: bool) -> bool:
        """Unless something dilutes or removes it, a solute stays above the least that it has been
        and that water now brings."""
        forcing, team, has_moved = self.forcing, self.equation.team, False
        if self.is_conserved:
            self.background = trough
            if trough > 0:
                brought = forcing.concentration[self.index]
                for i, liquid in enumerate(self.transport.carrier.boundaries.liquid):
                    if liquid > 0 and not forcing.has_zero_gradient[self.index, i]:
                        trough = min(trough, brought[i])
                for i in self.fixed.contact:
                    trough = min(trough, brought[i])
                self.background = team.smallest(trough * (lowest(forcing.evaporation, 0.0) >= 0))
        floor, scale = self.lower_bound(), self.present_scale
        for i in range(len(self.values) if tidies else 0):
            c = self.values[i]
            within = min(max(c, floor), self.ceiling)
            is_near = (abs(c - within) > 1e-14 * scale) & (abs(c - within) < JUST_BEYOND * scale)
            self.values[i] = within if is_near else c
            has_moved |= is_near
        return has_moved

    @kernel
    def relax(self) -> None:
        self.ceiling, self.background = math.inf, 0.0

    @kernel
    def bound(
        self, start: Floats, stored: Floats, span: float, least: Floats, most: Floats
    ) -> None:
        """The slow phases' starts are brought within the range too."""
        background, stores = self.background, self.equation.stores
        if background > 0:
            background = min(background, self.equation.team.smallest(lowest(self.values, math.inf)))
        self._restrain_slow(background, 1.0, least)
        self._restrain_slow(self.ceiling, -1.0, least)
        if background > 0:
            self._holding(background, least)
        else:
            fill(least, self.floor)
            for local in self.slow:
                stores.add_to(1.0, local.start, least)
        fill(most, math.inf)
        if self.ceiling < math.inf:
            self._holding(self.ceiling, most)
            for i in range(len(most)):
                most[i] = math.inf if self.values[i] > self.ceiling else most[i]
        for node in self.fixed.node:
            least[node], most[node] = -math.inf, math.inf

    @kernel
    def _restrain_slow(self, c: float, side: float, room: Floats) -> None:
        if len(self.slow) and 0 < c < math.inf:
            fill(room, c)
            self.transport.storage.settle(room)
            for local in self.slow:
                for s, settled in enumerate(local.values):
                    local.start[s] = side * max(side * local.start[s], side * settled)

    @kernel
    def _holding(self, c: float, out: Floats) -> None:
        """What the nodes would hold at this concentration, with the water of the stage's base."""
        water, base = self.equation.evaluation.stored[HEAD], self.equation.stage.base[HEAD]
        fill(out, c)
        self.transport.storage.amounts(out, out)
        for i in range(len(out)):
            out[i] += c * (base[i] - water[i])

    @kernel
    def tail_conductance(self, out: Floats) -> None:
        """That rate is v²/4D, with the retarded velocity and dispersion."""
        movement, links = self.transport.movement, self.transport.movement.darcy.links
        fill(out, 0.0)
        for link, conductance in enumerate(movement.dispersion.conductance):
            flux = abs(movement.darcy.flux[link])
            half = flux * flux / (8 * max(conductance, 0.25 * flux) + 1e-300)
            out[links.a[link]] += half
            out[links.b[link]] += half

    def overlook_traces(self) -> None:
        surfactants = self._model.surfactants
        surfactants.trace[surfactants.field == self.index] = TRACE * self.scale

    def largest_slope(self) -> Floats:
        """For a surfactant, |c ∂θ/∂c| ≤ (b/g) |ψ ∂θ/∂ψ|."""
        model, curve = self._model, self._model.surfactants.curves.get(self.index)
        return (curve.b if curve else 0.0) / model.least_tension * model.largest_capacities[1]
