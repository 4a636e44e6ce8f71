"""Roots make up what their water does not bring of a demand (Šimůnek and Hopmans 2009).

    sink = b m A / max(∫ b m, compensation),    m = c′/(half_saturation + c′)

b is the roots' density, c′ the excess of c over a least value, and A what the passive uptake leaves
of the demand. Through A and the integral, each node's uptake feels every other's.
"""

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.compiled import fill, inlined, kernel, summed, weighted_sum
from surfsnes.compiled.duals import Dual, dual, frozen, slope
from surfsnes.physics.equation import Equation
from surfsnes.physics.evaluation import Direction
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import FROZEN, Quantity
from surfsnes.physics.sink import Sink
from surfsnes.physics.water.uptake import Uptake

# The sums over all nodes: ∫ b m, the passive uptake, and the transpiration.
INDEX, PASSIVE, TRANSPIRED = range(3)


class ActiveUptake(Sink):
    water: Uptake
    passive: Sink | None
    # Per plan area.
    demand: Floats
    half_saturation: float
    least: float
    critical: float
    follows_water: bool
    # b m at each node; the sums, and room for their changes; and their slopes by each field.
    wanting: Quantity
    sums: Floats
    changes: Floats
    slopes: Vectors
    is_linear = False

    def __init__(self, model: Model, solute: str, water: Uptake, passive: Sink | None) -> None:
        super().__init__(model, water.name)
        keys, self.water, self.passive = water.zone.keys.active[solute], water, passive
        self.demand, self.half_saturation = water.zone.demands[solute], keys.half_saturation
        self.least, self.critical = keys.min_concentration, keys.compensation
        self.follows_water, self.wanting = (
            keys.follows_transpiration,
            Quantity(len(water.zone.share)),
        )
        self.sums, self.changes = np.zeros((2, 3))
        self.slopes = np.zeros((3 * len(model.names), len(water.zone.share)))
        self.quantities += (self.wanting,)

    @inlined
    def _factor(self, index: Dual, passive: Dual, transpired: Dual) -> Dual:
        zone = self.water.zone
        demand = (
            self.demand[0]
            * zone.area
            * (transpired / (zone.demand + 1e-300) if self.follows_water else 1.0)
        )
        return max(demand - passive, 0.0) / max(index, self.critical)

    @inlined
    def _note(self, row: int, quantity: Quantity, column: int) -> None:
        self.sums[row] = summed(quantity.values)
        for node in range(0 if column == FROZEN else len(quantity.values)):
            self.slopes[3 * column + row, node] = slope(quantity.at(node, column))

    @kernel
    def update(self, equation: Equation) -> None:
        column, sums = equation.column, self.sums
        for node, share in enumerate(self.water.zone.share):
            c = equation.unknown(equation.field, node)
            # Below 0 it goes on as a line, or an iterate there would know of no uptake.
            excess = max(c - self.least, 0.0) if self.least else c
            room = self.half_saturation + max(excess, 0.0)
            self.wanting.set(node, share * excess / (room if equation.is_exact else frozen(room)))
        fill(sums, 0.0)
        self._note(INDEX, self.wanting, column)
        self._note(TRANSPIRED, self.water.rate, column)
        if self.passive:
            self._note(PASSIVE, self.passive.rate, column)
        equation.team.add_up(sums)
        factor = self._factor(sums[INDEX], sums[PASSIVE], sums[TRANSPIRED])
        self.is_wide = equation.is_exact and factor > 0
        for node in range(equation.owned):
            self.rate.set(node, factor * self.wanting.at(node, column))

    @kernel
    def add_product(self, equation: Equation, direction: Direction) -> None:
        sums, changes = self.sums, self.changes
        if self.is_wide:
            fill(changes, 0.0)
            for row, slopes in enumerate(self.slopes):
                if direction.includes[row // 3]:
                    changes[row % 3] += weighted_sum(slopes, direction.change[row // 3])
            equation.team.add_up(changes)
            spread = 1 + dual(0.0, self.water.spread)
            passive, transpired = (
                spread * dual(sums[PASSIVE], changes[PASSIVE]),
                spread * dual(sums[TRANSPIRED], changes[TRANSPIRED]),
            )
            factor = self._factor(dual(sums[INDEX], changes[INDEX]), passive, transpired)
            for node, wanting in enumerate(self.wanting.values):
                direction.result[equation.field, node] += slope(factor) * wanting
