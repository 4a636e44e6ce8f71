"""What lies between the sky and the soil, and changes what the case prescribes there."""

import math
from typing import Any

from surfsnes.arrays import ABSENT, Array, Floats, Indices, Vectors, indices
from surfsnes.compiled import Record, kernel
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.local_state import LocalState

# The rows that covers add to the balance, counting from its end.
IRRIGATION, INTERCEPTION, EVAPORATION = -3, -2, -1


class Cover(Record):
    """They apply in turn, from the top down. A subclass overrides what it has a part in."""

    # The forcing's rain and potential evaporation at each contact, and the contacts that it is on.
    rain: Floats
    evaporation: Floats
    members: Indices
    plan: Floats
    account: Indices
    local_states: tuple[LocalState, ...] = ()
    # The numbers that a checkpoint keeps of it, and their name there.
    memory: Floats
    name = ""

    def __init__(self, forcing: Any, members: Array) -> None:
        self.rain, self.evaporation = forcing.supply[HEAD], forcing.evaporation
        self.members, self.plan = indices(members), forcing.contacts.plan
        self.account, self.memory = forcing.account[HEAD], ABSENT

    @kernel
    def apply(self, time: float, rate: float) -> None:
        """For a stage that ends at this time; `rate` is 0 outside one. Collective."""

    @kernel
    def book(self, rates: Vectors) -> None:
        """Add its rates, as last applied, to those of the balance."""

    @kernel
    def look(self, fields: Vectors, time: float) -> None:
        """At a time level, before the next step is chosen. Collective."""

    @kernel
    def jumps(self, time: float) -> tuple[float, float]:
        """The last time that it has changed the forcing at, and the next to land on."""
        return -math.inf, math.inf

    @kernel
    def rejects(self, old: Vectors, new: Vectors, start: float, end: float) -> bool:
        """Whether this step has passed a time to land on, which it now knows. Collective."""
        return False
