"""A controlled step's error, in allowances.

The miss is how far what the nodes store ends from the straight line through the first stage. It
goes with Δt², as the error of the whole run does, so that error is in proportion to the tolerance.
All sizes are sums over the nodes (L¹), in any dimension. The spell is how long the present forcing
will have lasted at the next stop: errors at a front fade, and only those that are left then count.
"""

import math

import numpy as np

from surfsnes.arrays import Array, Floats, Vectors
from surfsnes.compiled import (
    Record,
    add_in_any_order,
    copy,
    fill,
    flat,
    highest,
    inlined,
    kernel,
    lowest,
)
from surfsnes.parallel import total
from surfsnes.physics.field import FAINTEST, Field
from surfsnes.physics.state import State
from surfsnes.simulation.breakthrough import FALL, Breakthrough
from surfsnes.simulation.history import Level
from surfsnes.simulation.sdirk import BETA, GAMMA, Stages

# The water's allowance is the tolerance times the lesser of two sizes: what moves in so many
# spells, and this share of what has moved so far, between these shares of the drainable pores.
SPELLS, OF_MOVED, PORES = 6.0, 0.1, (0.2, 1.0)
# A solute's is the tolerance times this share of the amount, or the change, that it is heading for.
OF_SOLUTE = 0.3
# No size is below this share of the pores, or of a solute's amount.
NEGLIGIBLE = 1e-6
# Below this, the miss would measure what the nonlinear iteration leaves.
LEAST_TOLERANCE = 1e-8
# The miss overstates a smooth second-order step's error. These errors are real, and weigh more:
# a step with β = 0; what the bounds have cut; and a front's where the soil decides what crosses
# a boundary, as under a pond or at a dry surface.
FIRST_ORDER, CUT, DECISIVE = 6.0, 10.0, 20.0
# What a boundary books amiss as its limit takes hold never fades. Its allowance is the tolerance
# times this share of what has moved so far.
OF_LASTING = 0.3


# The rows of `past`: all that the nodes have gained or lost, step by step; the largest change since
# the start; the largest amount; and the largest and the least value of what the water carries.
PAST = ("moved", "change", "amount", "peak", "trough")
ALL_MOVED, LARGEST_CHANGE, LARGEST_AMOUNT, PEAK, TROUGH = range(len(PAST))
# A field's sums in one step. At a jump the first three are rates, and the miss is the jump. The
# last two are the miss where a limit holds the field, and what crosses where the soil decides that.
MISS, MOVED, GAIN, AMOUNT, CHANGE, HELD_MISS, DECIDED = range(7)


class StepError(Record):
    """Arrays have a row for each field, but for `past` and `trial`, which have a column."""

    state: State
    breakthrough: Breakthrough
    tolerance: float
    start: float
    volume: float
    pores: float
    # At the rank's own nodes. A fixed value, or the water beside it, may jump in any step.
    is_free: Vectors
    initial: Vectors
    miss: Vectors
    sums: Vectors
    # So far, which a checkpoint stores; and the same with the step that is being judged.
    past: Vectors
    trial: Vectors
    worst_field: int
    # For each field, the amount below which a tail's allowance is so many times the usual one.
    tail_amount: Floats
    tail_slack: float

    def __init__(self, state: State, initial: Level, planes: list[Array]) -> None:
        model, grid, count = state.model, state.model.grid, len(state.fields)
        self.state, self.start, self.pores = state, model.case.time.start, model.drainable_pores
        self.tolerance = max(model.case.time.tolerance, LEAST_TOLERANCE)
        self.breakthrough = Breakthrough(state, self.tolerance, planes)
        self.volume = total(model.comm, float(grid.volume[: grid.nodes.owned].sum()))
        is_fixed = model.forcing.is_fixed[:, : grid.nodes.owned]
        of_flow = is_fixed[[not field.is_carried for field in state.unknowns]].any(axis=0)
        self.is_free, self.initial = 1.0 - (is_fixed | of_flow), initial.prompt.copy()
        self.miss, self.sums = np.zeros(state.fields.shape), np.zeros((count, DECIDED + 1))
        self.past, self.trial = np.zeros((2, len(PAST), count))
        self.find_extremes(self.past)
        self.tail_amount = np.zeros(count)

    def slacken_tails(self, slack: float, share: float) -> None:
        """For each solute, once it is down to this share of what there is now. On one rank."""
        self.tail_slack, self.tail_amount[:] = slack, share * self.initial.sum(axis=1)
        self.breakthrough.fall = slack * FALL * self.tolerance

    @kernel
    def find_extremes(self, out: Vectors) -> None:
        """Of the state's fields, as a past."""
        team = self.state.team
        for k, field in enumerate(self.state.unknowns):
            if field.is_carried:
                out[PEAK, k] = team.largest(highest(field.values, 0.0))
                out[TROUGH, k] = team.smallest(lowest(field.values, math.inf))

    def worst(self) -> tuple[int, Floats]:
        """The field that limited the last step, and its miss per volume at each node."""
        return self.worst_field, self.miss[
            self.worst_field
        ] / self.state.model.grid.reference_volume

    @kernel
    def of_jump(self, now: Level, before: Level, spell: float) -> float:
        """How far the evaluated rates are from those that led to this level, in allowances."""
        made, rate, jump = self.state.evaluation, self.state.stage.rate, 0.0
        inverse_gap = 1 / (now.time - before.time) if now.time > before.time else 0.0
        fill(self.sums, 0.0)
        for k, sums in enumerate(self.sums):
            miss = moved = gained = amount = 0.0
            for i in range(self.is_free.shape[1]):
                counts = self.is_free[k, i] * (made.held[k, i] == 0)
                gain = counts * (
                    rate * (made.stored[k, i] - now.stored[k, i]) - made.imbalance(k, i)
                )
                earlier = counts * (now.stored[k, i] - before.stored[k, i]) * inverse_gap
                miss, moved = (
                    add_in_any_order(miss, abs(gain - earlier)),
                    add_in_any_order(moved, abs(gain)),
                )
                gained = add_in_any_order(gained, gain)
                amount = add_in_any_order(amount, abs(now.prompt[k, i]))
            sums[MISS], sums[MOVED], sums[GAIN], sums[AMOUNT] = miss, moved, gained, amount
        self.state.team.add_up(flat(self.sums))
        for field in self.state.unknowns:
            allowance = self._allowance(field, self.past, spell, now.time, spell)
            jump = max(jump, self.sums[field.index, MISS] / allowance)
        return jump

    @kernel
    def of(self, now: Level, first: Level, new: Level, stages: Stages, spell: float) -> float:
        """From a step's start, its first stage and its evaluated end."""
        past, trial, dt, worst = self.past, self.trial, new.time - now.time, -1.0
        self._add_up(now, first, new)
        self.find_extremes(trial)
        for k, field in enumerate(self.state.unknowns):
            sums = self.sums[k]
            trial[ALL_MOVED, k] = past[ALL_MOVED, k] + sums[MOVED]
            trial[LARGEST_CHANGE, k] = max(past[LARGEST_CHANGE, k], sums[CHANGE])
            trial[LARGEST_AMOUNT, k] = max(past[LARGEST_AMOUNT, k], sums[AMOUNT])
            trial[PEAK, k] = max(past[PEAK, k], trial[PEAK, k])
            trial[TROUGH, k] = min(past[TROUGH, k], trial[TROUGH, k])
            # An unpaid debt of water takes its solute along in the first stage, and only in that.
            miss = max(sums[MISS] - 2 * stages.unpaid * trial[PEAK, k], 0.0)
            error = miss * (FIRST_ORDER - (FIRST_ORDER - 1) * stages.beta / BETA)
            error += CUT * stages.cut[k]
            if sums[DECIDED] and sums[MOVED]:
                sharpness = min(sums[MISS] / sums[MOVED], 1.0)
                error *= 1 + DECISIVE * sharpness * min(sums[DECIDED] / sums[MOVED], 1.0)
            excess = error / self._allowance(field, trial, spell / dt, new.time, spell)
            if field.is_carried:
                other = self.breakthrough.of(
                    field, now, first, new, trial[PEAK, k], stages.beta > 0
                )
            else:
                lasting = (
                    OF_LASTING * self.tolerance * (trial[ALL_MOVED, k] + NEGLIGIBLE * self.pores)
                )
                other = (sums[HELD_MISS] + stages.cut[k]) / lasting
            if max(excess, other) > worst:
                worst, self.worst_field = max(excess, other), k
        return worst

    @inlined
    def accept(self) -> None:
        copy(self.trial, self.past)

    @inlined
    def _add_up(self, now: Level, first: Level, new: Level) -> None:
        for k, field in enumerate(self.state.unknowns):
            start, middle, end, sums = now.prompt[k], first.prompt[k], new.prompt[k], self.sums[k]
            misses = moved = gain = amount = changed = held = 0.0
            for i in range(self.is_free.shape[1]):
                change, is_free = end[i] - start[i], self.is_free[k, i]
                self.miss[k, i] = miss = is_free * _miss(start[i], middle[i], end[i])
                misses, gain = add_in_any_order(misses, miss), add_in_any_order(gain, change)
                held = add_in_any_order(held, miss * (self.state.evaluation.held[k, i] > 0))
                moved = add_in_any_order(moved, is_free * abs(change))
                amount = add_in_any_order(amount, abs(end[i]))
                changed = add_in_any_order(changed, is_free * abs(end[i] - self.initial[k, i]))
            sums[MISS], sums[MOVED], sums[GAIN], sums[AMOUNT] = misses, moved, gain, amount
            sums[CHANGE], sums[HELD_MISS] = changed, held
            sums[DECIDED] = (new.time - now.time) * field.decided()
        for row, local in enumerate(self.state.local_states):
            start, middle, end = now.local[row], first.local[row], new.local[row]
            for s, area in enumerate(local.area):
                if area:
                    self.sums[local.beside, MISS] += area * _miss(start[s], middle[s], end[s])
                    self.sums[local.beside, MOVED] += area * abs(end[s] - start[s])
                    self.sums[local.beside, AMOUNT] += area * end[s]
        self.state.team.add_up(flat(self.sums))

    @inlined
    def _allowance(
        self, field: Field, past: Vectors, ahead: float, time: float, spell: float
    ) -> float:
        """In a spell, `ahead` times as much would move as in the sums."""
        k, sums, pores = field.index, self.sums[field.index], self.pores
        if not field.is_carried:
            usual = past[ALL_MOVED, k] * spell / (time - self.start) if time > self.start else 0.0
            so_far = min(max(past[ALL_MOVED, k], PORES[0] * pores), PORES[1] * pores)
            size = min(SPELLS * max(ahead * sums[MOVED], usual), OF_MOVED * so_far)
            return self.tolerance * max(size, NEGLIGIBLE * pores)
        amount = max(sums[AMOUNT], field.faintest * past[LARGEST_AMOUNT, k])
        amount = max(amount, min(self.tail_slack * amount, self.tail_amount[k]))
        amount += ahead * max(sums[GAIN], 0.0)
        so_far = max(sums[AMOUNT], PORES[0] * pores * field.scale)
        size = min(min(amount, so_far), past[LARGEST_CHANGE, k] + ahead * sums[MOVED])
        trace = NEGLIGIBLE * max(sums[AMOUNT], FAINTEST * field.scale * self.volume)
        return self.tolerance * OF_SOLUTE * max(size, trace)


@inlined
def _miss(start: float, first: float, end: float) -> float:
    return abs(end - start - (first - start) * (1 / GAMMA))
