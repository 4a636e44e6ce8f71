"""The last time levels, and the second-order formula and error estimate that they give.

BDF2 is taken in conservative form, Δm = β Δm_before + (Δt − β Δt_before) f, where m is what is
stored. Any β from 0 (backward Euler) up to BDF2's own is consistent and loses no mass.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array, Floats, Indices
from surfsnes.kernels import kernel
from surfsnes.parallel import smallest, total
from surfsnes.physics.model import Model, State
from surfsnes.physics.moisture import HEAD


class Level(NamedTuple):
    time: float
    fields: list[Array]
    stored: list[Array]


class Formula(NamedTuple):
    """The β of a step, and BDF2's own."""

    weight: float = 0.0
    full_weight: float = 0.0


@kernel
def _largest_weight(now: Floats, before: Floats, floor: Floats, negligible: Floats) -> float:
    """The largest β for which now + β (now − before) stays above the floor."""
    weight = np.inf
    for i in range(len(floor)):
        if before[i] > now[i] > floor[i] + negligible[i]:
            weight = min(weight, (now[i] - floor[i]) / (before[i] - now[i]))
    return weight


@kernel
def _squares(amounts: Floats, reference: Floats, volume: Floats, skipped: Indices) -> float:
    squares = (amounts[: len(volume)] - reference[: len(volume)]) ** 2 / volume
    squares[skipped] = 0.0
    return squares.sum()


class History:
    # Changes below this fraction of a field's scale need not be resolved.
    FLOOR = 1e-2

    def __init__(self, model: Model, start: Level) -> None:
        self._model, self.initial = model, start.stored
        # Newest first, and none from before the last jump in the loads.
        self.levels = [start]
        grid, retention = model.grid, model.retention
        owned = grid.nodes.owned
        self._reach = grid.reach[:owned]
        self._volume = total(model.comm, self._reach.sum())
        self._floors = [grid.stored(retention.theta_r)[:owned]]
        self._floors += [np.zeros(owned)] * len(model.phases)
        scales = model.scales.copy()
        elastic = np.where(retention.specific_storage > 0, retention.specific_storage, np.inf)
        water = np.minimum(retention.span, elastic * scales[HEAD])
        scales[HEAD] = smallest(model.comm, np.min(water, initial=np.inf))
        self._negligible = [1e-13 * scale * self._reach for scale in scales]
        # For each field, the largest r.m.s. change since the start, per volume.
        self.change = self.FLOOR * scales

    @property
    def now(self) -> Level:
        return self.levels[0]

    def formula(self, dt: float) -> Formula:
        """The first step after a jump may be a jump itself, so two go by before it is built on."""
        if len(self.levels) < 3:
            return Formula()
        now, before = self.levels[:2]
        ratio = dt / (now.time - before.time)
        full = ratio**2 / (1 + 2 * ratio)
        limits = map(_largest_weight, now.stored, before.stored, self._floors, self._negligible)
        return Formula(float(smallest(self._model.comm, min(full, 0.99 * min(limits)))), full)

    def base(self, formula: Formula, dt: float) -> tuple[list[Array], float]:
        """The old storage and the duration of the equivalent backward Euler step."""
        if formula.weight == 0:
            return self.now.stored, dt
        now, before = self.levels[:2]
        pairs = zip(now.stored, before.stored, strict=True)
        base = [last + formula.weight * (last - earlier) for last, earlier in pairs]
        return base, dt - formula.weight * (now.time - before.time)

    def error(self, state: State, time: float, formula: Formula) -> tuple[float, int, Array]:
        """The step's relative error, the power of Δt that it goes with, and the new `change`."""
        weights, own = self._error_weights(time, formula)
        sums = np.empty((2, len(self.initial)))
        for field, initial in enumerate(self.initial):
            equation = state.equation(field)
            expected: Any = sum(
                w * level.stored[field] for w, level in zip(weights, self.levels, strict=True)
            )
            # A held value, or the water beside it, may jump however short the step.
            held = np.concatenate([equation.held_nodes, state.flow.held_nodes])
            sums[0, field] = own**2 * _squares(equation.stored, expected, self._reach, held)
            sums[1, field] = _squares(equation.stored, initial, self._reach, held)
        error, change = np.sqrt(total(self._model.comm, sums) / self._volume)
        change = np.maximum(change, self.change)
        return (
            float((error / change).max()),
            len(self.levels) if formula.weight else min(len(self.levels), 2),
            change,
        )

    def _error_weights(self, time: float, formula: Formula) -> tuple[list[float], float]:
        """The error is own · (m − Σ weights · levels): the miss of an extrapolation, scaled."""
        gaps = [time - level.time for level in self.levels]
        if len(gaps) == 1:
            return [1.0], 0.5
        linear = [gaps[1] / (gaps[1] - gaps[0]), gaps[0] / (gaps[0] - gaps[1]), 0.0]
        first_order = gaps[0] / gaps[1]
        if formula.weight == 0:
            return linear[: len(gaps)], first_order
        quadratic = [math.prod(g / (g - gap) for g in gaps if g != gap) for gap in gaps]
        second_order = gaps[0] * gaps[1] / (gaps[0] + gaps[1]) / gaps[2]
        blend = formula.weight / formula.full_weight
        first_order, second_order = (1 - blend) * first_order, blend * second_order
        own = first_order + second_order
        pairs = zip(linear, quadratic, strict=True)
        return [(first_order * one + second_order * two) / own for one, two in pairs], own

    def push(self, level: Level, depth: int) -> None:
        self.levels = [level, *self.levels][:depth]
