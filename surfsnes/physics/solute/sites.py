"""Two kinds of site, on the solid or the interface. Of what all would hold at equilibrium, S:

s = f S + s₂,    ds₂/dt = α ((1 − f) S − s₂) − λ s₂
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case import isotherms
from surfsnes.case.ledger import PLACES
from surfsnes.case.soils import Soil
from surfsnes.case.values import Value
from surfsnes.compiled import inlined, kernel
from surfsnes.compiled.duals import Dual, dual, frozen, power
from surfsnes.physics.local_state import NO_LOCAL_STATE, LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity
from surfsnes.physics.solute.phase import Bulk, Phase

# The keys that hold in a soil, if any do.
KeysIn = Callable[[Soil], isotherms.Sites | None]


def key_or(keys_in: KeysIn, absent: float, names: tuple[str, ...], soil: Soil) -> Value | float:
    """The first of these keys that holds in the soil."""
    found = (getattr(keys_in(soil), name, None) for name in names)
    return next((value for value in found if value is not None), absent)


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
    # Whether an earlier phase has filled the fast and the slow sites' rows of `held`.
    adds_fast: bool
    adds_slow: bool

    def __init__(
        self, model: Model, field: int, keys_in: KeysIn, decay: Value, place: int, of: str = ""
    ) -> None:
        """The sites `of` an amendment have its name in theirs."""
        size, given = model.hydraulics.size, [*filter(None, map(keys_in, model.materials.soils))]
        self.place, self.slow, self.equilibrium = place, NO_LOCAL_STATE, Quantity(size)
        self.fraction = model.in_stores(partial(key_or, keys_in, 1.0, ("equilibrium_fraction",)))
        self.decay = model.in_stores(decay)
        if any(keys.rate for keys in given):
            name = ".".join(filter(None, [model.names[field], of, PLACES[place + 1]]))
            self.slow = LocalState(name, np.zeros(size), scale=model.scales[field], part_of=field)
            self.exchange = model.in_stores(partial(key_or, keys_in, 0.0, ("rate",)))
            self.local_states = (self.slow,)
            if any(keys.initial_slow is not None for keys in given):
                shares = model.in_stores(partial(key_or, keys_in, np.nan, ("initial_slow",)))
                self.initial_shares = {name: shares}

    def share_places(self, taken: set[int]) -> None:
        self.adds_fast, self.adds_slow = self.place in taken, self.place + 1 in taken
        taken |= {self.place, self.place + len(self.local_states)}

    @inlined
    def share(self, bulk: Bulk, store: int) -> tuple[Dual, Dual]:
        """s₂ is what is left of its start, and a share of S. Returns those two."""
        if bulk.is_settling:
            return dual(0.0, 0.0), dual(1 - self.fraction[store], 0.0)
        keeping = 1 / (
            1 + (self.exchange[store] + self.decay[store] * bulk.pace_at(store)) * bulk.dt
        )
        filling = keeping * self.exchange[store] * bulk.dt
        return keeping * self.slow.start[store], filling * (1 - self.fraction[store])

    @inlined
    def offer_steep(self, bulk: Bulk, store: int, factor: float, exponent: float) -> None:
        """Of S = factor·c^exponent. The bulk keeps the largest such part."""
        slow = frozen(self.share(bulk, store)[1]) if len(self.slow.values) else 0.0
        factor *= (self.fraction[store] + slow) * (exponent < 1)
        rival = bulk.steep_factor[store]
        if rival > 0:
            rival *= power(max(bulk.c[store], bulk.floor), bulk.steep_power[store] - exponent)
        if factor > rival:
            bulk.steep_factor[store], bulk.steep_power[store] = factor, exponent

    @kernel
    def occupy(self, bulk: Bulk) -> None:
        """Add both kinds to the bulk, once `equilibrium` is filled."""
        self.equilibrium.column = column = bulk.column
        held, amount = bulk.held[self.place], bulk.amount
        for s in range(len(held) if self.adds_fast else 0):
            held[s] += self.fraction[s] * self.equilibrium.values[s]
        for s in range(0 if self.adds_fast else len(held)):
            held[s] = self.fraction[s] * self.equilibrium.values[s]
        for s in range(len(held)):
            amount.add(s, self.fraction[s] * self.equilibrium.at(s, column))
        for s in range(len(bulk.loss.values)):
            bulk.loss.add(s, self.decay[s] * (self.fraction[s] * self.equilibrium.at(s, column)))
        for s in range(len(self.slow.values)):
            left, share = self.share(bulk, s)
            slow = left + share * self.equilibrium.at(s, column)
            self.slow.values[s] = frozen(slow)
            earlier = bulk.held[self.place + 1, s] if self.adds_slow else 0.0
            bulk.held[self.place + 1, s] = earlier + frozen(slow)
            bulk.add(s, self.decay[s], slow)
