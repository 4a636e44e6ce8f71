"""How far an iterate is from a solution: its increment, its residual, and the mass it loses."""

import math

import numpy as np

from surfsnes.arrays import NO_INDICES, Floats, Indices, Vectors
from surfsnes.compiled import (
    Record,
    add_in_any_order,
    flat,
    inlined,
    interpreted,
    kernel,
    larger_in_any_order,
)
from surfsnes.parallel import total
from surfsnes.physics.field import Field
from surfsnes.solvers.unknowns import Unknowns

# Tolerances, each relative to the case's own scales. The plain schemes test only the increment.
PLAIN_INCREMENT = 1e-7
REMAINING_INCREMENT = 1e-6
NODE_IMBALANCE = 1e-7
MASS_IMBALANCE = 1e-9
# While the iteration still gains, a limited solute must not be further below zero than this.
UNDERSHOOT = 1e-12
# One iteration without gain may be due to an old matrix. Beyond this, it takes two in a row.
LARGE_UNDERSHOOT = 1e-10
# With a leeway, no node may owe more than this share of what it could give, or it could not pay.
LARGEST_DEBT = 0.02
# An empty node may owe this share of a solute's scale.
TRACE_DEBT = 1e-5
# Where a balance must close, the nodes may still owe so many times that, whatever its sign.
CANCELLING = 1e3
# What only flows through counts this much, since a residual shows at once in the boundaries' rates.
THROUGH = 0.01
# An iteration gains if it takes the residual below this share of what it was.
GAIN = 0.7
ROUNDING = math.ulp(1.0)
# The verdicts. A stalled iterate is a solution if only rounding is left.
CONVERGED, STALLED, GOING_ON, UNBOUNDED, NOT_FINITE, TOLD_TO_STOP = range(6)
ENDINGS = {
    UNBOUNDED: "the iterates grow without bound",
    NOT_FINITE: "the residual is not finite",
    TOLD_TO_STOP: "the run was told to stop",
}


class Norms(Record):
    """Arrays with rows or entries have one for each of the unknowns' fields."""

    unknowns: Unknowns
    keeper: Indices
    volume: Floats  # Of the rank's own nodes.
    total_volume: float
    duration: float
    is_auto: bool
    checks_mass: bool
    is_linear: bool
    # Whether the next increment, as predicted, is what must be below the tolerance.
    looks_ahead: bool
    # The tolerance for an increment is absolute + relative·scale.
    absolute: float
    relative: float
    last_iterate: Vectors
    # The squares of the increment and the residual, the net imbalance, the amount, the throughput.
    # With a leeway also the gross imbalance, the net one that is owed, the gross change, and the
    # room that is left below the ceiling and above the background.
    sums: Vectors
    # The worst node's imbalance, how far a field is beyond its bounds, and the worst node's
    # imbalance over what it may owe. One more row says whether a rank wants to stop.
    peaks: Vectors
    # L² norms over √|Ω| of the increment and of the residual per volume.
    increment: Floats
    residual: Floats
    # By what factor the residual must still fall, for no node and no balance to lose mass.
    excess: Floats
    # The same for the leeway alone; infinite without one.
    debt: Floats
    # By what factor the last iteration cut the residual.
    gain: Floats

    def __init__(self, unknowns: Unknowns, is_linear: bool) -> None:
        self.unknowns, self.is_linear, model = unknowns, is_linear, unknowns.context.model
        is_auto, given = unknowns.context.is_auto, model.case.solver.tolerance
        grid, count, self.duration = model.grid, len(unknowns.fields), model.case.time.duration
        has_faces = len(grid.boundary_connections) and not model.case.time.step
        self.keeper = grid.keeper if has_faces else NO_INDICES
        self.volume = grid.reference_volume[: unknowns.owned]
        self.total_volume = total(model.comm, self.volume.sum())
        self.is_auto = self.checks_mass = is_auto
        self.looks_ahead, self.absolute = is_auto and (is_linear or not given), given or 0.0
        self.relative = 0.0 if given else REMAINING_INCREMENT if is_auto else PLAIN_INCREMENT
        self.last_iterate = np.zeros((count, unknowns.owned))
        self.sums, self.peaks = np.zeros((count, 10)), np.zeros((count + 1, 3))
        self.increment, self.residual, self.excess, self.debt = np.zeros((4, count))
        self.gain = np.ones(count)

    @kernel
    def measure(self, is_first: bool) -> int:
        """The verdict on the evaluated state. Collective."""
        context, verdict = self.unknowns.context, CONVERGED
        for k, field in enumerate(self.unknowns.members):
            self._add_up(k, field, is_first)
            if context.leeway > 0:
                self._add_up_debts(k, field)
        self.peaks[-1, 0] = context.wants_to_stop()
        context.state.team.add_up(flat(self.sums))
        context.state.team.take_largest(flat(self.peaks))
        for k, field in enumerate(self.unknowns.members):
            verdict = max(verdict, self._judge(k, field))
        return TOLD_TO_STOP if self.peaks[-1, 0] else verdict

    @inlined
    def _add_up(self, k: int, field: Field, is_first: bool) -> None:
        made, new, old = field.equation.evaluation, field.values, self.last_iterate[k]
        residual, stored, volume = made.residual[field.index], made.stored[field.index], self.volume
        # Where little can leave a node, rounding hides a change of its value in what it stores.
        hidden, unavailable = 0.0 if field.is_carried else 64 * ROUNDING, field.unavailable
        moved = squares = net = amount = worst = lowest = 0.0
        for i in range(len(volume)):
            change, spare = new[i] - old[i], stored[i] - self.is_auto * unavailable[i]
            shows = abs(change) * abs(spare) >= hidden * abs(new[i]) * stored[i]
            moved = add_in_any_order(moved, volume[i] * change * change * shows)
            old[i], lowest = new[i], larger_in_any_order(lowest, -new[i])
            squares = add_in_any_order(squares, residual[i] * residual[i] / volume[i])
            net, amount = (
                add_in_any_order(net, residual[i]),
                add_in_any_order(amount, abs(stored[i])),
            )
            size = field.density * volume[i] + abs(stored[i])
            worst = larger_in_any_order(worst, abs(residual[i]) / size)
        row = self.sums[k]
        row[0], row[1], row[2], row[3] = 0.0 if is_first else moved, squares, net, amount
        row[4], self.peaks[k, 0] = made.throughput[field.index], worst
        self.peaks[k, 1] = lowest if made.is_limited[field.index] else 0.0

    @inlined
    def _add_up_debts(self, k: int, field: Field) -> None:
        made, index, volume = field.equation.evaluation, field.index, self.volume
        residual, stored, held = made.residual[index], made.stored[index], made.held[index]
        trace = TRACE_DEBT * field.density if field.is_carried else NODE_IMBALANCE
        base, gross, net, worst, moved = field.equation.stage.base[index], 0.0, 0.0, 0.0, 0.0
        for i in range(len(volume)):
            gross = add_in_any_order(gross, abs(residual[i]))
            net = add_in_any_order(net, made.imbalance(index, i))
            moved = add_in_any_order(moved, abs(stored[i] - base[i]) * (held[i] == 0))
        for i in range(len(volume)):
            keeper = self.keeper[i] if len(self.keeper) else i
            may_owe = LARGEST_DEBT * abs(stored[keeper] - field.unavailable[keeper])
            worst = larger_in_any_order(worst, abs(residual[i]) / (may_owe + trace * volume[i]))
        floor, ceiling, beyond = field.lower_bound(), field.ceiling, self.peaks[k, 1]
        room = 0.0 if ceiling < math.inf else math.inf
        for i in range(len(volume) if floor > -math.inf else 0):
            c = field.values[i]
            beyond = larger_in_any_order(beyond, max(floor - c, c - ceiling))
        for i in range(len(volume) if room == 0 else 0):
            c = field.values[i]
            own = abs(stored[i]) * max(ceiling / c - 1, 0.0)
            room = add_in_any_order(room, own if c > 0 else math.inf)
        spare = 0.0 if field.background > 0 else math.inf
        for i in range(len(volume) if spare == 0 else 0):
            own = 1 - field.background / max(field.values[i], field.background)
            spare = add_in_any_order(spare, abs(stored[i]) * own)
        row, self.peaks[k, 1], self.peaks[k, 2] = self.sums[k], beyond, worst
        row[5], row[6], row[7], row[8], row[9] = gross, net, moved, room, spare

    @inlined
    def _spent(self, field: Field) -> float:
        """An amount that is as good as none. Against less, no residual would ever look small."""
        return ROUNDING * field.density * self.total_volume * field.is_carried

    @inlined
    def _debt(self, k: int, field: Field, rate: float) -> float:
        """The residual over what the leeway allows. It must find room within the bounds, too."""
        context, row = self.unknowns.context, self.sums[k]
        throughput, gross, net, moved, room = row[4], row[5], row[6], row[7], min(row[8], row[9])
        moved += self._spent(field)
        allowed = context.leeway * min(moved + THROUGH * throughput / rate, room) + 1e-300
        closure = context.closure[field.index]
        worst = max(gross / min(allowed, CANCELLING * closure), abs(net) / closure)
        return max(worst, self.peaks[k, 2]) / rate

    @inlined
    def _judge(self, k: int, field: Field) -> int:
        rate, scale, row = field.equation.stage.rate, field.present_scale, self.sums[k]
        net, throughput, beyond = row[2], row[4], self.peaks[k, 1]
        amount = row[3] + self._spent(field)
        increment = math.sqrt(row[0] / self.total_volume)
        residual = math.sqrt(row[1] / self.total_volume)
        gain = min(residual / (self.residual[k] + 1e-300), 1.0)
        gains, self.gain[k] = min(gain, self.gain[k]) < GAIN, gain
        allowed = MASS_IMBALANCE * (throughput + amount / self.duration)
        allowed += ROUNDING * rate * amount + 1e-300
        excess = max(abs(net) / allowed, self.peaks[k, 0] / (NODE_IMBALANCE * rate))
        debt = self._debt(k, field, rate) if self.unknowns.context.leeway > 0 else math.inf
        self.increment[k], self.residual[k] = increment, residual
        self.debt[k], self.excess[k] = debt, min(excess, debt)
        if not math.isfinite(increment + residual + allowed):
            return NOT_FINITE
        if increment > 1e15 * scale:
            return UNBOUNDED
        if debt <= 1 and beyond <= UNDERSHOOT * scale:
            return CONVERGED
        if increment * (gain if self.looks_ahead else 1.0) >= self.absolute + self.relative * scale:
            return GOING_ON
        undershoot = UNDERSHOOT if gain < GAIN else LARGE_UNDERSHOOT
        if self.checks_mass and gains and min(beyond, 1e3 * increment) > undershoot * scale:
            return GOING_ON
        if self.checks_mass and excess > 1:
            # While the residual falls fast, another iteration is cheaper than asking why.
            return STALLED if gain > 0.1 or self.is_linear else GOING_ON
        return CONVERGED

    @inlined
    def write(self, pairs: Floats) -> None:
        for k, field in enumerate(self.unknowns.members):
            pairs[2 * field.index], pairs[2 * field.index + 1] = self.increment[k], self.residual[k]

    @interpreted
    def only_rounding_is_left(self) -> bool:
        """Whether each residual that is too large is as small as floating point lets it be."""
        for k in np.flatnonzero(self.excess > 1):
            sizes = self.unknowns.members[k].equation.sizes()[: len(self.volume)]
            squares = total(self.unknowns.nodes.comm, (sizes**2 / self.volume).sum())
            if not self.residual[k] <= 4 * ROUNDING * math.sqrt(squares / self.total_volume):
                return False
        return True
