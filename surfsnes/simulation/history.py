"""The last time levels, and the second-order formula that they give.

BDF2 is taken in conservative form, Δm = β Δm_before + (Δt − β Δt_before) f, where m is what is
stored. Any β from 0 (backward Euler) up to BDF2's own is consistent and loses no mass.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import NO_VECTORS, Floats, Vectors
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.parallel import smallest
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD, TimeStep


class Level(NamedTuple):
    """With a row for each field, or for each local state."""

    time: float
    fields: Vectors
    stored: Vectors
    local: Vectors
    # What is stored outside the local states. Steps are bounded and judged by this.
    prompt: Vectors


class BdfWeight(NamedTuple):
    """The β of a step, and BDF2's own."""

    used: float = 0.0
    full: float = 0.0


BACKWARD_EULER = BdfWeight()


class _Bounds(Record):
    """What the amounts at the nodes must stay within."""

    volume: Floats  # Of the rank's own nodes.
    scales: Floats
    residual_water: Floats
    # What a node holds at each solute's largest prescribed concentration.
    full: Vectors


class History:
    def __init__(self, state: State) -> None:
        """Starts from the state's fields."""
        self._state, model = state, state.model
        grid, soil, self._comm = model.grid, model.hydraulics, model.comm
        self._grid, stored = grid, np.empty_like(state.fields)
        state.amounts(state.fields, stored)
        # Newest first, and none from before the last jump in the forcing.
        self.levels = [
            self.level(model.case.time.start, state.fields.copy(), stored, self._local_values())
        ]
        self._bounds = _Bounds(
            volume=grid.reference_volume[: grid.nodes.owned],
            scales=model.scales,
            residual_water=grid.stored(soil.theta_r),
            full=np.empty_like(stored),
        )
        self._base = np.empty_like(stored)

    @cached_property
    def _highest(self) -> Vectors:
        return self._state.model.scales[:, None] * np.ones_like(self._base)

    @property
    def now(self) -> Level:
        return self.levels[0]

    def level(self, time: float, fields: Vectors, stored: Vectors, local: Vectors) -> Level:
        prompt = stored
        for state, values in (
            zip(self._state.local_states, local, strict=True) if len(local) else ()
        ):
            if state.part_of is not None:
                prompt = stored.copy() if prompt is stored else prompt
                prompt[state.part_of] -= self._grid.stored(values)
        return Level(time, fields, stored, local, prompt)

    def candidate(self, time: float) -> Level:
        """The state, with its terms evaluated, as a level."""
        state = self._state
        return self.level(
            time, state.fields.copy(), state.terms.stored.copy(), self._local_values()
        )

    def _local_values(self) -> Vectors:
        states = self._state.local_states
        return np.array([local.values for local in states]) if states else NO_VECTORS

    def push(self, level: Level, depth: int) -> None:
        """The candidate becomes the newest level."""
        self.levels = [level, *self.levels][:depth]
        if self._state.local_states:
            self._start_local_states()
            if self._state.water.hysteresis:  # Its slopes are now those from the new level.
                self._state.changed()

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
        if self._state.transport:
            self._state.amounts(self._highest, self._bounds.full)
            if now.prompt is not now.stored:
                self._bounds.full[:] -= now.stored - now.prompt
        limit = _largest_weight(self._bounds, now.prompt, before.prompt)
        for row, local in enumerate(self._state.local_states):
            if local.scale:
                limit = min(limit, _keeping_all(now.local[row], before.local[row], local.scale))
        return BdfWeight(float(smallest(self._comm, min(full, 0.99 * limit))), full)

    def step(self, weight: BdfWeight, dt: float, time: float) -> TimeStep:
        """The equivalent backward Euler step. It also gives the local states their start."""
        now = self.now
        if weight.used == 0:
            return TimeStep(time, 1 / dt, now.stored)
        before = self.levels[1]
        _extrapolate(now.stored, before.stored, weight.used, self._base)
        for row, local in enumerate(self._state.local_states):
            if local.scale:
                local.start += weight.used * (now.local[row] - before.local[row])
        return TimeStep(time, 1 / (dt - weight.used * (now.time - before.time)), self._base)


@inlined
def _keeping(now: float, before: float, slack: float) -> float:
    """The largest β for which a margin, now + β (now − before), stays above −slack."""
    # A margin that is long gone was not lost to the formula, and cannot be kept.
    return (max(now, 0.0) + slack) / (before - now) if before > now > -5 * slack else np.inf


@kernel
def _largest_weight(of: _Bounds, now: Vectors, before: Vectors) -> float:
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
def _keeping_all(now: Floats, before: Floats, scale: float) -> float:
    weight = np.inf
    for s in range(len(now)):
        weight = min(weight, _keeping(now[s], before[s], 1e-13 * scale))
    return weight


@kernel
def _extrapolate(now: Vectors, before: Vectors, weight: float, out: Vectors) -> None:
    for field in range(len(now)):
        for i in range(now.shape[1]):
            out[field, i] = now[field, i] + weight * (now[field, i] - before[field, i])
