"""Two kinds of site, on the solid or the interface. Of what all would hold at equilibrium, S:

s = f S + s₂,    ds₂/dt = α ((1 − f) S − s₂) − λ s₂
"""

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case import solutes
from surfsnes.case.values import Value
from surfsnes.compiled.kernels import inlined
from surfsnes.compiled.records import Record
from surfsnes.physics.local_state import NO_LOCAL_STATE, LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.solute.phase import PLACES, Bulk, book


class Sites(Record):
    place: int
    # f, α and λ of each material.
    fraction: Floats
    exchange: Floats
    decay: Floats
    # s₂ per volume of soil; absent if all sites are fast.
    slow: LocalState

    def __init__(
        self, model: Model, field: int, keys: solutes.Sites, decay: Value, place: int
    ) -> None:
        table = model.materials.table
        self.place, self.decay, self.slow = place, table(decay), NO_LOCAL_STATE
        self.fraction = table(keys.equilibrium_fraction)
        self.exchange = table(lambda _: keys.rate or 0.0)
        self.places: tuple[int, ...] = (place,)
        self.local_states: tuple[LocalState, ...] = ()
        if keys.rate:
            name, empty = (
                f"{model.names[field]}.{PLACES[place + 1]}",
                np.zeros(model.hydraulics.size),
            )
            self.slow = LocalState(name, empty, scale=model.scales[field], part_of=field)
            self.places, self.local_states = (place, place + 1), (self.slow,)


@inlined
def occupy(sites: Sites, bulk: Bulk, store: int, rate: float, equilibrium: float) -> float:
    """Solve for s₂, and add the part of it that is left from before.

    The rest of s is a share of S, which this returns for the caller to add.
    """
    material = bulk.water.stores.material[store]
    fast = share = sites.fraction[material]
    book(bulk, store, sites.place, fast * equilibrium)
    if len(sites.slow.values):
        exchange, decay = sites.exchange[material], sites.decay[material]
        keeping = 1 / (1 + (exchange + decay) / rate)
        left, filling = keeping * sites.slow.start[store], keeping * exchange / rate
        if bulk.is_settling:
            left, filling = 0.0, 1.0
        share += filling * (1 - fast)
        sites.slow.values[store] = left + filling * (1 - fast) * equilibrium
        book(bulk, store, sites.place + 1, sites.slow.values[store])
        bulk.amount[store] += left
        bulk.loss[store] += decay * left
    return share
