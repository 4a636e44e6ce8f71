"""What goes from a soil's own pore system to its second one, per bulk volume:

    (α + α_w θ)(c − c₂) + Γ c*

Γ is the water's transfer, and c* the concentration where that comes from.
"""

from collections.abc import Callable

import numpy as np

from surfsnes.arrays import Floats, Numbers
from surfsnes.case.soils import Soil
from surfsnes.case.values import Value
from surfsnes.compiled import inlined, kernel
from surfsnes.compiled.duals import Dual, frozen, partials
from surfsnes.discretization.assembly import add_pair_slopes
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import apart
from surfsnes.physics.solute.crossing import Crossing
from surfsnes.physics.water.content import SoilWater
from surfsnes.physics.water.overflow import Overflow
from surfsnes.physics.water.richards import Richards
from surfsnes.physics.water.transfer import Transfer


class Exchange(Term):
    water: SoilWater
    transfer: Transfer
    crossing: Crossing
    # Absent where it is the last time level's.
    overflow: Overflow | None
    # For each pair: α and α_w, times the volume.
    plain: Floats
    per_water: Floats

    def __init__(
        self,
        model: Model,
        water: SoilWater,
        carrier: Richards,
        crossing: Crossing,
        rates: Callable[[Soil], tuple[Value | float, Value | float]],
    ) -> None:
        assert isinstance(carrier.transfer, Transfer)
        self.water, self.transfer, self.crossing = water, carrier.transfer, crossing
        self.overflow = carrier.overflow if carrier.water is water else None
        twin, volume = model.grid.pairs.store_b, model.grid.stores.volume
        self.plain = (volume * model.in_stores(lambda soil: rates(soil)[0]))[twin]
        self.per_water = (volume * model.in_stores(lambda soil: rates(soil)[1]))[twin]

    @inlined
    def law(self, p: int, equation: Equation) -> Dual:
        pairs, column, field = self.transfer.pairs, equation.column, equation.field
        at_a, at_b = apart(equation.unknown(field, pairs.a[p]), equation.unknown(field, pairs.b[p]))
        mixing = self.plain[p] + self.per_water[p] * self.water.theta.at(pairs.store_a[p], column)
        water = self.transfer.flux(p, column)
        return mixing * (at_a - at_b) + water * (at_a if water > 0 else at_b)

    @kernel
    def add(self, equation: Equation) -> None:
        pairs, outflow = self.transfer.pairs, equation.evaluation.residual[equation.field]
        for p in range(len(self.plain)):
            flux = frozen(self.law(p, equation))
            outflow[pairs.a[p]] += flux
            outflow[pairs.b[p]] -= flux

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        for p in range(len(self.plain)):
            add_pair_slopes(to.block, self.transfer.pairs, p, *partials(self.law(p, to.equation)))
        if self.overflow:
            self.overflow.add_crosswise(to, self.crossing.by_held_water)

    def sizes(self, equation: Equation) -> Numbers:
        pairs, c = self.transfer.pairs, np.abs(equation.evaluation.fields[equation.field])
        size = self.plain + self.per_water + np.abs(self.transfer.at_a.values)
        return c * sum(np.bincount(end, size, len(c)) for end in (pairs.a, pairs.b))
