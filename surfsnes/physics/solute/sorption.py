"""Sorption on the part of the solid that the flowing water touches, and on added sorbents."""

from collections.abc import Sequence
from functools import partial

from surfsnes.arrays import Floats
from surfsnes.case.solutes import Solute
from surfsnes.compiled import kernel
from surfsnes.physics.model import Model
from surfsnes.physics.solute.immobile import mobile_sites
from surfsnes.physics.solute.isotherm import Isotherm
from surfsnes.physics.solute.phase import SORBED, Bulk, Phase
from surfsnes.physics.solute.sites import KeysIn, Sites


class Sorption(Sites):
    isotherm: Isotherm
    is_steep: bool

    def __init__(
        self, model: Model, bulk: Bulk, keys_in: KeysIn, share: Floats, of: str = ""
    ) -> None:
        """On this share of the soil's dry mass."""
        decay = model.case.solute[model.names[bulk.field]].decay_rates.sorbed
        super().__init__(model, bulk.field, keys_in, decay, SORBED, of)
        self.isotherm = Isotherm(model, keys_in, share)
        self.is_linear, self.is_steep = (
            self.isotherm.is_linear,
            bool((self.isotherm.exponent < 1).any()),
        )
        if self.is_steep:
            bulk.make_steep()

    @classmethod
    def all_of(cls, model: Model, bulk: Bulk, solute: Solute) -> Sequence[Phase]:
        name, found = model.names[bulk.field], []
        if any(map(own := partial(model.case.isotherm, name), model.materials.soils)):
            found.append(cls(model, bulk, own, mobile_sites(model)))
        for event, amendment in model.case.amendments().items():
            if name in amendment.sorption:
                in_all = partial(lambda keys, _: keys, amendment.sorption[name])
                found.append(cls(model, bulk, in_all, model.sorbents[event], event))
        return found

    @kernel
    def add_to(self, bulk: Bulk) -> None:
        isotherm = self.isotherm
        for s in range(len(bulk.c) if isotherm.is_linear else 0):
            self.equilibrium.set(s, isotherm.capacity[s] * bulk.concentration(s))
        for s in range(0 if isotherm.is_linear else len(bulk.c)):
            ratio = isotherm.ratio(s, bulk.concentration(s), bulk.floor)
            self.equilibrium.set(s, bulk.times_c(s, ratio))
        self.occupy(bulk)
        for s in range(len(bulk.c) if self.is_steep else 0):
            self.offer_steep(bulk, s, isotherm.capacity[s], isotherm.exponent[s])
