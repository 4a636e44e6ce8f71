"""Hysteresis with a longer memory: trapped air, and loops that close.

Each scanning curve is a main curve S, scaled to go from the last time level to a target:

    Se = Se* + (Se_target − Se*) (S(h) − S(h*))/(S(h_target) − S(h*))

With open loops (Kool and Parker 1987), drying heads for θr, and wetting for saturation. With
closed ones (Parker and Lenhard 1987), each heads for the reversal before the last. Once it gets
there, that loop is forgotten. Wetting from the air a = 1 − Se* traps a/(1 + R a) (Land 1968).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surfsnes.arrays import Floats, Indices, indices
from surfsnes.case.soils import Soil
from surfsnes.case.values import Value
from surfsnes.compiled import copy, inlined, kernel
from surfsnes.compiled.duals import Dual, dual, exp, expm1, frozen, log, log1p, slope
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.soil.hysteresis import SATURATED, Hysteresis, drying_head, main_dryness
from surfsnes.physics.soil.materials import Materials

# So many reversals are remembered. Beyond that, the innermost loop is forgotten.
DEPTH = 12
# With open loops, drying frees no trapped air until Se has fallen by this much. Otherwise the
# smallest wobble would.
LEAST_REVERSAL = 3e-3
# Times 1/α, a suction that stands for infinity.
ENDLESS = 1e100


class Scanning(Hysteresis):
    # For each material: R, and whether its loops close.
    land: Floats
    closes: Indices
    # −ln Se of van Genuchten's curve at the air entry, up to which the soil is saturated.
    at_entry: Floats
    # In each store. With open loops: the air that wetting traps, and the least air since it began.
    trapped: LocalState
    least_air: LocalState
    # With closed ones: how many reversals there are, and h and −ln Se of each. The first is on the
    # main drying curve, so an odd number means wetting.
    count: LocalState
    suctions: Sequence[LocalState]
    drynesses: Sequence[LocalState]

    def __init__(self, materials: Materials, material: Indices) -> None:
        super().__init__(materials, material)
        span = materials.table(lambda soil: soil.theta_s) - materials.table(
            lambda soil: soil.theta_r
        )
        most = materials.table(lambda soil: soil.theta_s) - materials.table(_wetted_content)
        self.land = span / np.maximum(most, 1e-100 * span) - 1
        self.closes = indices(materials.table(lambda soil: _keys(soil, "loops") == "closed"))
        entry = materials.table(lambda soil: getattr(soil, "air_entry", 0.0))
        self.at_entry = (1 - 1 / self.n) * np.log1p(np.abs(self.alpha * entry) ** self.n)
        is_wetting = self.suction.start > 0
        self.trapped = LocalState("hysteresis.trapped", is_wetting * (most / span)[material])
        self.least_air = LocalState("hysteresis.least_air", 1.0 * is_wetting)
        self.count = LocalState("hysteresis.reversals", 1.0 * is_wetting)
        depths = range(DEPTH * any(_keys(soil, "loops") == "closed" for soil in materials.soils))
        self.suctions = [LocalState(f"hysteresis.suction{i}", self.suction.start) for i in depths]
        self.drynesses = [LocalState(f"hysteresis.dryness{i}", self.dryness.start) for i in depths]
        more = self.trapped, self.least_air, self.count, *self.suctions, *self.drynesses
        self.memory = [*self.memory, *more]

    @kernel
    def follow(self, scaled_head: Floats) -> None:
        for own in self.memory:
            copy(own.start, own.values)
        for s, material in enumerate(self.material):
            self.head[s], self.slope[s] = scaled_head[s], 1.0
            if self.ratio[material] == 1 and self.land[material] > 1e50:
                continue
            h = max(-dual(scaled_head[s], 1.0), 0.0)
            found = self._closed(s, h) if self.closes[material] else self._open(s, h)
            self.suction.values[s], self.dryness.values[s] = frozen(h), frozen(found)
            if found > SATURATED:
                head = drying_head(
                    found + self.at_entry[material], self.alpha[material], self.n[material]
                )
                self.head[s], self.slope[s] = frozen(head), slope(head)

    @inlined
    def _trapped_after(self, s: int, dryness: float) -> float:
        air = -expm1(-dryness)
        return air / (1 + self.land[self.material[s]] * air)

    @inlined
    def _between(
        self, s: int, h: Dual, start: tuple[float, float], end: tuple[float, float]
    ) -> Dual:
        """−ln Se between two points, each a suction and that."""
        material = self.material[s]
        alpha = self.alpha[material] * (self.ratio[material] if end[0] < start[0] else 1.0)
        n, entry = self.n[material], self.at_entry[material]
        here = max(main_dryness(h, alpha, n) - entry, 0.0)
        first, last = (
            max(main_dryness(start[0], alpha, n) - entry, 0.0),
            max(main_dryness(end[0], alpha, n) - entry, 0.0),
        )
        whole = _fall(first, last)
        if abs(whole) < 1e-200:
            return dual(start[1], 0.0)
        of_start, of_end = _fall(here, last) / whole, _fall(first, here) / whole
        air = -of_start * expm1(-start[1]) - of_end * expm1(-end[1])
        return (
            -log1p(-air) if air < 0.5 else -log(of_start * exp(-start[1]) + of_end * exp(-end[1]))
        )

    @inlined
    def _driest(self, s: int) -> tuple[float, float]:
        return ENDLESS / self.alpha[self.material[s]], 600.0

    @inlined
    def _open(self, s: int, h: Dual) -> Dual:
        start = self.suction.start[s], self.dryness.start[s]
        if h < start[0]:
            found = self._between(s, h, start, (0.0, -log1p(-self.trapped.start[s])))
            self.least_air.values[s] = min(self.least_air.start[s], -expm1(-frozen(found)))
            return found
        found = self._between(s, h, start, self._driest(s))
        air = -expm1(-frozen(found))
        if air > self.least_air.start[s] + LEAST_REVERSAL:
            self.trapped.values[s] = self._trapped_after(s, frozen(found))
            self.least_air.values[s] = air
        return found

    @inlined
    def _reversal(self, s: int, place: int) -> tuple[float, float]:
        """Counting from 1. Before the first come the two ends of the curves."""
        if place > 0:
            return self.suctions[place - 1].values[s], self.drynesses[place - 1].values[s]
        if place == 0:
            return 0.0, -log1p(-self._trapped_after(s, self.drynesses[0].values[s]))
        return self._driest(s)

    @inlined
    def _closed(self, s: int, h: Dual) -> Dual:
        start, count = (self.suction.start[s], self.dryness.start[s]), int(self.count.start[s])
        wets = h < start[0]
        if wets != (count % 2 == 1) and frozen(h) != start[0]:
            count -= 2 * (count == DEPTH)
            self.suctions[count].values[s], self.drynesses[count].values[s] = start
            count += 1
        wets = count % 2 == 1
        while count > 1:
            target = self._reversal(s, count - 1)
            if (h > target[0]) if wets else (h < target[0]):
                break
            start, count = target, count - 2
        self.count.values[s] = count
        return self._between(s, h, start, self._reversal(s, count - 1))


@inlined
def _fall(first: Dual, second: Dual) -> Dual:
    """exp(−first) − exp(−second), without cancellation."""
    if first < second:
        return -exp(-first) * expm1(first - second)
    return exp(-second) * expm1(second - first)


def _keys(soil: Soil, key: str) -> Any:
    return getattr(getattr(soil, "hysteresis", None), key, None)


def _wetted_content(soil: Soil) -> Value:
    return _keys(soil, "theta_s_wetting") or soil.theta_s
