"""The isotherms, as cases of s = K c^β/(1 + η c), each per volume of soil."""

import math
from functools import partial

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case.isotherms import Freundlich, Langmuir
from surfsnes.compiled import Record, inlined
from surfsnes.compiled.duals import Dual, power
from surfsnes.compiled.power_sum import solve_power_sum
from surfsnes.physics.model import Model
from surfsnes.physics.solute.sites import KeysIn, key_or


class Isotherm(Record):
    # In each store: ρK, β and η. Either β is 1 or η is 0.
    capacity: Floats
    exponent: Floats
    affinity: Floats
    is_linear: bool

    def __init__(self, model: Model, keys_in: KeysIn, share: Floats) -> None:
        """Of this share of each store's dry mass."""

        given = [keys_in(soil) for soil in model.materials.soils]

        def table(absent: float, *names: str) -> Floats:
            if not any(getattr(keys, name, None) for keys in given for name in names):
                return np.full(len(share), absent)
            return model.in_stores(partial(key_or, keys_in, absent, names))

        self.exponent, self.affinity = table(1.0, "exponent"), table(0.0, "K_L")
        k = table(0.0, "Kd", "Kf") + table(0.0, "s_max") * self.affinity
        k += table(0.0, "Koc") * model.organic_carbon
        self.capacity = share * k * model.bulk_density
        self.is_linear = not any(isinstance(keys, Freundlich | Langmuir) for keys in given)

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
