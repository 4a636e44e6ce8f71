"""Drainage to a regional aquifer, which falls off with the depth of the water table:

q = rate · exp(−decay · |head − ψ|)
"""

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case import conditions
from surfsnes.physics.model import Model
from surfsnes.physics.terms import HEAD


class DeepDrainage:
    def __init__(self, index: int, keys: conditions.DeepDrainage, model: Model) -> None:
        """Of this one of the case's exchanges."""
        contacts, self._keys = model.forcing.contacts, keys
        self._members = np.flatnonzero(contacts.owner[HEAD] == index)
        self._node, self._area = contacts.node[self._members], contacts.size[self._members]

    @classmethod
    def all_of(cls, model: Model) -> list["DeepDrainage"]:
        waters = enumerate(exchange.water for exchange in model.case.exchanges().values())
        return [cls(i, w, model) for i, w in waters if isinstance(w, conditions.DeepDrainage)]

    def fill(self, head: Floats, outflow: Floats, slope: Floats) -> None:
        """Set the outflow at its contacts, and the derivative of that by the head."""
        keys, depth = self._keys, self._keys.head - head[self._node]
        outflow[self._members] = rate = self._area * keys.rate * np.exp(-keys.decay * np.abs(depth))
        slope[self._members] = keys.decay * np.sign(depth) * rate
