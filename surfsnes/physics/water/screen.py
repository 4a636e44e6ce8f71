"""A pump's rate Q goes to the parts of its screen that can give water:

q = Q w k / Σ w k

Here w is a contact's share when saturated, and k the relative conductivity. Injection keeps the
shares w, since dry soil takes water readily.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors
from surfsnes.compiled import fill, inlined, kernel
from surfsnes.compiled.duals import Dual, dual, frozen, slope
from surfsnes.physics.equation import Equation, Term
from surfsnes.physics.evaluation import HEAD, Direction
from surfsnes.physics.quantity import FROZEN
from surfsnes.physics.water.boundaries import Offering

RATE, WEIGHT, STEEPNESS = range(3)


class Screen(Term):
    offering: Offering
    members: Indices
    # Over all ranks: Q, Σ w k, and the size of its slopes.
    sums: Floats
    # Of w k, by each field.
    slopes: Vectors

    def __init__(self, offering: Offering, members: Indices) -> None:
        self.offering, self.members, self.sums = offering, members, np.zeros(3)
        self.slopes = np.zeros((len(offering.water.fields), len(members)))

    @inlined
    def _weight(self, contact: int, column: int) -> Dual:
        contacts, k = self.offering.forcing.contacts, self.offering.water.conductivity
        return contacts.size[contact] * (k.at(contacts.store[contact], column) + 1e-200)

    @kernel
    def update(self, equation: Equation) -> None:
        supply, sums, column = self.offering.forcing.supply[HEAD], self.sums, equation.column
        fill(sums, 0.0)
        for place, i in enumerate(self.members):
            weight = self._weight(i, column)
            sums[RATE] += supply[i]
            sums[WEIGHT] += frozen(weight)
            sums[STEEPNESS] += abs(slope(weight))
            if column != FROZEN:
                self.slopes[column, place] = slope(weight)
        equation.team.add_up(sums)
        if column == HEAD:
            self.is_wide = equation.is_exact and sums[RATE] < 0 < sums[STEEPNESS]
        for i in self.members:
            if sums[RATE] < 0:
                self.offering.offered.set(i, self._weight(i, column) / sums[WEIGHT] * sums[RATE])

    @kernel
    def add_product(self, equation: Equation, direction: Direction) -> None:
        offering, nodes, change = self.offering, self.offering.forcing.contacts.node, 0.0
        for column in range(len(self.slopes) if self.is_wide else 0):
            for place in range(len(self.members) if direction.includes[column] else 0):
                by_node = direction.change[column, nodes[self.members[place]]]
                change += self.slopes[column, place] * by_node
        spread = slope(1 / dual(1.0, equation.team.total(change) / self.sums[WEIGHT]))
        for i in self.members:
            offering.spread[i] = spread * offering.offered.values[i]
            direction.result[HEAD, nodes[i]] -= offering.spread[i]
