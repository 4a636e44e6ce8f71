"""What the phases of one solute add up to in each store, and how a phase adds its part."""

import numpy as np

from surfsnes.arrays import ABSENT, NO_VECTORS, Floats, Indices, Vectors
from surfsnes.case.solutes import Solute
from surfsnes.compiled.kernels import inlined
from surfsnes.compiled.records import Record
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.water.content import SoilWater

# Isotherms and reactions continue as straight lines below this fraction of a solute's scale. That
# removes their poles at negative c, and the infinite slope that some have at zero.
LINEAR_BELOW = 1e-14
# The rows of a table of derivatives. BY_HEAD is by the curves' head; BY_HEAD + field, by a solute.
BY_CONTENT, BY_THETA, BY_HEAD = range(3)
# What balance.csv calls the places beside the flowing water. Kinetic sites follow their fast ones.
PLACES = ("sorbed", "sorbed_kinetic", "air_water", "air_water_kinetic", "immobile")
SORBED, _, AIR_WATER, _, IMMOBILE = range(len(PLACES))


class Rates(Record):
    """A rate per volume in each store, with its table of derivatives."""

    values: Floats
    slopes: Vectors

    @classmethod
    def like(cls, slopes: Vectors) -> "Rates":
        return cls(values=np.zeros(slopes.shape[1]), slopes=np.zeros(slopes.shape))


NO_RATES = Rates(values=ABSENT, slopes=NO_VECTORS)


class Bulk(Record):
    """One solute in all its phases, per volume of soil."""

    water: SoilWater
    floor: float
    # Whether the slow phases are put at equilibrium, as they are at the start.
    is_settling: bool
    c: Floats
    amount: Floats
    # The rate of decay and reaction, less what parents give.
    loss: Floats
    # The derivatives of rate·amount + loss, but for a reaction's and the dissolved phase's by the
    # content. Only `rows` are in use, and the others take no memory.
    slopes: Vectors
    rows: Indices
    own_row: int
    feels_water: bool
    # The own row with the steeper of chord and tangent, which cannot overshoot.
    steepest: Floats
    # If the amount has an infinite slope at c = 0, it has a part steep_factor·c^steep_power.
    steep_factor: Floats
    steep_power: Floats
    # For daughters, if there are any: the decay in all phases, and that in the immobile water.
    decay: Rates
    immobile_decay: Rates
    # What parents give the immobile water.
    immobile_gain: Rates
    # For each of PLACES, its mass in the first stores, which are the rank's own.
    held: Floats
    own_stores: int

    def __init__(self, model: Model, field: int, water: SoilWater) -> None:
        self.water, self.floor = water, LINEAR_BELOW * model.scales[field]
        self.c, self.amount, self.loss, self.steepest = np.zeros((4, len(water.theta)))
        self.slopes = np.zeros((BY_HEAD + len(model.names), len(water.theta)))
        self.own_row, self.slope = BY_HEAD + field, self.slopes[BY_HEAD + field]
        self.steep_factor = self.steep_power = ABSENT
        self.decay = self.immobile_decay = self.immobile_gain = NO_RATES
        self.held = np.zeros(len(PLACES))
        self.own_stores = int(np.searchsorted(water.stores.node, model.grid.nodes.owned))


class Phase:
    """A place beside the mobile water where a solute can be."""

    # Whether the amount is linear in c, and what else it depends on: the water, other solutes.
    is_linear = False
    feels_water = False
    reactants: tuple[int, ...] = ()
    # Those of PLACES that it fills.
    places: tuple[int, ...]
    local_states: tuple[LocalState, ...] = ()

    @classmethod
    def of(cls, model: Model, bulk: Bulk, field: int, solute: Solute) -> "Phase | None":
        """The phase, if the solute has it."""
        raise NotImplementedError

    def add_to(self, bulk: Bulk, rate: float) -> None:
        """Add its amount and loss at `bulk.c`, and their derivatives."""
        raise NotImplementedError


@inlined
def add_slope(bulk: Bulk, store: int, row: int, rate: float, decay: float, slope: float) -> None:
    """A derivative of an amount that decays at the rate `decay`."""
    bulk.slopes[row, store] += (rate + decay) * slope
    if len(bulk.decay.values):
        bulk.decay.slopes[row, store] += decay * slope


@inlined
def add_phase(
    bulk: Bulk, store: int, rate: float, decay: float, ratio: float, slope: float
) -> None:
    """An amount ratio·c; `slope` is the derivative of that by c."""
    amount = ratio * bulk.c[store]
    bulk.amount[store] += amount
    bulk.loss[store] += decay * amount
    add_slope(bulk, store, bulk.own_row, rate, decay, slope)
    bulk.steepest[store] += (rate + decay) * max(slope, ratio)


@inlined
def book(bulk: Bulk, store: int, place: int, amount: float) -> None:
    if store < bulk.own_stores:
        bulk.held[place] += bulk.water.stores.volume[store] * amount
