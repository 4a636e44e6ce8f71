"""A pond on an atmospheric boundary. Its depth p is the surface's head where that is positive:

dp/dt = rain − evaporation − infiltration − runoff
"""

import numpy as np

from surfsnes.arrays import Floats, Indices
from surfsnes.compiled.kernels import kernel
from surfsnes.compiled.records import Record
from surfsnes.discretization.assembly import Block, add_diagonal
from surfsnes.physics.boundaries.contacts import Contacts
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.terms import HEAD


class Pond(Record):
    contacts: Contacts
    # The contacts that it lies on.
    members: Indices
    head: Floats
    depth: LocalState

    def __init__(self, name: str, model: Model, head: Floats) -> None:
        self.name, self.contacts, self.head = name, model.forcing.contacts, head
        self.members = members = model.forcing.ponds[name]
        stores, count = self.contacts.store[members], model.hydraulics.size
        # Its plan area in each store.
        self.area = np.bincount(stores, self.contacts.plan[members], count).astype(float)
        depth = np.maximum(model.grid.in_stores(head), 0.0) * (self.area > 0)
        self.depth = LocalState(
            f"{name}.pond", depth, scale=model.scales[HEAD], beside=(HEAD, self.area)
        )

    def fill(self, rate: float, filling: Floats) -> None:
        """Set how fast it gains water at each of its contacts."""
        _fill(self, rate, filling)

    def add_slopes(self, block: Block, rate: float) -> None:
        _add_slopes(self, block, rate)

    def is_wet(self) -> bool:
        return bool((self.head[self.contacts.node[self.members]] >= 0).any())


@kernel
def _fill(pond: Pond, rate: float, filling: Floats) -> None:
    contacts, depth = pond.contacts, pond.depth
    for i in pond.members:
        store = contacts.store[i]
        depth.values[store] = max(pond.head[contacts.node[i]], 0.0)
        filling[i] = rate * contacts.plan[i] * (depth.values[store] - depth.start[store])


@kernel
def _add_slopes(pond: Pond, block: Block, rate: float) -> None:
    for i in pond.members:
        if pond.head[pond.contacts.node[i]] >= 0:
            add_diagonal(block, pond.contacts.node[i], rate * pond.contacts.plan[i])
