"""The area of the air–water interface per bulk volume.

It is a polynomial in the saturation, or the work of drainage: factor · (ρg/γ₀) ∫ h dθ from θ to θs.
"""

from functools import partial

import numpy as np

from surfsnes.arrays import NO_VECTORS, Array, Floats, Indices, Vectors, filled
from surfsnes.case.soils import PolynomialArea, RetentionArea, Soil
from surfsnes.case.solutes import Solute
from surfsnes.compiled import kernel, put_apart
from surfsnes.compiled.duals import dual, frozen, log, slope
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity
from surfsnes.physics.soil.hydraulics import Hydraulics
from surfsnes.physics.soil.materials import Materials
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
        soils = model.each_soil
        areas = [soil.interfacial_area for soil in materials.soils]
        terms = max(len(a.coefficients) if isinstance(a, PolynomialArea) else 0 for a in areas)
        self.coefficients = np.empty((materials.count, terms))
        for power in range(terms):
            self.coefficients[:, power] = materials.pore_share * materials.table(
                partial(_coefficient, power)
            )
        self.theta_s = filled(soils.theta_s, soils.size)
        self.factor = per_work * materials.table(
            lambda soil: isinstance(area := soil.interfacial_area, RetentionArea) and area.factor
        )
        self.entry, self.length = (filled(part, soils.size) for part in soils.shape[:2])
        self.work = self.work_slope = NO_VECTORS
        if per_work:
            tabulate = partial(_tabulate, materials, soils)
            self.work, self.work_slope = model.grid.remembered("work", soils.curves(), tabulate)

        self.position = Quantity(model.hydraulics.size * bool(per_work))

    @kernel
    def fill(self, water: SoilWater) -> None:
        area, column, position = self.quantity, water.column, self.position
        material, position.column = water.stores.material, column
        for s in range(len(position.values)):
            own = material[s]
            beyond = (-water.curve_head.at(s, column) - self.entry[own]) / self.length[own]
            place = (log(max(1e-300, beyond)) - FIRST_KNOT) * (1 / SPACING)
            put_apart(position.values, s, frozen(place))
            put_apart(position.slopes, s, slope(place))
        if len(position.values):
            self._fill_from_work(material, column)
        else:
            area.clear()
        for s in range(len(material) if self.coefficients.shape[1] else 0):
            found, saturation = (
                dual(0.0, 0.0),
                water.theta.at(s, column) / self.theta_s[material[s]],
            )
            for order in range(self.coefficients.shape[1] - 1, -1, -1):
                found = found * saturation + self.coefficients[material[s], order]
            area.add(s, max(0.0, found))

    @kernel
    def _fill_from_work(self, material: Indices, column: int) -> None:
        """Cubic Hermite interpolation in the table. Before its first knot, the work is 0."""
        last = self.work.shape[1] - 1
        for s in range(len(material)):
            own, position = material[s], min(float(last), max(0.0, self.position.at(s, column)))
            knot = np.uint32(min(np.int32(frozen(position)), np.int32(last - 1)))
            t, first = position - knot, self.work[own, knot]
            rise = self.work[own, knot + 1] - first
            start, end = (
                SPACING * self.work_slope[own, knot],
                SPACING * self.work_slope[own, knot + 1],
            )
            second, third = 3 * rise - 2 * start - end, start + end - 2 * rise
            area = self.factor[own] * (first + t * (start + t * (second + t * third)))
            put_apart(self.quantity.values, s, frozen(area))
            put_apart(self.quantity.slopes, s, slope(area))


def interfacial_area(model: Model, water: SoilWater, solute: Solute) -> InterfacialArea:
    """With the γ₀ that this solute's table gives."""
    from_curve = any(soil.interfacial_area.model == "retention" for soil in model.materials.soils)
    per_work = solute.area_per_work(model.case.units.system()) if from_curve else 0.0
    return water.shared((InterfacialArea, per_work), lambda: InterfacialArea(model, per_work))


def _coefficient(power: int, soil: Soil) -> float:
    area = soil.interfacial_area
    given = area.coefficients if isinstance(area, PolynomialArea) else []
    return given[power] if power < len(given) else 0.0


def _tabulate(materials: Materials, soils: Hydraulics) -> tuple[Vectors, Vectors]:
    """∫ h dθ and its derivative at the knots, by Simpson's rule."""

    def rates(knots: Array) -> Array:
        beyond = np.outer(np.exp(knots), filled(soils.shape.length, soils.size))
        suction = soils.shape.entry + beyond
        # A few materials are taken at all knots at once, which is quicker.
        at_once = len(knots) if materials.count < 100 else 1
        repeated = Hydraulics(materials, np.tile(np.arange(materials.count), at_once))
        capacity = [repeated.capacity(h) for h in suction.reshape(-1, repeated.size)]
        return np.reshape(capacity, suction.shape) * suction * beyond

    at_knots = rates(KNOTS)
    pieces = SPACING / 6 * (at_knots[:-1] + 4 * rates(KNOTS[1:] - SPACING / 2) + at_knots[1:])
    return np.vstack([np.zeros(soils.size), pieces.cumsum(axis=0)]).T.copy(), at_knots.T.copy()
