"""A controlled step's error, in allowances.

The miss is how far what the nodes store ends from the straight line through the first stage. It
goes with Δt², as the error of the whole run does, so that error is in proportion to the tolerance.
All sizes are sums over the nodes (L¹), in any dimension. The spell is how long the present forcing
will have lasted at the next stop: errors at a front fade, and only those that are left then count.
"""

from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Floats, IndexRows, Vectors
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.parallel import largest, smallest, total
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD, Terms, imbalance
from surfsnes.simulation.breakthrough import FAINTEST, Breakthrough
from surfsnes.simulation.history import Level
from surfsnes.simulation.sdirk import BETA, GAMMA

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


class Past(NamedTuple):
    """Of each field so far. A checkpoint stores it."""

    # All that the nodes have gained or lost, step by step.
    moved: list[float]
    # The largest change since the start, and the largest amount.
    change: list[float]
    amount: list[float]
    # The largest concentration, and the least.
    peak: list[float]
    trough: list[float]


class Sums(NamedTuple):
    """Of one field in one step. At a jump the first three are rates, and the miss is the jump."""

    miss: float
    moved: float
    gain: float
    amount: float
    change: float
    # The miss where a limit holds the field, and the water whose crossing the soil has decided.
    held_miss: float
    decided: float


MISS, MOVED, GAIN, AMOUNT, CHANGE, HELD_MISS, DECIDED = range(len(Sums._fields))


class _Nodes(Record):
    terms: Terms
    forcing: Forcing
    owned: int
    # With a row for each field. A fixed value, or the water beside it, may jump in any step.
    is_fixed: IndexRows
    initial: Vectors
    miss: Vectors
    sums: Vectors


class StepError:
    def __init__(self, state: State, initial: Level) -> None:
        model, soil, grid = state.model, state.model.hydraulics, state.model.grid
        self._state, self._comm, self._scales = state, model.comm, model.scales.tolist()
        self._start, count = model.case.time.start, len(state.fields)
        self._tolerance = max(model.case.time.tolerance, LEAST_TOLERANCE)
        self._of = _Nodes(
            terms=state.terms,
            forcing=model.forcing,
            owned=grid.nodes.owned,
            is_fixed=np.zeros(state.fields.shape, np.int32),
            initial=initial.prompt,
            miss=np.zeros_like(state.fields),
            sums=np.zeros((count, len(Sums._fields))),
        )
        for row, fixed in zip(self._of.is_fixed, model.forcing.fixed, strict=True):
            row[fixed.node] = row[model.forcing.fixed[HEAD].node] = True
        self._breakthrough = Breakthrough(state, self._tolerance) if state.transport else None
        self._volume = total(model.comm, float(grid.volume[: grid.nodes.owned].sum()))
        elastic = np.where(soil.specific_storage > 0, soil.specific_storage, np.inf)
        drainable = np.min(np.minimum(soil.span, elastic * model.scales[HEAD]), initial=np.inf)
        self._pores = self._volume * smallest(model.comm, float(drainable))
        self.past = Past(
            [0.0] * count, [0.0] * count, [0.0] * count, *self.extremes(initial.fields)
        )
        self.worst_field = HEAD

    def extremes(self, fields: Vectors) -> tuple[list[float], list[float]]:
        """Each solute's largest concentration, and its least. The head has zeros."""
        found = [(0.0, 0.0), *map(_highest_both_ways, fields[1:])]
        found = largest(self._comm, found).tolist() if self._comm.size > 1 else found
        return [high for high, _ in found], [-low for _, low in found]

    def present_scales(self, out: Floats) -> None:
        """A solute's scale falls with its highest concentration, for the solvers to follow."""
        for field, now in enumerate(self.extremes(self._state.fields)[0]):
            if field != HEAD and (peak := self.past.peak[field]) > 0:
                out[field] = self._scales[field] * min(max(now / peak, FAINTEST), 1)

    def worst(self) -> tuple[int, Floats]:
        """The field that limited the last step, and its miss per volume at each node."""
        field = self.worst_field
        return field, self._of.miss[field] / self._state.model.grid.reference_volume

    def of_jump(self, levels: list[Level], spell: float) -> float:
        """How far the evaluated rates are from those that led to this level, in allowances."""
        now, before = levels[0], levels[:2][-1]
        gap, rate = now.time - before.time or 1.0, self._state.step.rate
        _sum_rates(self._of, rate, now.stored, now.prompt, before.stored, gap)
        return max(
            sums.miss / self._allowance(field, self.past, sums, spell, now.time, spell)
            for field, sums in enumerate(self._sums())
        )

    def of(
        self, levels: tuple[Level, Level, Level], beta: float, cut: list[float], spell: float
    ) -> tuple[float, Past]:
        """From a step's start, first stage and evaluated end. Also the past with the step in it."""
        (now, first, new), old = levels, self.past
        dt = new.time - now.time
        _sum_changes(self._of, now.prompt, first.prompt, new.prompt, dt)
        self._add_ponds(levels)
        all_sums, (highest, lowest) = self._sums(), self.extremes(new.fields)
        past = Past(
            [moved + sums.moved for moved, sums in zip(old.moved, all_sums, strict=True)],
            [max(change, sums.change) for change, sums in zip(old.change, all_sums, strict=True)],
            [max(amount, sums.amount) for amount, sums in zip(old.amount, all_sums, strict=True)],
            list(map(max, old.peak, highest)),
            list(map(min, old.trough, lowest)),
        )
        excesses = []
        for field, sums in enumerate(all_sums):
            error = sums.miss * (FIRST_ORDER - (FIRST_ORDER - 1) * beta / BETA) + CUT * cut[field]
            if sums.decided and sums.moved:
                sharpness = min(sums.miss / sums.moved, 1)
                error *= 1 + DECISIVE * sharpness * min(sums.decided / sums.moved, 1)
            excesses.append(error / self._allowance(field, past, sums, spell / dt, new.time, spell))
        lasting = OF_LASTING * self._tolerance * (past.moved[HEAD] + NEGLIGIBLE * self._pores)
        excesses[HEAD] = max(excesses[HEAD], (all_sums[HEAD].held_miss + cut[HEAD]) / lasting)
        if self._breakthrough:
            excesses = list(map(max, excesses, self._breakthrough.of(levels, past.peak, beta > 0)))
        self.worst_field = excesses.index(max(excesses))
        return excesses[self.worst_field], past

    def _sums(self) -> list[Sums]:
        sums = total(self._comm, self._of.sums) if self._comm.size > 1 else self._of.sums
        return list(map(Sums._make, sums.tolist()))

    def _add_ponds(self, levels: tuple[Level, Level, Level]) -> None:
        for row, local in enumerate(self._state.local_states):
            if local.beside:
                (field, area), (start, first, end) = local.beside, (at.local[row] for at in levels)
                sums = self._of.sums[field]
                sums[MISS] += area @ np.abs(end - start - (first - start) / GAMMA)
                sums[MOVED] += area @ np.abs(end - start)
                sums[AMOUNT] += area @ end

    def _allowance(
        self, field: int, past: Past, sums: Sums, ahead: float, time: float, spell: float
    ) -> float:
        """In a spell, `ahead` times as much would move as in these sums."""
        if field == HEAD:
            usual = past.moved[HEAD] * spell / (time - self._start) if time > self._start else 0.0
            so_far = min(max(past.moved[HEAD], PORES[0] * self._pores), PORES[1] * self._pores)
            size = min(SPELLS * max(ahead * sums.moved, usual), OF_MOVED * so_far)
            return self._tolerance * max(size, NEGLIGIBLE * self._pores)
        amount = max(sums.amount, FAINTEST * past.amount[field]) + ahead * max(sums.gain, 0.0)
        so_far = max(sums.amount, PORES[0] * self._pores * self._scales[field])
        size = min(amount, so_far, past.change[field] + ahead * sums.moved)
        trace = NEGLIGIBLE * max(sums.amount, FAINTEST * self._scales[field] * self._volume)
        return self._tolerance * OF_SOLUTE * max(size, trace)


@kernel
def _highest_both_ways(values: Floats) -> tuple[float, float]:
    """Of the values, and of their negatives."""
    up, down = 0.0, -np.inf
    for value in values:
        up, down = max(up, value), max(down, -value)
    return up, down


@kernel
def _sum_changes(of: _Nodes, start: Vectors, first: Vectors, end: Vectors, dt: float) -> None:
    terms = of.terms
    of.sums[:] = 0.0
    for field, row in enumerate(of.sums):
        for i in range(of.owned):
            change = end[field, i] - start[field, i]
            row[AMOUNT] += abs(end[field, i])
            row[GAIN] += change
            if not of.is_fixed[field, i]:
                miss = abs(change - (first[field, i] - start[field, i]) / GAMMA)
                of.miss[field, i] = miss
                row[MISS] += miss
                row[HELD_MISS] += miss * terms.held[field, i]
                row[MOVED] += abs(change)
                row[CHANGE] += abs(end[field, i] - of.initial[field, i])
    for contact, node in enumerate(of.forcing.contacts.node):
        if terms.fields[HEAD, node] >= 0:
            of.sums[HEAD, DECIDED] += dt * max(terms.inflow[HEAD, contact], 0.0)
        elif terms.held[HEAD, node] and not of.is_fixed[HEAD, node]:
            of.sums[HEAD, DECIDED] += dt * of.forcing.evaporation[contact]


@kernel
def _sum_rates(
    of: _Nodes, rate: float, now: Vectors, prompt: Vectors, before: Vectors, gap: float
) -> None:
    terms = of.terms
    of.sums[:] = 0.0
    for field, row in enumerate(of.sums):
        for i in range(of.owned):
            row[AMOUNT] += abs(prompt[field, i])
            if not (of.is_fixed[field, i] or terms.held[field, i]):
                gain = rate * (terms.stored[field, i] - now[field, i]) - imbalance(terms, field, i)
                row[MISS] += abs(gain - (now[field, i] - before[field, i]) / gap)
                row[MOVED] += abs(gain)
                row[GAIN] += gain
