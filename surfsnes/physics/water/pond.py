"""A pond on an atmospheric boundary. Its depth p is the surface's head where that is positive:

dp/dt = rain − evaporation − infiltration − runoff
"""

import numpy as np

from surfsnes.arrays import Floats, Indices
from surfsnes.compiled import inlined, kernel
from surfsnes.compiled.duals import Dual, frozen
from surfsnes.physics.boundaries.contacts import Contacts
from surfsnes.physics.equation import Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.local_state import LocalState
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity


class Pond(Term):
    offered: Quantity
    contacts: Contacts
    # The contacts that it lies on.
    members: Indices
    depth: LocalState

    def __init__(self, name: str, model: Model, head: Floats, offered: Quantity) -> None:
        self.name, self.contacts, self.offered = name, model.forcing.contacts, offered
        self.members = members = model.forcing.ponds[name]
        stores, count = self.contacts.store[members], model.hydraulics.size
        # Its plan area in each store.
        area = np.bincount(stores, self.contacts.ponded[members], count).astype(float)
        depth = np.maximum(model.grid.in_stores(head), 0.0) * (area > 0)
        self.depth = LocalState(
            f"{name}.pond", depth, scale=model.scales[HEAD], beside=(HEAD, area)
        )
        self.local_states = (self.depth,)

    @inlined
    def depth_at(self, equation: Equation, contact: int) -> Dual:
        return max(equation.unknown(HEAD, self.contacts.node[contact]), 0.0)

    @kernel
    def update(self, equation: Equation) -> None:
        for i in self.members:
            store, depth = self.contacts.store[i], self.depth_at(equation, i)
            self.depth.values[store] = frozen(depth)
            capacity = equation.stage.rate * self.contacts.ponded[i]
            self.offered.add(i, capacity * (self.depth.start[store] - depth))
