"""The isotherms, as cases of s = K c^β/(1 + η c), each per volume of soil."""

import math

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case.solutes import Freundlich, Langmuir, Linear, Solute
from surfsnes.compiled.kernels import inlined
from surfsnes.compiled.power_sum import solve_power_sum
from surfsnes.compiled.records import Record
from surfsnes.physics.soil.materials import Materials


class Isotherm(Record):
    # For each material: ρK, β and η. Either β is 1 or η is 0.
    capacity: Floats
    exponent: Floats
    affinity: Floats

    def __init__(self, materials: Materials, solute: Solute, share: Floats) -> None:
        """Of this share of each material's sites."""
        table = materials.table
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
def sorbed(isotherm: Isotherm, material: int, c: float, floor: float) -> tuple[float, float]:
    """ρs/c and its derivative ρ ds/dc. Below the floor, s is linear."""
    ratio, slope = isotherm.capacity[material], isotherm.exponent[material]
    if slope != 1:
        ratio *= max(c, floor) ** (slope - 1)
    elif isotherm.affinity[material]:
        slope = 1 / (1 + isotherm.affinity[material] * max(c, floor))
        ratio *= slope
    return ratio, ratio * slope if c > floor else ratio


@inlined
def concentration_at(
    isotherm: Isotherm, material: int, total: float, water: float, solid: float, floor: float
) -> float:
    """The c with water·c + solid·ρs(c) = total."""
    c = total / (water + solid * sorbed(isotherm, material, 0.0, floor)[0])
    capacity, affinity = solid * isotherm.capacity[material], isotherm.affinity[material]
    if c > floor and capacity > 0 and isotherm.exponent[material] != 1:
        return solve_power_sum(total / water, capacity / water, isotherm.exponent[material])
    if c > floor and affinity > 0:
        middle = water + capacity - affinity * total
        root = math.sqrt(middle**2 + 4 * water * affinity * total)
        return (
            2 * total / (middle + root) if middle > 0 else (root - middle) / (2 * water * affinity)
        )
    return c
