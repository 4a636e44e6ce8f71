"""A step's error, relative to what each field is now.

The miss of an extrapolation from the last time levels estimates the error in what the nodes store.
Its L² norm is compared with the least of these:

- the largest change since the start;
- what the present rate of change makes of a few spells between jumps in the forcing, so that a
  day's drainage or a recession is as well resolved as the run's totals;
- a solute's present amount, so that a sinking peak and a falling tail are too.
"""

import math
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.parallel import largest, smallest, total
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD, Terms
from surfsnes.physics.water.pond import Pond
from surfsnes.simulation.history import BdfWeight, Level

# Changes below this fraction of a field's scale need not be resolved.
LEAST_CHANGE = 1e-2
# Nor need a rate that would change a field by less than this fraction of its largest change.
LEAST_RATE = 0.1
# The rate is given this many spells, since errors that a jump leaves soon fade.
SPELLS = 4
# A solute is followed down to this fraction of its peak. Until that peak has reached the second
# fraction of the solute's scale, it is judged as if it had: it starts from nothing.
FAINTEST, ARRIVED = 1e-9, 1e-3


class Extremes(NamedTuple):
    """Of each field so far. A checkpoint stores them."""

    # The largest r.m.s. change since the start, per volume.
    change: list[float]
    # The largest concentration.
    peak: list[float]


class _Sums(Record):
    terms: Terms
    fields: Vectors
    volume: Floats  # Of the rank's own nodes.
    total_volume: float
    initial: Vectors
    # For each field: mean squares of the miss, the change in all, that in the step, and the amount.
    squares: Vectors
    highest: Floats


class StepError:
    def __init__(self, state: State, initial: Level) -> None:
        model, soil = state.model, state.model.hydraulics
        self._state, self._comm, self._scales = state, model.comm, model.scales.tolist()
        self._sums = _Sums(
            terms=state.terms,
            fields=state.fields,
            volume=model.grid.reference_volume[: model.grid.nodes.owned],
            initial=initial.prompt,
            squares=np.empty((len(state.fields), 4)),
            highest=np.empty(len(state.fields)),
        )
        self._sums.total_volume = total(model.comm, self._sums.volume.sum())
        self._is_parallel = model.comm.size > 1
        scales = model.scales.copy()
        elastic = np.where(soil.specific_storage > 0, soil.specific_storage, np.inf)
        water = np.minimum(soil.span, elastic * scales[HEAD])
        scales[HEAD] = smallest(model.comm, np.min(water, initial=np.inf))
        self.extremes = Extremes((LEAST_CHANGE * scales).tolist(), self.highest(initial.fields))

    def highest(self, fields: Vectors) -> list[float]:
        """The largest size of each solute's concentration."""
        if len(fields) == 1:
            return [0.0]
        _find_highest(fields, self._sums.highest)
        return largest(self._comm, self._sums.highest).tolist()

    def present_scales(self, fields: Vectors, out: Floats) -> None:
        """A solute's scale falls with its highest concentration, for the solvers to follow."""
        for field, (now, peak) in enumerate(
            zip(self.highest(fields), self.extremes.peak, strict=True)
        ):
            if field != HEAD and peak > 0:
                out[field] = self._scales[field] * min(max(now / peak, FAINTEST), 1)

    def of(
        self, new: Level, levels: list[Level], weight: BdfWeight, spell: float
    ) -> tuple[float, int, Extremes]:
        """The evaluated state's error, the power of Δt that it goes with, and the new extremes."""
        time = new.time
        weights, own = _weights([time - level.time for level in levels], weight)
        first, second, third = (levels * 3)[:3]  # One that is missing has no weight.
        _add_squares(self._sums, new.prompt, first.prompt, second.prompt, third.prompt, *weights)
        squares = total(self._comm, self._sums.squares) if self._is_parallel else self._sums.squares
        highest = self.highest(self._state.fields)
        error, extremes = 0.0, Extremes([], [])
        for field, row in enumerate(squares.tolist()):
            miss, change, moved, amount = map(math.sqrt, row)
            change = max(change, self.extremes.change[field])
            peak = max(highest[field], self.extremes.peak[field])
            size = change
            if field == HEAD:
                size = min(
                    size, max(moved * SPELLS * spell / (time - first.time), LEAST_RATE * change)
                )
            elif amount > 0 and highest[field] > 0:
                faint = max(FAINTEST * peak / highest[field], 1)
                size = min(size, amount * faint * max(ARRIVED * self._scales[field] / peak, 1))
            error = max(error, own * miss / size)
            extremes.change.append(change)
            extremes.peak.append(peak)
        for pond in self._state.flow.ponds:
            error = max(error, own * self._of_pond(pond, [new, first, second, third], weights))
        return error, len(levels) if weight.used else min(len(levels), 2), extremes

    def _of_pond(self, pond: Pond, levels: list[Level], weights: list[float]) -> float:
        """The miss of its depth, which the soil's storage need not show, relative to that depth."""
        row = self._state.local_states.index(pond.depth)
        depth, *earlier = (level.local[row] for level in levels)
        miss = depth - sum(weight * values for weight, values in zip(weights, earlier, strict=True))
        size = np.maximum(depth, earlier[0]) + LEAST_CHANGE * self._scales[HEAD]
        squares, area = total(self._comm, [pond.area @ (miss / size) ** 2, pond.area.sum()])
        return math.sqrt(squares / area)


def _weights(gaps: list[float], weight: BdfWeight) -> tuple[list[float], float]:
    """The error is own · (m − Σ weights · levels): the miss of an extrapolation, scaled."""
    if len(gaps) == 1:
        # A step from a jump misplaces about this fraction of its whole change.
        return [1.0, 0.0, 0.0], 0.15
    linear = [gaps[1] / (gaps[1] - gaps[0]), gaps[0] / (gaps[0] - gaps[1]), 0.0]
    first_order = gaps[0] / gaps[1]
    if weight.used == 0:
        return linear, first_order
    a, b, c = gaps
    quadratic = (
        b * c / ((b - a) * (c - a)),
        a * c / ((a - b) * (c - b)),
        a * b / ((a - c) * (b - c)),
    )
    blend = weight.used / weight.full
    first_order, second_order = (1 - blend) * first_order, blend * a * b / (a + b) / c
    own = first_order + second_order
    pairs = zip(linear, quadratic, strict=True)
    return [(first_order * one + second_order * two) / own for one, two in pairs], own


@kernel
def _find_highest(fields: Vectors, out: Floats) -> None:
    for field in range(len(fields)):
        highest = 0.0
        for value in fields[field]:
            highest = max(highest, abs(value))
        out[field] = highest


@kernel
def _add_squares(
    of: _Sums,
    new: Vectors,
    first: Vectors,
    second: Vectors,
    third: Vectors,
    w1: float,
    w2: float,
    w3: float,
) -> None:
    held = of.terms.held
    for field in range(len(first)):
        miss = change = moved = amount = 0.0
        for i, volume in enumerate(of.volume):
            stored = new[field, i]
            amount += stored**2 / volume
            # A held value, or the water beside it, may jump however short the step.
            if not (held[field, i] or held[HEAD, i]):
                expected = w1 * first[field, i] + w2 * second[field, i] + w3 * third[field, i]
                miss += (stored - expected) ** 2 / volume
                change += (stored - of.initial[field, i]) ** 2 / volume
                moved += (stored - first[field, i]) ** 2 / volume
        row = of.squares[field]
        row[0], row[1] = miss / of.total_volume, change / of.total_volume
        row[2], row[3] = moved / of.total_volume, amount / of.total_volume
