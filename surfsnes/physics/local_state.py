"""Values in each store that have a memory but no unknown: kinetic sites, reversal points, ponds."""

import numpy as np

from surfsnes.arrays import ABSENT, Floats
from surfsnes.compiled import Record


class LocalState(Record):
    """A process solves for `values` from `start` and the iterate, one store at a time.

    Their slopes become part of its own, so they never enter the matrix. The simulation does the
    rest: it sets `start` before each attempt, keeps `values` from an accepted step only, and puts
    them into checkpoints. In a step of no length (dt = 0), `values` must stay at `start`.
    """

    start: Floats
    values: Floats
    # See __init__. Where they do not apply, they are 0, −1, −1 and absent.
    scale: float
    part_of: int
    beside: int
    area: Floats

    def __init__(
        self,
        name: str,
        initial: Floats,
        *,
        scale: float = 0.0,
        part_of: int = -1,
        beside: tuple[int, Floats] = (-1, ABSENT),
    ) -> None:
        """With a `scale` it is an amount of about that size, which is never negative.

        An amount obeys d/dt = rate·(values − start), by the same formula in time as the fields.
        Anything else starts from its value at the last time level. `part_of` is the field whose
        storage includes it, per volume of soil. An amount that lies `beside` a field's storage
        names that field, and what it is per: its area in each store.
        """
        self.name, self.scale, self.part_of, (self.beside, self.area) = name, scale, part_of, beside
        self.start, self.values = np.array(initial, float), np.array(initial, float)


NO_LOCAL_STATE = LocalState("", ABSENT)
