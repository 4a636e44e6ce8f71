"""The relative surface tension of a surfactant solution (Szyszkowski): g = 1 − Σ b ln(1 + c/a).

Beyond its critical micelle concentration, a surfactant lowers it no further.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors, indices
from surfsnes.case.case import Case
from surfsnes.compiled import Record, fill, inlined, kernel
from surfsnes.compiled.duals import Dual, log1p
from surfsnes.physics.quantity import Quantity, seeded

# Iterates are kept from a relative surface tension below this; a solution there is refused.
LEAST_TENSION = 1e-3


class Surfactants(Record):
    """The solutes that lower the tension."""

    field: Indices
    a: Floats
    b: Floats
    cmc: Floats
    # Below this concentration, the tension is given no slope by it.
    trace: Floats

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

    def lowering(self, concentrations: Floats) -> Floats:
        """By how much each of them lowers g, given one value for each field."""
        return self.b * np.log1p(concentrations[self.field].clip(0, self.cmc) / self.a)

    @inlined
    def lowered(self, k: int, tension: Dual, c: Dual) -> Dual:
        """With the k-th surfactant added, whose c is taken as 0 where an iterate is negative."""
        monomers = min(self.cmc[k], max(c, 0.0))
        return max(LEAST_TENSION, tension - self.b[k] * log1p(monomers / self.a[k]))

    @kernel
    def fill_tension(self, fields: Vectors, column: int, tension: Quantity) -> None:
        tension.column = column
        fill(tension.values, 1.0)
        fill(tension.slopes, 0.0)
        for k, field in enumerate(self.field):
            for i in range(len(tension.values)):
                c = seeded(
                    fields[field, i], (field == column) & (fields[field, i] >= self.trace[k])
                )
                tension.set(i, self.lowered(k, tension.at(i, column), c))
