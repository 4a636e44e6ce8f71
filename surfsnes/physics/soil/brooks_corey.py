"""Brooks and Corey (1964): Se = (air_entry/h)^λ and k = Se^(l + 2 + 2/λ); l = 1 is Burdine's."""

import numpy as np

from surfsnes.compiled.duals import exp, log
from surfsnes.physics.soil.model import Curves, Keys, Shape, SoilModel


class BrooksCorey(SoilModel):
    def __init__(self, key: Keys) -> None:
        entry, pore_index = np.abs(key("air_entry")), key("pore_index")
        self.parameters = entry, pore_index, (key("l") + 2) * pore_index + 2
        self.shape = Shape(entry, entry)

    @staticmethod
    def curves(h: float, entry: float, pore_index: float, k_power: float) -> Curves:
        log_ratio = log(entry / h)
        saturation, k = exp(pore_index * log_ratio), exp(k_power * log_ratio)
        return saturation, k, pore_index * saturation / h, k_power * k / h
