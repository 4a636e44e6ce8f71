"""The last time levels, and the second-order formula and error estimate that they give.

BDF2 is taken in conservative form, Δm = β Δm_before + (Δt − β Δt_before) f, where m is what is
stored. Any β from 0 (backward Euler) up to BDF2's own is consistent and loses no mass.
"""

import math
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import NO_VECTORS, Floats, Vectors
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.parallel import smallest, total
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD, Terms, TimeStep

# Changes below this fraction of a field's scale need not be resolved.
FLOOR = 1e-2


class Level(NamedTuple):
    """With a row for each field, or for each local state."""

    time: float
    fields: Vectors
    stored: Vectors
    local: Vectors


class BdfWeight(NamedTuple):
    """The β of a step, and BDF2's own."""

    used: float = 0.0
    full: float = 0.0


BACKWARD_EULER = BdfWeight()


class _Reference(Record):
    """What the amounts at the nodes are measured against."""

    terms: Terms
    volume: Floats  # Of the rank's own nodes.
    scales: Floats
    initial: Vectors
    residual_water: Floats
    # What a node holds at each solute's largest prescribed concentration.
    full: Vectors
    # For each field, the squares of the step's error and of the change since the start.
    squares: Vectors


class History:
    def __init__(self, state: State) -> None:
        """Starts from the state's fields, at t = 0."""
        self._state, model = state, state.model
        grid, soil, self._comm = model.grid, model.hydraulics, model.comm
        stored = np.empty_like(state.fields)
        state.amounts(state.fields, stored)
        # Newest first, and none from before the last jump in the forcing.
        self.levels = [Level(0.0, state.fields.copy(), stored, self._local_values())]
        self._reference = _Reference(
            terms=state.terms,
            volume=grid.reference_volume[: grid.nodes.owned],
            scales=model.scales,
            initial=stored,
            residual_water=grid.stored(soil.theta_r),
            full=np.empty_like(stored),
            squares=np.empty((2, len(stored))),
        )
        self._highest = model.scales[:, None] * np.ones_like(stored) if state.transport else None
        self._base = np.empty_like(stored)
        self._volume = float(total(model.comm, self._reference.volume.sum()))
        scales = model.scales.copy()
        elastic = np.where(soil.specific_storage > 0, soil.specific_storage, np.inf)
        water = np.minimum(soil.span, elastic * scales[HEAD])
        scales[HEAD] = smallest(model.comm, np.min(water, initial=np.inf))
        # For each field, the largest r.m.s. change since the start, per volume.
        self.change: list[float] = (FLOOR * scales).tolist()

    @property
    def now(self) -> Level:
        return self.levels[0]

    def _local_values(self) -> Vectors:
        states = self._state.local_states
        return np.array([local.values for local in states]) if states else NO_VECTORS

    def push(self, time: float, depth: int) -> None:
        """The state, with its terms evaluated, becomes the newest level."""
        state = self._state
        level = Level(time, state.fields.copy(), state.terms.stored.copy(), self._local_values())
        self.levels = [level, *self.levels][:depth]
        if state.local_states:
            self._start_local_states()

    def rewind(self) -> None:
        """Put the state back to the newest level."""
        self._state.fields[:] = self.now.fields
        self._start_local_states()
        self._state.changed()
        self._state.update_water()

    def _start_local_states(self) -> None:
        for local, values in zip(self._state.local_states, self.now.local, strict=True):
            local.start[:] = local.values[:] = values

    def weight(self, dt: float) -> BdfWeight:
        """The first step after a jump may be a jump itself, so two go by before it is built on."""
        if len(self.levels) < 3:
            return BACKWARD_EULER
        now, before, _ = self.levels
        ratio = dt / (now.time - before.time)
        full = ratio**2 / (1 + 2 * ratio)
        if self._highest is not None:
            self._state.amounts(self._highest, self._reference.full)
        limit = _largest_weight(self._reference, now.stored, before.stored)
        return BdfWeight(float(smallest(self._comm, min(full, 0.99 * limit))), full)

    def step(self, weight: BdfWeight, dt: float, time: float) -> TimeStep:
        """The equivalent backward Euler step. It also gives the local states their start."""
        now = self.now
        if weight.used == 0:
            return TimeStep(time, 1 / dt, now.stored)
        before = self.levels[1]
        _extrapolate(now.stored, before.stored, weight.used, self._base)
        for row, local in enumerate(self._state.local_states):
            if local.is_amount:
                local.start += weight.used * (now.local[row] - before.local[row])
        return TimeStep(time, 1 / (dt - weight.used * (now.time - before.time)), self._base)

    def error(self, time: float, weight: BdfWeight) -> tuple[float, int, list[float]]:
        """The step's relative error, the power of Δt that it goes with, and the new `change`."""
        weights, own = self._error_weights(time, weight)
        first, second, third = (self.levels * 3)[:3]  # One that is missing has no weight.
        _add_squares(self._reference, first.stored, second.stored, third.stored, *weights)
        misses, changes = total(self._comm, self._reference.squares).tolist()
        pairs = zip(changes, self.change, strict=True)
        change = [max(math.sqrt(squares / self._volume), so_far) for squares, so_far in pairs]
        error = max(
            own * math.sqrt(m / self._volume) / c for m, c in zip(misses, change, strict=True)
        )
        return error, len(self.levels) if weight.used else min(len(self.levels), 2), change

    def _error_weights(self, time: float, weight: BdfWeight) -> tuple[list[float], float]:
        """The error is own · (m − Σ weights · levels): the miss of an extrapolation, scaled."""
        gaps = [time - level.time for level in self.levels]
        if len(gaps) == 1:
            # A step from a jump misplaces about this fraction of its whole change.
            return [1.0, 0.0, 0.0], 0.15
        linear = [gaps[1] / (gaps[1] - gaps[0]), gaps[0] / (gaps[0] - gaps[1]), 0.0]
        first_order = gaps[0] / gaps[1]
        if weight.used == 0:
            return linear, first_order
        quadratic = [math.prod([g / (g - gap) for g in gaps if g != gap]) for gap in gaps]
        second_order = gaps[0] * gaps[1] / (gaps[0] + gaps[1]) / gaps[2]
        blend = weight.used / weight.full
        first_order, second_order = (1 - blend) * first_order, blend * second_order
        own = first_order + second_order
        pairs = zip(linear, quadratic, strict=True)
        return [(first_order * one + second_order * two) / own for one, two in pairs], own


@inlined
def _keeping(now: float, before: float, slack: float) -> float:
    """The largest β for which a margin, now + β (now − before), stays above −slack."""
    # A margin that is long gone was not lost to the formula, and cannot be kept.
    return (max(now, 0.0) + slack) / (before - now) if before > now > -5 * slack else np.inf


@kernel
def _largest_weight(of: _Reference, now: Vectors, before: Vectors) -> float:
    """Water stays above its residual content, and a solute between zero and `full`."""
    weight = np.inf
    for i, volume in enumerate(of.volume):
        least = of.residual_water[i]
        weight = min(
            weight, _keeping(now[HEAD, i] - least, before[HEAD, i] - least, 1e-13 * volume)
        )
        for field in range(1, len(now)):
            full = of.full[field, i]
            full_before = full + of.scales[field] * (before[HEAD, i] - now[HEAD, i])
            above = _keeping(now[field, i], before[field, i], 1e-13 * full)
            below = _keeping(full - now[field, i], full_before - before[field, i], 1e-4 * full)
            weight = min(weight, above, below)
    return weight


@kernel
def _extrapolate(now: Vectors, before: Vectors, weight: float, out: Vectors) -> None:
    for field in range(len(now)):
        for i in range(now.shape[1]):
            out[field, i] = now[field, i] + weight * (now[field, i] - before[field, i])


@kernel
def _add_squares(
    of: _Reference, first: Vectors, second: Vectors, third: Vectors, w1: float, w2: float, w3: float
) -> None:
    held = of.terms.held
    for field in range(len(first)):
        miss = change = 0.0
        for i, volume in enumerate(of.volume):
            # A held value, or the water beside it, may jump however short the step.
            if not (held[field, i] or held[HEAD, i]):
                stored = of.terms.stored[field, i]
                expected = w1 * first[field, i] + w2 * second[field, i] + w3 * third[field, i]
                miss += (stored - expected) ** 2 / volume
                change += (stored - of.initial[field, i]) ** 2 / volume
        of.squares[0, field], of.squares[1, field] = miss, change
