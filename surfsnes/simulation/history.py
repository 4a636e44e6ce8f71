"""The last time levels, and the second-order formula and error estimate that they give.

BDF2 is taken in conservative form, Δm = β Δm_before + (Δt − β Δt_before) f, where m is what is
stored. Any β from 0 (backward Euler) up to BDF2's own is consistent and loses no mass.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from surfsnes.arrays import Array, Floats, Indices
from surfsnes.kernels import kernel
from surfsnes.parallel import smallest, total
from surfsnes.physics.model import Model, State
from surfsnes.physics.moisture import HEAD, Moisture


class Level(NamedTuple):
    time: float
    fields: list[Array]
    stored: list[Array]


class Formula(NamedTuple):
    """The β of a step, and BDF2's own."""

    weight: float = 0.0
    full_weight: float = 0.0


@kernel
def _largest_weight(now: Floats, before: Floats, slack: Floats) -> float:
    """The largest β for which a margin, now + β (now − before), stays above −slack."""
    weight = np.inf
    for i in range(len(slack)):
        # A margin that is long gone was not lost to the formula, and cannot be kept.
        if before[i] > now[i] > -5 * slack[i]:
            weight = min(weight, (max(now[i], 0.0) + slack[i]) / (before[i] - now[i]))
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
        scales = model.scales.copy()
        elastic = np.where(retention.specific_storage > 0, retention.specific_storage, np.inf)
        water = np.minimum(retention.span, elastic * scales[HEAD])
        scales[HEAD] = smallest(model.comm, np.min(water, initial=np.inf))
        # For each field, the largest r.m.s. change since the start, per volume.
        self.change = self.FLOOR * scales

    @property
    def now(self) -> Level:
        return self.levels[0]

    def formula(self, dt: float, moisture: Moisture) -> Formula:
        """The first step after a jump may be a jump itself, so two go by before it is built on."""
        if len(self.levels) < 3:
            return Formula()
        now, before = self.levels[:2]
        ratio = dt / (now.time - before.time)
        full = ratio**2 / (1 + 2 * ratio)
        limit = min(_largest_weight(*margin) for margin in self._margins(moisture))
        return Formula(float(smallest(self._model.comm, min(full, 0.99 * limit))), full)

    def _margins(self, moisture: Moisture) -> Iterator[tuple[Array, Array, Array]]:
        """How far the amounts are from their bounds, now and a step ago, and the slack allowed.

        Water stays above its residual content, and a solute between zero and its largest
        prescribed concentration.
        """
        model, owned = self._model, len(self._reach)
        now, before = (level.stored for level in self.levels[:2])
        residual = model.grid.stored(model.retention.theta_r)
        yield now[HEAD] - residual, before[HEAD] - residual, 1e-13 * self._reach
        highest = [np.full(len(residual), scale) for scale in model.scales]
        for field, full in enumerate(model.stored(highest, moisture)[1:], start=1):
            yield now[field], before[field], 1e-13 * full[:owned]
            full_before = full + model.scales[field] * (before[HEAD] - now[HEAD])
            yield full - now[field], full_before - before[field], 1e-4 * full[:owned]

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
            # A step from a jump misplaces about this fraction of its whole change.
            return [1.0], 0.15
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
