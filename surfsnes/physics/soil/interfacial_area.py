"""The area of the air–water interface per bulk volume.

It is a polynomial in the saturation, or the work of drainage: factor · (ρg/γ₀) ∫ h dθ from θ to θs.
"""

import math
from functools import partial

import numpy as np

from surfsnes.arrays import NO_VECTORS, Array, Floats, Indices, Vectors, filled
from surfsnes.case.soils import PolynomialArea, RetentionArea, Soil
from surfsnes.case.solutes import Solute
from surfsnes.case.units import UnitSystem
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.physics.soil.hydraulics import Hydraulics
from surfsnes.physics.soil.materials import Materials

# ∫ h dθ is tabulated against the logarithm of the suction past the entry, in the soil's lengths.
KNOTS = np.linspace(np.log(1e-5), np.log(1e7), 277)
FIRST_KNOT, SPACING = KNOTS[0], KNOTS[1] - KNOTS[0]


class InterfacialArea(Record):
    """Each array has a row for each material."""

    theta_s: Floats
    coefficients: Vectors
    factor: Floats
    entry: Floats
    length: Floats
    # The integral at the knots, and its derivative by the knots' variable.
    work: Vectors
    work_slope: Vectors

    def __init__(self, materials: Materials, per_work: float) -> None:
        """`per_work` is ρg/γ₀, or 0 if no soil takes its area from the retention curve."""
        soils = Hydraulics(materials, np.arange(materials.count))
        areas = [soil.interfacial_area for soil in materials.soils]
        terms = max(len(a.coefficients) if isinstance(a, PolynomialArea) else 0 for a in areas)
        self.coefficients = np.empty((materials.count, terms))
        for power in range(terms):
            self.coefficients[:, power] = materials.table(partial(_coefficient, power))
        self.theta_s = materials.table(lambda soil: soil.theta_s)
        self.factor = per_work * materials.table(
            lambda soil: isinstance(area := soil.interfacial_area, RetentionArea) and area.factor
        )
        self.entry, self.length = (filled(part, soils.size) for part in soils.shape[:2])
        self.work, self.work_slope = _tabulate(soils) if per_work else (NO_VECTORS, NO_VECTORS)


def interfacial_area(materials: Materials, solute: Solute, units: UnitSystem) -> InterfacialArea:
    """With the γ₀ that this solute's table gives."""
    from_curve = any(soil.interfacial_area.model == "retention" for soil in materials.soils)
    return InterfacialArea(materials, solute.area_per_work(units) if from_curve else 0.0)


def _coefficient(power: int, soil: Soil) -> float:
    area = soil.interfacial_area
    given = area.coefficients if isinstance(area, PolynomialArea) else []
    return given[power] if power < len(given) else 0.0


def _tabulate(soils: Hydraulics) -> tuple[Vectors, Vectors]:
    """∫ h dθ and its derivative at the knots, by Simpson's rule."""

    def rates(knots: Array) -> Array:
        length = filled(soils.shape.length, soils.size)
        suctions = [(soils.suction_at(multiple), multiple) for multiple in np.exp(knots)]
        return np.array([h * soils.capacity(h) * multiple * length for h, multiple in suctions])

    at_knots = rates(KNOTS)
    pieces = SPACING / 6 * (at_knots[:-1] + 4 * rates(KNOTS[1:] - SPACING / 2) + at_knots[1:])
    return np.vstack([np.zeros(soils.size), pieces.cumsum(axis=0)]).T.copy(), at_knots.T.copy()


@inlined
def area_at(
    areas: InterfacialArea, material: int, theta: float, scaled_head: float
) -> tuple[float, float, float]:
    """The area, and its derivatives by θ and by the scaled head."""
    saturation = theta / areas.theta_s[material]
    area = by_saturation = 0.0
    for power in range(areas.coefficients.shape[1] - 1, -1, -1):
        by_saturation = by_saturation * saturation + area
        area = area * saturation + areas.coefficients[material, power]
    by_theta = by_saturation / areas.theta_s[material] if area > 0 else 0.0
    factor = areas.factor[material]
    work, by_head = _work(areas, material, -scaled_head) if factor else (0.0, 0.0)
    return max(area, 0.0) + factor * work, by_theta, factor * by_head


@inlined
def _work(areas: InterfacialArea, material: int, suction: float) -> tuple[float, float]:
    """Cubic Hermite interpolation in the table, and its derivative by the scaled head."""
    beyond = suction - areas.entry[material]
    position = (math.log(beyond / areas.length[material]) - FIRST_KNOT) / SPACING
    last = areas.work.shape[1] - 1
    if not 0 <= position < last:
        return areas.work[material, last] if position >= last else 0.0, 0.0
    knot = int(position)
    t, first = position - knot, areas.work[material, knot]
    rise = areas.work[material, knot + 1] - first
    start = SPACING * areas.work_slope[material, knot]
    end = SPACING * areas.work_slope[material, knot + 1]
    second, third = 3 * rise - 2 * start - end, start + end - 2 * rise
    slope = start + t * (2 * second + 3 * t * third)
    return first + t * (start + t * (second + t * third)), -slope / (SPACING * beyond)


@kernel
def fill_areas(
    areas: InterfacialArea, material: Indices, theta: Floats, head: Floats, out: Floats
) -> None:
    for s in range(len(out)):
        out[s] = area_at(areas, material[s], theta[s], head[s])[0]
