"""The relative surface tension of a surfactant solution (Szyszkowski): g = 1 − Σ b ln(1 + c/a).

Those that compete for the interface count as one, as Gibbs's equation demands. With X = Σ c/a over
them, they lower g by (Σ b c/a) ln(1 + X)/X.

Beyond its critical micelle concentration, a surfactant lowers g no further. Those that compete form
micelles together (Clint 1975): each c is divided by Σ c/cmc where that is above 1.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors, indices
from surfsnes.case.case import Case
from surfsnes.compiled import Record, fill, inlined, kernel
from surfsnes.compiled.duals import Dual, dual, log1p
from surfsnes.physics.quantity import FROZEN, Factor, Quantity, seeded

# Iterates are kept from a relative surface tension below this; a solution there is refused.
LEAST_TENSION = 1e-3


class Surfactants(Record):
    """The solutes that lower the tension, and the temperature if that does."""

    field: Indices
    a: Floats
    b: Floats
    cmc: Floats
    # Below this concentration, the tension is given no slope by it.
    trace: Floats
    # Their places in these arrays.
    alone: Indices
    competing: Indices
    warmth: Factor | None
    # One of the fields that change it, or 0.
    first: int

    def __init__(self, case: Case) -> None:
        self.curves = {
            field: curve
            for field, solute in enumerate(case.solute.values(), start=1)
            if (curve := solute.surface_tension) and curve.b > 0
        }
        self.field, self.trace = indices(list(self.curves)), np.full(len(self.curves), -np.inf)
        self.a = np.array([curve.a for curve in self.curves.values()], float)
        self.b = np.array([curve.b for curve in self.curves.values()], float)
        self.cmc = np.array([curve.cmc or np.inf for curve in self.curves.values()], float)
        keys = [list(case.solute.values())[field - 1].air_water for field in self.curves]
        competes = np.array([bool(own and own.competes) for own in keys], bool)
        competes &= competes.sum() > 1
        self.alone, self.competing = (indices(np.flatnonzero(m)) for m in (~competes, competes))
        self.warmth = None
        if case.heat and case.heat.surface_tension:
            from surfsnes.physics.heat.effects import ThermalTension

            self.warmth = ThermalTension(field=len(case.carried))
        self.fields = {*self.curves, *[len(case.carried)] * bool(self.warmth)}
        self.first = min(self.fields, default=0)

    def lowering(self, concentrations: Floats) -> Floats:
        """By how much each of them would lower g alone, given one value for each field."""
        return self.b * np.log1p(concentrations[self.field].clip(0, self.cmc) / self.a)

    def tension_at(self, concentrations: Floats) -> float:
        self.fill_tension(concentrations[:, None].copy(), FROZEN, tension := Quantity(1))
        return float(tension.values[0])

    @inlined
    def _concentration(self, k: int, fields: Vectors, node: int, column: int) -> Dual:
        """It is taken as 0 where an iterate is negative."""
        c = fields[self.field[k], node]
        return max(seeded(c, (self.field[k] == column) & (c >= self.trace[k])), 0.0)

    @kernel
    def fill_tension(self, fields: Vectors, column: int, tension: Quantity) -> None:
        tension.column = column
        fill(tension.values, 1.0)
        fill(tension.slopes, 0.0)
        for k in self.alone:
            for i in range(len(tension.values)):
                monomers = min(self.cmc[k], self._concentration(k, fields, i, column))
                lowered = tension.at(i, column) - self.b[k] * log1p(monomers / self.a[k])
                tension.set(i, max(LEAST_TENSION, lowered))
        for i in range(len(tension.values) if len(self.competing) else 0):
            micelles, crowding, weighted = dual(0.0, 0.0), dual(1e-30, 0.0), dual(0.0, 0.0)
            for k in self.competing:
                micelles += self._concentration(k, fields, i, column) / self.cmc[k]
            for k in self.competing:
                x = self._concentration(k, fields, i, column) / self.a[k]
                x = x / micelles if micelles > 1 and self.cmc[k] < np.inf else x
                crowding, weighted = crowding + x, weighted + self.b[k] * x
            lowered = tension.at(i, column) - weighted * (log1p(crowding) / crowding)
            tension.set(i, max(LEAST_TENSION, lowered))
        if self.warmth:
            self.warmth.apply(fields, column, tension)
