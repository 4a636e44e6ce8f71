"""Two kinds of site, on the solid or the interface. Of what all would hold at equilibrium, S:

s = f S + s₂,    ds₂/dt = α ((1 − f) S − s₂) − λ s₂
"""

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case import solutes
from surfsnes.case.values import Value
from surfsnes.compiled import inlined, kernel
from surfsnes.compiled.duals import frozen
from surfsnes.physics.local_state import NO_LOCAL_STATE, LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity
from surfsnes.physics.solute.phase import PLACES, Bulk, Phase


class Sites(Phase):
    """A subclass has the law for S."""

    place: int
    # In each store: f, α and λ, and S.
    fraction: Floats
    exchange: Floats
    decay: Floats
    equilibrium: Quantity
    # s₂ per volume of soil; absent if all sites are fast.
    slow: LocalState

    def __init__(
        self, model: Model, field: int, keys: solutes.Sites, decay: Value, place: int
    ) -> None:
        size = model.hydraulics.size
        self.place, self.places, self.slow = place, (place,), NO_LOCAL_STATE
        self.fraction, self.decay = map(model.in_stores, (keys.equilibrium_fraction, decay))
        self.equilibrium = Quantity(size)
        if keys.rate:
            name = f"{model.names[field]}.{PLACES[place + 1]}"
            self.slow = LocalState(name, np.zeros(size), scale=model.scales[field], part_of=field)
            self.exchange = model.in_stores(keys.rate)
            self.places, self.local_states = (place, place + 1), (self.slow,)

    @inlined
    def share(self, bulk: Bulk, store: int) -> tuple[float, float]:
        """s₂ is what is left of its start, and a share of S. Returns those two."""
        if bulk.is_settling:
            return 0.0, 1 - self.fraction[store]
        keeping = 1 / (1 + (self.exchange[store] + self.decay[store]) * bulk.dt)
        filling = keeping * self.exchange[store] * bulk.dt
        return keeping * self.slow.start[store], filling * (1 - self.fraction[store])

    @kernel
    def occupy(self, bulk: Bulk) -> None:
        """Add both kinds to the bulk, once `equilibrium` is filled."""
        self.equilibrium.column = column = bulk.column
        for s in range(len(bulk.c)):
            fast = self.fraction[s] * self.equilibrium.at(s, column)
            bulk.held[self.place, s] = frozen(fast)
            bulk.add(s, self.decay[s], fast)
        for s in range(len(self.slow.values)):
            left, share = self.share(bulk, s)
            slow = left + share * self.equilibrium.at(s, column)
            bulk.held[self.place + 1, s] = self.slow.values[s] = frozen(slow)
            bulk.add(s, self.decay[s], slow)
