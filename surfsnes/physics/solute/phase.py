"""What the phases of one solute add up to in each store, and how a phase adds its part."""

from typing import NamedTuple

import numpy as np

from surfsnes.arrays import ABSENT, Floats, Numbers
from surfsnes.case.solutes import Solute
from surfsnes.compiled.kernels import inlined
from surfsnes.compiled.records import Record
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.water.content import SoilWater

# Isotherms and reactions continue as straight lines below this fraction of a solute's scale. That
# removes their poles at negative c, and the infinite slope that some have at zero.
LINEAR_BELOW = 1e-14


class Bulk(Record):
    """One solute in all its phases, per volume of soil."""

    water: SoilWater
    floor: float
    c: Floats
    amount: Floats
    # The rate of decay and reaction.
    loss: Floats
    # The derivative of rate·amount + decay by c, with the water held still.
    slope: Floats
    # The same with the steeper of chord and tangent, which cannot overshoot.
    steepest: Floats
    # Those by θ and by the scaled head, apart from the dissolved phase's; absent if there are none.
    by_theta: Floats
    by_scaled_head: Floats

    def __init__(self, water: SoilWater, floor: float, *, feels_water: bool) -> None:
        self.water, self.floor = water, floor
        self.c, self.amount, self.loss, self.slope, self.steepest = np.zeros((5, len(water.theta)))
        self.by_theta = self.by_scaled_head = ABSENT
        if feels_water:
            self.by_theta, self.by_scaled_head = np.zeros((2, len(water.theta)))


class PowerLaw(NamedTuple):
    """In each store, the phase holds factor·c^power."""

    factor: Numbers
    power: Numbers


class Phase:
    """A place beside the mobile water where a solute can be."""

    # Whether the amount is linear in c, and whether it depends on the soil water.
    is_linear = False
    feels_water = False
    # Set if the amount has an infinite slope at c = 0.
    steep_part: PowerLaw | None = None
    local_states: tuple[LocalState, ...] = ()

    @classmethod
    def of(cls, model: Model, field: int, solute: Solute) -> "Phase | None":
        """The phase, if the solute has it."""
        raise NotImplementedError

    def add_to(self, bulk: Bulk, rate: float) -> None:
        """Add its amount and loss at `bulk.c`, and their derivatives."""
        raise NotImplementedError


@inlined
def add_phase(
    bulk: Bulk, store: int, rate: float, decay: float, ratio: float, slope: float
) -> None:
    """A phase at equilibrium, which holds ratio·c; `slope` is the derivative of that by c."""
    amount = ratio * bulk.c[store]
    bulk.amount[store] += amount
    bulk.loss[store] += decay * amount
    bulk.slope[store] += (rate + decay) * slope
    bulk.steepest[store] += (rate + decay) * max(slope, ratio)
