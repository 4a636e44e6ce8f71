"""The area of the air–water interface per bulk volume."""

from functools import partial
from typing import Any

import numpy as np

from surfsnes.arrays import Array, filled
from surfsnes.case.soils import PolynomialArea, RetentionArea, Soil
from surfsnes.physics.materials import Materials
from surfsnes.physics.moisture import Moisture
from surfsnes.physics.retention import Retention

# ∫ h dθ is tabulated against the logarithm of the suction past the entry, in the soil's lengths.
KNOTS = np.linspace(np.log(1e-5), np.log(1e7), 277)
SPACING = KNOTS[1] - KNOTS[0]


def _coefficient(power: int, soil: Soil) -> float:
    area = soil.interfacial_area
    given = area.coefficients if isinstance(area, PolynomialArea) else []
    return given[power] if power < len(given) else 0.0


class InterfacialArea:
    def __init__(
        self, materials: Materials, retention: Retention, store_material: Array, per_work: float
    ) -> None:
        """`per_work` is ρg/γ₀, or 0 if no soil takes its area from the retention curve."""
        self._retention, self._material = retention, store_material
        areas = [soil.interfacial_area for soil in materials.soils]
        terms = max(len(a.coefficients) if isinstance(a, PolynomialArea) else 0 for a in areas)
        self._coefficients = [retention.parameter(partial(_coefficient, k)) for k in range(terms)]
        self._factor = per_work * retention.parameter(
            lambda soil: isinstance(area := soil.interfacial_area, RetentionArea) and area.factor
        )
        self._table = None
        if per_work:
            self._table = _tabulate(Retention(materials, np.arange(materials.count)))

    def of(self, moisture: Moisture) -> tuple[Array, Any, Any]:
        """The area, and its derivatives by θ and by the scaled head."""
        saturation = moisture.theta / self._retention.theta_s
        area, by_saturation = np.zeros_like(saturation), 0.0
        for coefficient in reversed(self._coefficients):
            area, by_saturation = area * saturation + coefficient, by_saturation * saturation + area
        by_theta = by_saturation * (area > 0) / self._retention.theta_s
        area = np.maximum(area, 0)
        if self._table is None:
            return area, by_theta, 0.0
        work, by_head = self._work(-moisture.scaled_head, *self._table)
        return area + self._factor * work, by_theta, self._factor * by_head

    def _work(self, suction: Array, values: Array, rates: Array) -> tuple[Array, Array]:
        """Cubic Hermite interpolation in the table, and its derivative by the scaled head."""
        shape = self._retention.shape
        beyond = np.maximum(suction - shape.entry, 1e-9 * shape.length)
        position = (np.log(beyond / shape.length) - KNOTS[0]) / SPACING
        knot = np.clip(np.nan_to_num(position), 0, len(KNOTS) - 2).astype(int)
        t = np.clip(position - knot, 0, 1)
        first, rise = values[knot, self._material], values[knot + 1, self._material]
        rise = rise - first
        start, end = (SPACING * rates[k, self._material] for k in (knot, knot + 1))
        second, third = 3 * rise - 2 * start - end, start + end - 2 * rise
        slope = (start + t * (2 * second + 3 * t * third)) * (t == position - knot)
        return first + t * (start + t * (second + t * third)), -slope / (SPACING * beyond)


def _tabulate(retention: Retention) -> tuple[Array, Array]:
    """∫ h dθ and its derivative at the knots, for each material, by Simpson's rule."""

    def rates(knots: Array) -> Array:
        length = filled(retention.shape.length, retention.size)
        suctions = [(retention.suction_at(multiple), multiple) for multiple in np.exp(knots)]
        return np.array([h * retention.capacity(h) * multiple * length for h, multiple in suctions])

    at_knots = rates(KNOTS)
    pieces = SPACING / 6 * (at_knots[:-1] + 4 * rates(KNOTS[1:] - SPACING / 2) + at_knots[1:])
    return np.vstack([np.zeros(retention.size), pieces.cumsum(axis=0)]), at_knots
