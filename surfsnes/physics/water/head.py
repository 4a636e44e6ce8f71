"""The pressure head as an unknown: its first iterate, its moves, and the bounds on its water."""

import math

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled import fill, highest, inlined, kernel, lowest
from surfsnes.discretization.assembly import Block, add_to_diagonal
from surfsnes.discretization.pattern import Pattern
from surfsnes.parallel import total
from surfsnes.physics.evaluation import HEAD, Direction
from surfsnes.physics.field import Field, Weights, extrapolated
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import FROZEN, Quantity
from surfsnes.physics.soil.model import SATURATION
from surfsnes.physics.water.moves import LARGEST_MOVE, HeadMoves
from surfsnes.physics.water.richards import Richards
from surfsnes.physics.water.wilting import Wilting

# A stage starts with this share of a node's drainable water, since all would take infinite suction.
KEPT = 0.05
# It keeps all if that is below this share of its water, or the iteration's debts would drain it.
DREGS = 1e-5


class Head(Field):
    flow: Richards
    moves: HeadMoves
    wilting: Wilting | None
    own_stores: int
    moved_tension: Quantity
    # Whether anything sets the level of the heads.
    has_datum: bool = True

    def __init__(self, model: Model, flow: Richards) -> None:
        super().__init__(model, flow)
        self.flow, self.moves = flow, HeadMoves(model, flow)
        self.moved_tension = Quantity(flow.owned * bool(model.surfactants.fields))
        self.wilting = Wilting(model, flow) if model.forcing.roots else None
        self.acts_on_flow, self.density, self.title = True, 1.0, "water"
        self.unavailable = model.grid.stored(model.hydraulics.theta_r)
        self.own_stores, self.elasticity = model.grid.own_stores, model.hydraulics.specific_storage

    @kernel
    def predict(self, now: Floats, before: Floats, first: Floats, weights: Floats) -> None:
        ratio, bend, earlier = weights[0], weights[1], weights[2]
        for i in range(len(now)):
            last, oldest, bends = before[i], first[i], now[i] * first[i] > 0
            own = ratio, bend * bends, earlier
            self.values[i] = _predicted(now[i], last, oldest if bends else last, own)
        if self.wilting:
            self.wilting.restrain(now, self.values, self.is_controlled)

    @kernel
    def move(self, direction: Direction, fraction: float) -> None:
        moves, surfactants, equation = self.moves, self.flow.water.surfactants, self.equation
        drop, moved, needless = direction.change[HEAD], direction.result[HEAD], 0.0
        if not self.has_datum:
            # The correction is then a vast drop of them all. They need only drop until air enters.
            for node in range(equation.owned):
                needless = max(needless, drop[node] - moves.drop_to_air_entry(node))
            needless = equation.team.largest(needless)
        most = fraction * LARGEST_MOVE  # Or backtracking would leave a capped move as it is.
        has_moved = surfactants.first > 0 and direction.includes[surfactants.first] > 0
        if has_moved:
            surfactants.fill_tension(direction.result, FROZEN, self.moved_tension)
        for node in range(equation.owned):
            change = -fraction * (drop[node] - needless)
            tension = self.moved_tension.values[node] if has_moved else moves.tension(node)
            moved[node] = moves.moved(node, change, most, equation.stage.rate, tension)
        active = self.flow.boundaries.active_set
        for i, node in enumerate(active.limits.node):
            moved[node] = active.stopped(i, self.values[node], moved[node], self.is_controlled)
        for node in self.flow.offering.brinks:
            moved[node] = 0.0 if moved[node] * self.values[node] < 0 else moved[node]
        if self.wilting:
            self.wilting.stop(moved)

    @kernel
    def regularize(self, block: Block) -> None:
        """In a saturated domain where nothing responds to the heads, they have no level."""
        self.has_datum = self.equation.team.anywhere(self._responds())
        if not self.has_datum:
            add_to_diagonal(block, 1e-12, self.flow.darcy.conductance)

    @inlined
    def _responds(self) -> bool:
        flow = self.flow
        for saturation in flow.water.curves[SATURATION]:
            if saturation < 1:
                return True
        found = highest(flow.boundaries.offered.slopes, 0.0) > lowest(
            flow.boundaries.offered.slopes, 0.0
        )
        for sink in flow.sinks:
            found |= highest(sink.rate.slopes, 0.0) > 0
        for node in flow.boundaries.active_set.limits.node:
            found |= flow.evaluation.held[HEAD, node] > 0
        return found

    @kernel
    def progress(self) -> float:
        """Pressure passes one more node of nearly saturated soil in each iteration, however short
        the step. Where n < 2, the saturation rounds to 1 before it arrives, so both count."""
        water, count = self.flow.water, 0.0
        for s in range(self.own_stores):
            count += water.curves[SATURATION, s] >= 1
            count += water.scaled_head.values[s] > 1e-9 * self.scale
        return self.equation.team.total(count)

    @kernel
    def bound(
        self, start: Floats, stored: Floats, span: float, least: Floats, most: Floats
    ) -> None:
        """A surface may also lack what evaporates over the time `span`, as last evaluated."""
        boundaries, limits = self.flow.boundaries, self.flow.boundaries.forcing.limits
        fill(most, math.inf)
        for i in range(len(least)):
            drainable = stored[i] - self.unavailable[i]
            kept = self.unavailable[i] + KEPT * drainable
            least[i] = kept if drainable > DREGS * stored[i] else stored[i]
        # A boundary makes up what is missing: a fixed head all, a dry surface by evaporating less.
        for contact, node in enumerate(boundaries.forcing.contacts.node):
            if span and boundaries.evaporation[contact] > 0:
                least[node] -= span * boundaries.evaporation[contact]
        for i, node in enumerate(limits.node):
            if limits.fixed[i]:
                least[node] = -math.inf
        if self.wilting:
            self.wilting.bound(start, stored, least)

    @kernel
    def decided(self) -> float:
        """Under a pond, and at a dry surface."""
        made, forcing, rate = self.flow.evaluation, self.flow.boundaries.forcing, 0.0
        for contact, node in enumerate(forcing.contacts.node):
            if self.values[node] >= 0:
                rate += max(made.inflow[HEAD, contact], 0.0)
            elif made.held[HEAD, node] and not forcing.is_fixed[HEAD, node]:
                rate += forcing.evaporation[contact]
        return rate

    @property
    def pattern(self) -> Pattern:
        """Vapour diffuses as a solute does."""
        return self._model.grid.solute_pattern if self.flow.vapour else super().pattern

    def is_mostly_elliptic(self) -> bool:
        nodes = self._model.grid.nodes
        wet = np.count_nonzero(self.values[: nodes.owned] >= 0)
        return total(nodes.comm, wet) > nodes.global_count / 2

    def largest_slope(self) -> Floats:
        model = self._model
        return model.largest_capacities[0] / model.least_tension


@inlined
def _predicted(now: float, before: float, first: float, weights: Weights) -> float:
    """A falling suction goes on in its inverse, as the water content nearly does. Neither a suction
    nor a pressure crosses saturation."""
    if max(max(now, before), first) < 0:
        if now < before:
            factor = 1 + extrapolated(now, before, first, weights) / now
        else:
            factor = 1 / (1 + extrapolated(1.0, now / before, now / first, weights))
        return now * min(max(factor, 0.5), 1.5)
    if min(min(now, before), first) > 0:
        return max(now + extrapolated(now, before, first, weights), 0.0)
    return now
