"""Adsorption at the air–water interface: A Γ, with Langmuir's Γ = Kaw c/(1 + Σ cⱼ/aⱼ).

The sum is over this solute and those that compete with it. Each c counts up to its cmc.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, indices
from surfsnes.case.solutes import Solute
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.physics.model import Model
from surfsnes.physics.soil.interfacial_area import InterfacialArea, area_at, interfacial_area
from surfsnes.physics.solute.phase import (
    AIR_WATER,
    BY_HEAD,
    BY_THETA,
    Bulk,
    Phase,
    add_phase,
    add_slope,
)
from surfsnes.physics.solute.sites import Sites, occupy


class AirWaterAdsorption(Phase, Record):
    areas: InterfacialArea
    sites: Sites
    partition: float
    competitors: Indices
    # For each field, 1/a and the cmc.
    affinity: Floats
    cmc: Floats

    feels_water = True

    def __init__(self, model: Model, field: int, solute: Solute) -> None:
        assert solute.air_water is not None
        units, solutes = model.case.units.system(), model.case.solute.values()
        self.areas = interfacial_area(model.materials, solute, units)
        self.sites = Sites(model, field, solute.air_water, solute.decay.air_water, AIR_WATER)
        self.places, self.local_states = self.sites.places, self.sites.local_states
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
    def of(cls, model: Model, bulk: Bulk, field: int, solute: Solute) -> Phase | None:
        return cls(model, field, solute) if solute.air_water else None

    def add_to(self, bulk: Bulk, rate: float) -> None:
        _add_adsorbed(self, bulk, rate)


@kernel
def _add_adsorbed(phase: AirWaterAdsorption, bulk: Bulk, rate: float) -> None:
    water, field = bulk.water, bulk.own_row - BY_HEAD
    affinity, cmc = phase.affinity[field], phase.cmc[field]
    for s, material in enumerate(water.stores.material):
        area, by_theta, by_head = area_at(
            phase.areas, material, water.theta[s], water.curve_head[s]
        )
        c, decay = bulk.c[s], phase.sites.decay[material]
        own, others = affinity * min(max(c, 0.0), cmc), 0.0
        for other in phase.competitors:
            rival = water.fields[other, water.stores.node[s]]
            others += phase.affinity[other] * min(max(rival, 0.0), phase.cmc[other])
        free = 1 / (1 + own + others)
        ratio = phase.partition * free * (cmc / c if c > cmc else 1.0)
        ratio *= occupy(phase.sites, bulk, s, rate, area * ratio * c)
        slope = 0.0 if c > cmc else ratio * free * (1 + others)
        add_phase(bulk, s, rate, decay, area * ratio, area * slope)
        add_slope(bulk, s, BY_THETA, rate, decay, ratio * c * by_theta)
        add_slope(bulk, s, BY_HEAD, rate, decay, ratio * c * by_head)
        for other in phase.competitors:
            if 0 <= water.fields[other, water.stores.node[s]] < phase.cmc[other]:
                crowding = area * ratio * c * free * phase.affinity[other]
                add_slope(bulk, s, BY_HEAD + other, rate, decay, -crowding)
