"""The isotherms, as cases of s = K c^β/(1 + η c), each per volume of soil."""

import math

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case.solutes import Freundlich, Langmuir, Linear, Solute
from surfsnes.compiled import Record, inlined
from surfsnes.compiled.duals import Dual, power
from surfsnes.compiled.power_sum import solve_power_sum
from surfsnes.physics.model import Model


class Isotherm(Record):
    # In each store: ρK, β and η. Either β is 1 or η is 0.
    capacity: Floats
    exponent: Floats
    affinity: Floats
    is_linear: bool

    def __init__(self, model: Model, solute: Solute, share: Floats) -> None:
        """Of this share of each store's sites."""
        table = model.in_stores
        k, self.affinity = np.zeros((2, len(share)))
        self.exponent = np.ones(len(share))
        match keys := solute.sorption:
            case Linear():
                k = table(keys.Kd)
            case Freundlich():
                k, self.exponent = table(keys.Kf), table(keys.exponent)
            case Langmuir():
                k, self.affinity = table(keys.s_max) * table(keys.K_L), table(keys.K_L)
        self.capacity = share * k * table(lambda soil: soil.bulk_density or 0.0)
        self.is_linear = not isinstance(keys, Freundlich | Langmuir)

    @inlined
    def ratio(self, store: int, c: Dual, floor: float) -> Dual:
        """ρs/c. Below the floor, s is linear."""
        if self.exponent[store] != 1:
            return self.capacity[store] * power(max(floor, c), self.exponent[store] - 1)
        return self.capacity[store] / (1 + self.affinity[store] * max(floor, c))

    @inlined
    def concentration(
        self, store: int, total: float, water: float, solid: float, floor: float
    ) -> float:
        """The c with water·c + solid·ρs(c) = total."""
        c = total / (water + solid * self.ratio(store, 0.0, floor))
        capacity, affinity = solid * self.capacity[store], self.affinity[store]
        if c > floor and capacity > 0 and self.exponent[store] != 1:
            return solve_power_sum(total / water, capacity / water, self.exponent[store])
        if c > floor and affinity > 0:
            middle = water + capacity - affinity * total
            root = math.sqrt(middle * middle + 4 * water * affinity * total)
            if middle > 0:
                return 2 * total / (middle + root)
            return (root - middle) / (2 * water * affinity)
        return c
