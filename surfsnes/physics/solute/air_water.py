"""Adsorption at the air–water interface: A Γ, with Langmuir's Γ = Kaw c/(1 + Σ cⱼ/aⱼ).

The sum is over this solute and those that compete with it. Each c counts up to its cmc, and
those that compete form micelles together, as in surface_tension.py. Freundlich's Γ is
Kf c^exponent instead.
"""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Floats, Indices, indices
from surfsnes.case.solutes import Solute
from surfsnes.compiled import either, inlined, kernel, put_apart
from surfsnes.compiled.duals import Dual, frozen, power, slope
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity, seeded
from surfsnes.physics.solute.phase import AIR_WATER, Bulk, Phase
from surfsnes.physics.solute.sites import Sites
from surfsnes.physics.water.interfacial_area import InterfacialArea, interfacial_area


class AirWaterAdsorption(Sites):
    area: InterfacialArea
    partition: float
    exponent: float
    competitors: Indices
    # For each field, 1/a and the cmc.
    affinity: Floats
    cmc: Floats
    # In each store, Σ c/cmc; absent unless a competitor has a cmc.
    micelles: Quantity

    def __init__(self, model: Model, bulk: Bulk, solute: Solute) -> None:
        assert solute.air_water is not None
        field, units, solutes = bulk.field, model.case.units.system(), model.case.solute.values()
        super().__init__(
            model, field, lambda _: solute.air_water, solute.decay_rates.air_water, AIR_WATER
        )
        self.area = interfacial_area(model, bulk.water, solute)
        self.partition = solute.surface_excess(units)[0]
        self.affinity = np.array(
            [0.0, *(s.surface_excess(units)[1] if s.air_water else 0.0 for s in solutes)]
        )
        self.cmc = np.array([np.inf, *(other.cmc for other in solutes)])
        competing = [f for f, s in enumerate(solutes, 1) if s.air_water and s.air_water.competes]
        self.reactants = tuple(f for f in competing if f != field and field in competing)
        self.competitors = indices(self.reactants)
        shares_micelles = np.isfinite(self.cmc[self.competitors]).any()
        self.micelles = Quantity(model.hydraulics.size * shares_micelles)
        self.exponent = solute.air_water.exponent or 1.0
        self.is_linear = self.affinity[field] == 0 and solute.cmc == np.inf and self.exponent == 1
        if self.exponent < 1:
            bulk.make_steep()

    @classmethod
    def all_of(cls, model: Model, bulk: Bulk, solute: Solute) -> Sequence[Phase]:
        return [cls(model, bulk, solute)] if solute.air_water else []

    @inlined
    def _monomers(self, field: int, c: Dual, store: int, column: int) -> Dual:
        """Their share of c."""
        cmc = self.cmc[field]
        if len(self.micelles.values) and cmc < np.inf:
            return 1 / max(1.0, self.micelles.at(store, column))
        return cmc / c if c > cmc else 1.0

    @kernel
    def _add_up_micelles(self, bulk: Bulk) -> None:
        self.micelles.column = column = bulk.column
        for s, node in enumerate(bulk.water.stores.node):
            found = max(bulk.concentration(s), 0.0) / self.cmc[bulk.field]
            for other in self.competitors:
                rival = seeded(bulk.water.fields[other, node], other == column)
                found += max(rival, 0.0) / self.cmc[other]
            self.micelles.set(s, found)

    @kernel
    def add_to(self, bulk: Bulk) -> None:
        area = self.area.of(bulk.water)
        if self.exponent != 1:
            self._fill_freundlichs(bulk, area)
        elif len(self.competitors) or self.cmc[bulk.field] < np.inf:
            self._fill_among_others(bulk, area)
        else:  # This loop is vectorised.
            partition, affinity, column = self.partition, self.affinity[bulk.field], bulk.column
            for s in range(len(bulk.c)):
                c = bulk.concentration(s)
                ratio = partition / (1 + affinity * (c * either(frozen(c) >= 0, 1.0, 0.0)))
                found = bulk.times_c(s, ratio * area.at(s, column))
                put_apart(self.equilibrium.values, s, frozen(found))
                put_apart(self.equilibrium.slopes, s, slope(found))
        self.occupy(bulk)

    @kernel
    def _fill_freundlichs(self, bulk: Bulk, area: Quantity) -> None:
        for s in range(len(bulk.c)):
            c = max(bulk.concentration(s), bulk.floor)
            share = self._monomers(bulk.field, c, s, bulk.column)
            factor = self.partition * area.at(s, bulk.column)
            ratio = factor * share * power(c * share, self.exponent - 1)
            self.equilibrium.set(s, bulk.times_c(s, ratio))
            if self.exponent < 1:
                self.offer_steep(bulk, s, frozen(factor), self.exponent)

    @kernel
    def _fill_among_others(self, bulk: Bulk, area: Quantity) -> None:
        water, column, field, others = bulk.water, bulk.column, bulk.field, self.equilibrium
        others.column = column
        others.clear()
        if len(self.micelles.values):
            self._add_up_micelles(bulk)
        for other in self.competitors:
            for s, node in enumerate(water.stores.node):
                rival = max(seeded(water.fields[other, node], other == column), 0.0)
                others.add(
                    s, self.affinity[other] * rival * self._monomers(other, rival, s, column)
                )
        for s in range(len(bulk.c)):
            c = max(bulk.concentration(s), 0.0)
            share = self._monomers(field, c, s, column)
            ratio = self.partition / (1 + self.affinity[field] * c * share + others.at(s, column))
            self.equilibrium.set(s, bulk.times_c(s, ratio * area.at(s, column) * share))
