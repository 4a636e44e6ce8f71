"""What the phases of one solute add up to in each store, and how a phase adds its part."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from surfsnes.arrays import ABSENT, Floats, Vectors
from surfsnes.case.ledger import PLACES
from surfsnes.case.solutes import Solute
from surfsnes.compiled import Record, either, inlined, kernel
from surfsnes.compiled.duals import Dual, dual, frozen, slope
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import NO_QUANTITY, Quantity, seeded
from surfsnes.physics.water.content import SoilWater

# Isotherms and reactions continue as straight lines below this fraction of a solute's scale. That
# removes their poles at negative c, and the infinite slope that some have at zero.
LINEAR_BELOW = 1e-14
SORBED, _, AIR_WATER, _, IMMOBILE, GAS, ATTACHED = range(len(PLACES))


class Bulk(Record):
    """One solute in all its phases, per volume of soil."""

    field: int
    water: SoilWater
    floor: float
    # What the phases are asked for: the step's length, the field that slopes are by, and whether
    # they take chords. When settling, the slow phases are put at equilibrium, as at the start.
    dt: float
    column: int
    takes_chords: bool
    is_settling: bool
    c: Floats
    amount: Quantity
    # The rate of decay, less what parents give; absent if there is neither.
    loss: Quantity
    # The factor on every rate of decay; absent if that is 1. The loss gets it last of all.
    pace: Quantity
    # If the amount has an infinite slope at c = 0, it has a part steep_factor·c^steep_power.
    steep_factor: Floats
    steep_power: Floats
    # For daughters, if there are any: the decay in all phases, and that in the immobile water.
    decay: Quantity
    immobile_decay: Quantity
    # What parents give the immobile water.
    immobile_gain: Quantity
    # For each of PLACES, what it holds in each store.
    held: Vectors

    def __init__(self, model: Model, field: int, water: SoilWater) -> None:
        size, solute = model.hydraulics.size, model.case.solute[model.names[field]]
        self.field, self.water, self.floor = field, water, LINEAR_BELOW * model.scales[field]
        self.c = np.zeros(size)
        has_loss = solute.parents or solute.decays
        self.amount, self.loss = Quantity(size), Quantity(size * bool(has_loss))
        self.steep_factor = self.steep_power = ABSENT
        self.decay = self.immobile_decay = self.immobile_gain = self.pace = NO_QUANTITY

    def make_steep(self) -> None:
        self.steep_factor, self.steep_power = np.zeros(len(self.c)), np.ones(len(self.c))

    @inlined
    def concentration(self, store: int) -> Dual:
        return seeded(self.c[store], self.column == self.field)

    @inlined
    def pace_at(self, store: int) -> Dual:
        return self.pace.at(store, self.column) if len(self.pace.values) else dual(1.0, 0.0)

    @inlined
    def add(self, store: int, decay: float, amount: Dual) -> None:
        """An amount that decays at this rate."""
        self.amount.add(store, amount)
        if len(self.loss.values):
            self.loss.add(store, decay * amount)

    @inlined
    def times_c(self, store: int, ratio: Dual) -> Dual:
        """An isotherm's amount, given as its ratio to c."""
        rising = either(self.takes_chords & (slope(ratio) < 0), 0.0, slope(ratio))
        return dual(frozen(ratio), rising) * self.concentration(store)


class Phase(Record):
    """A place beside the mobile water where a solute can be."""

    # Whether the amount is linear in c, and the other solutes that it depends on.
    is_linear = False
    reactants: tuple[int, ...] = ()
    local_states: tuple[LocalState, ...] = ()
    # By the name of a local state: its share of the initial total, or NaN at equilibrium.
    initial_shares: Mapping[str, Floats] = MappingProxyType({})

    @classmethod
    def all_of(cls, model: Model, bulk: Bulk, solute: Solute) -> Sequence["Phase"]:
        """Those that the solute has."""
        raise NotImplementedError

    def share_places(self, taken: set[int]) -> None:
        """Earlier phases fill these rows of `held`. Add its own, if others may share them."""

    @kernel
    def add_to(self, bulk: Bulk) -> None:
        """Add its amount and loss at `bulk.c`."""
