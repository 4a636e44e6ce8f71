"""The relative surface tension of a surfactant solution (Szyszkowski): g = 1 − Σ b ln(1 + c/a).

Beyond its critical micelle concentration, a surfactant lowers it no further.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors, indices
from surfsnes.case.case import Case
from surfsnes.compiled.elementary import log1p
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record

# Iterates are kept from a relative surface tension below this; a solution there is refused.
LEAST_TENSION = 1e-3


class Surfactants(Record):
    """The solutes that lower the tension."""

    field: Indices
    a: Floats
    b: Floats
    cmc: Floats

    def __init__(self, case: Case) -> None:
        self.curves = {
            field: curve
            for field, solute in enumerate(case.solute.values(), start=1)
            if (curve := solute.surface_tension) and curve.b > 0
        }
        self.field = indices(list(self.curves))
        self.a = np.array([curve.a for curve in self.curves.values()], float)
        self.b = np.array([curve.b for curve in self.curves.values()], float)
        self.cmc = np.array([curve.cmc or np.inf for curve in self.curves.values()], float)

    def lowering(self, concentrations: Floats) -> Floats:
        """By how much each of them lowers g, given one value for each field."""
        return self.b * np.log1p(concentrations[self.field].clip(0, self.cmc) / self.a)


@inlined
def lowered(surfactants: Surfactants, k: int, tension: float, c: float) -> float:
    """With the k-th surfactant added, whose c is taken as 0 where an iterate is negative."""
    monomers = min(max(c, 0.0), surfactants.cmc[k])
    return max(tension - surfactants.b[k] * log1p(monomers / surfactants.a[k]), LEAST_TENSION)


@kernel
def relative_tension(surfactants: Surfactants, fields: Vectors, tension: Floats) -> None:
    tension[:] = 1.0
    for k, field in enumerate(surfactants.field):
        for i in range(len(tension)):
            tension[i] = lowered(surfactants, k, tension[i], fields[field, i])


@inlined
def tension_slope(surfactants: Surfactants, field: int, c: float, tension: float) -> float:
    """∂g/∂c."""
    for k in range(len(surfactants.field)):
        if (
            surfactants.field[k] == field
            and 0 <= c < surfactants.cmc[k]
            and tension > LEAST_TENSION
        ):
            return -surfactants.b[k] / (surfactants.a[k] + c)
    return 0.0
