"""Sorption on the part of the solid that the flowing water touches."""

import numpy as np

from surfsnes.case.solutes import Solute
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.physics.model import Model
from surfsnes.physics.solute.immobile import mobile_sites
from surfsnes.physics.solute.isotherm import Isotherm, sorbed
from surfsnes.physics.solute.phase import SORBED, Bulk, Phase, add_phase
from surfsnes.physics.solute.sites import Sites, occupy


class Sorption(Phase, Record):
    isotherm: Isotherm
    sites: Sites

    def __init__(self, model: Model, bulk: Bulk, field: int, solute: Solute) -> None:
        assert solute.sorption is not None
        self.isotherm = Isotherm(model.materials, solute, mobile_sites(model.materials))
        self.sites = Sites(model, field, solute.sorption, solute.decay.sorbed, SORBED)
        self.is_linear = self.isotherm.is_linear
        self.places, self.local_states = self.sites.places, self.sites.local_states
        if (self.isotherm.exponent < 1).any():
            bulk.steep_power = self.isotherm.exponent[model.grid.stores.material]
            bulk.steep_factor = np.zeros_like(bulk.steep_power)

    @classmethod
    def of(cls, model: Model, bulk: Bulk, field: int, solute: Solute) -> Phase | None:
        return cls(model, bulk, field, solute) if solute.sorption else None

    def add_to(self, bulk: Bulk, rate: float) -> None:
        _add_sorbed(self, bulk, rate)


@kernel
def _add_sorbed(phase: Sorption, bulk: Bulk, rate: float) -> None:
    for s, material in enumerate(bulk.water.stores.material):
        ratio, slope = sorbed(phase.isotherm, material, bulk.c[s], bulk.floor)
        share = occupy(phase.sites, bulk, s, rate, ratio * bulk.c[s])
        add_phase(bulk, s, rate, phase.sites.decay[material], share * ratio, share * slope)
        if len(bulk.steep_factor):
            bulk.steep_factor[s] = share * phase.isotherm.capacity[material]
