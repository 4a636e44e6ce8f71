"""Adsorption at the air–water interface: A Γ, with Langmuir's Γ = Kaw c/(1 + Σ cⱼ/aⱼ).

The sum is over this solute and those that compete with it. Each c counts up to its cmc.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, indices
from surfsnes.case.solutes import Solute
from surfsnes.compiled import inlined, kernel
from surfsnes.compiled.duals import Dual
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import seeded
from surfsnes.physics.solute.phase import AIR_WATER, Bulk, Phase
from surfsnes.physics.solute.sites import Sites
from surfsnes.physics.water.interfacial_area import InterfacialArea, interfacial_area


class AirWaterAdsorption(Sites):
    area: InterfacialArea
    partition: float
    competitors: Indices
    # For each field, 1/a and the cmc.
    affinity: Floats
    cmc: Floats

    def __init__(self, model: Model, bulk: Bulk, solute: Solute) -> None:
        assert solute.air_water is not None
        field, units, solutes = bulk.field, model.case.units.system(), model.case.solute.values()
        super().__init__(model, field, solute.air_water, solute.decay.air_water, AIR_WATER)
        self.area = interfacial_area(model, bulk.water, solute)
        self.partition = solute.surface_excess(units)[0]
        self.affinity = np.array(
            [0.0, *(s.surface_excess(units)[1] if s.air_water else 0.0 for s in solutes)]
        )
        self.cmc = np.array([np.inf, *(other.cmc for other in solutes)])
        competing = [f for f, s in enumerate(solutes, 1) if s.air_water and s.air_water.competes]
        self.reactants = tuple(f for f in competing if f != field and field in competing)
        self.competitors = indices(self.reactants)
        self.is_linear = self.affinity[field] == 0 and solute.cmc == np.inf

    @classmethod
    def of(cls, model: Model, bulk: Bulk, solute: Solute) -> Phase | None:
        return cls(model, bulk, solute) if solute.air_water else None

    @inlined
    def _crowding(self, field: int, c: Dual) -> Dual:
        return self.affinity[field] * min(self.cmc[field], max(c, 0.0))

    @kernel
    def add_to(self, bulk: Bulk) -> None:
        water, column, cmc = bulk.water, bulk.column, self.cmc[bulk.field]
        area, others = self.area.of(water), self.equilibrium
        others.column = column
        others.clear()
        for other in self.competitors:
            for s, node in enumerate(water.stores.node):
                rival = seeded(water.fields[other, node], other == column)
                others.add(s, self._crowding(other, rival))
        for s in range(len(bulk.c)):
            c = bulk.concentration(s)
            ratio = self.partition / (1 + self._crowding(bulk.field, c) + others.at(s, column))
            ratio *= area.at(s, column)
            # Beyond the cmc, further solute goes into micelles.
            amount = bulk.times_c(s, ratio * cmc / c if c > cmc else ratio)
            self.equilibrium.set(s, amount)
        self.occupy(bulk)
