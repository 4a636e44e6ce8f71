"""Sorption on the part of the solid that the flowing water touches."""

import numpy as np

from surfsnes.case.solutes import Solute
from surfsnes.compiled import kernel
from surfsnes.physics.model import Model
from surfsnes.physics.solute.immobile import mobile_sites
from surfsnes.physics.solute.isotherm import Isotherm
from surfsnes.physics.solute.phase import SORBED, Bulk, Phase
from surfsnes.physics.solute.sites import Sites


class Sorption(Sites):
    isotherm: Isotherm

    def __init__(self, model: Model, bulk: Bulk, solute: Solute) -> None:
        assert solute.sorption is not None
        super().__init__(model, bulk.field, solute.sorption, solute.decay.sorbed, SORBED)
        self.isotherm = Isotherm(model, solute, mobile_sites(model))
        self.is_linear = self.isotherm.is_linear
        if (self.isotherm.exponent < 1).any():
            bulk.steep_power, bulk.steep_factor = self.isotherm.exponent, np.zeros(len(bulk.c))

    @classmethod
    def of(cls, model: Model, bulk: Bulk, solute: Solute) -> Phase | None:
        return cls(model, bulk, solute) if solute.sorption else None

    @kernel
    def add_to(self, bulk: Bulk) -> None:
        isotherm = self.isotherm
        for s in range(len(bulk.c) if isotherm.is_linear else 0):
            self.equilibrium.set(s, isotherm.capacity[s] * bulk.concentration(s))
        for s in range(0 if isotherm.is_linear else len(bulk.c)):
            ratio = isotherm.ratio(s, bulk.concentration(s), bulk.floor)
            self.equilibrium.set(s, bulk.times_c(s, ratio))
        self.occupy(bulk)
        for s in range(len(bulk.steep_factor)):
            slow = self.share(bulk, s)[1] if len(self.slow.values) else 0.0
            bulk.steep_factor[s] = (self.fraction[s] + slow) * isotherm.capacity[s]
