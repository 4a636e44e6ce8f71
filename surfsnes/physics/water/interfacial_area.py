"""The area of the air–water interface per bulk volume.

It is a polynomial in the saturation, or the work of drainage: factor · (ρg/γ₀) ∫ h dθ from θ to θs.
"""

from functools import partial

import numpy as np

from surfsnes.arrays import NO_VECTORS, Array, Floats, Vectors, filled
from surfsnes.case.soils import PolynomialArea, RetentionArea, Soil
from surfsnes.case.solutes import Solute
from surfsnes.compiled.duals import Dual, dual, frozen, log
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.marks import inlined
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity
from surfsnes.physics.soil.hydraulics import Hydraulics
from surfsnes.physics.water.content import Property, SoilWater

# ∫ h dθ is tabulated against the logarithm of the suction past the entry, in the soil's lengths.
KNOTS = np.linspace(np.log(1e-5), np.log(1e7), 277)
FIRST_KNOT, SPACING = KNOTS[0], KNOTS[1] - KNOTS[0]


class InterfacialArea(Property):
    """Each array has a row for each material."""

    theta_s: Floats
    coefficients: Vectors
    factor: Floats
    entry: Floats
    length: Floats
    # The integral at the knots, and its derivative by the knots' variable.
    work: Vectors
    work_slope: Vectors
    # In each store, where its suction lies among the knots.
    position: Quantity

    def __init__(self, model: Model, per_work: float) -> None:
        """`per_work` is ρg/γ₀, or 0 if no soil takes its area from the retention curve."""
        materials, self.quantity = model.materials, Quantity(model.hydraulics.size)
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

        self.position = Quantity(model.hydraulics.size * bool(per_work))

    @kernel
    def fill(self, water: SoilWater) -> None:
        area, column, position = self.quantity, water.column, self.position
        material, position.column = water.stores.material, column
        for s in range(len(position.values)):
            position.set(
                s,
                (-water.curve_head.at(s, column) - self.entry[material[s]])
                / self.length[material[s]],
            )
        for s in range(len(position.values)):
            position.set(s, (log(max(1e-300, position.at(s, column))) - FIRST_KNOT) * (1 / SPACING))
        for s, own in enumerate(material):
            found = dual(0.0, 0.0)
            for order in range(self.coefficients.shape[1] - 1, -1, -1):
                saturation = water.theta.at(s, column) / self.theta_s[own]
                found = found * saturation + self.coefficients[own, order]
            found = max(0.0, found)
            if self.factor[own]:
                found += self.factor[own] * self._work(own, position.at(s, column))
            area.set(s, found)

    @inlined
    def _work(self, material: int, position: Dual) -> Dual:
        """Cubic Hermite interpolation in the table."""
        last = self.work.shape[1] - 1
        if not 0 <= position < last:
            return self.work[material, last] if position >= last else 0.0
        knot = np.uint32(frozen(position))
        t, first = position - knot, self.work[material, knot]
        rise = self.work[material, knot + 1] - first
        start = SPACING * self.work_slope[material, knot]
        end = SPACING * self.work_slope[material, knot + 1]
        second, third = 3 * rise - 2 * start - end, start + end - 2 * rise
        return first + t * (start + t * (second + t * third))


def interfacial_area(model: Model, water: SoilWater, solute: Solute) -> InterfacialArea:
    """With the γ₀ that this solute's table gives."""
    from_curve = any(soil.interfacial_area.model == "retention" for soil in model.materials.soils)
    per_work = solute.area_per_work(model.case.units.system()) if from_curve else 0.0
    return water.shared((InterfacialArea, per_work), lambda: InterfacialArea(model, per_work))


def _coefficient(power: int, soil: Soil) -> float:
    area = soil.interfacial_area
    given = area.coefficients if isinstance(area, PolynomialArea) else []
    return given[power] if power < len(given) else 0.0


def _tabulate(soils: Hydraulics) -> tuple[Vectors, Vectors]:
    """∫ h dθ and its derivative at the knots, by Simpson's rule."""

    def rates(knots: Array) -> Array:
        beyond = np.outer(np.exp(knots), filled(soils.shape.length, soils.size))
        suction = soils.shape.entry + beyond
        return np.array([soils.capacity(h) for h in suction]) * suction * beyond

    at_knots = rates(KNOTS)
    pieces = SPACING / 6 * (at_knots[:-1] + 4 * rates(KNOTS[1:] - SPACING / 2) + at_knots[1:])
    return np.vstack([np.zeros(soils.size), pieces.cumsum(axis=0)]).T.copy(), at_knots.T.copy()
