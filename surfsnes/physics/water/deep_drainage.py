"""Drainage to a regional aquifer, which falls off with the depth of the water table:

q = rate · exp(−decay · |head − ψ|)
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, indices
from surfsnes.case import conditions
from surfsnes.compiled import kernel
from surfsnes.compiled.duals import exp
from surfsnes.physics.equation import Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity


class DeepDrainage(Term):
    offered: Quantity
    # Its contacts, with their nodes and their outflow when the water table is at `head`.
    members: Indices
    node: Indices
    most: Floats
    head: float
    decay: float

    def __init__(
        self, model: Model, index: int, keys: conditions.DeepDrainage, offered: Quantity
    ) -> None:
        contacts, self.offered, self.head, self.decay = (
            model.forcing.contacts,
            offered,
            keys.head,
            keys.decay,
        )
        self.members = indices(np.flatnonzero(contacts.owner[HEAD] == index))
        self.node, self.most = contacts.node[self.members], keys.rate * contacts.size[self.members]

    @kernel
    def update(self, equation: Equation) -> None:
        for i, contact in enumerate(self.members):
            depth = abs(self.head - equation.unknown(HEAD, self.node[i]))
            self.offered.add(contact, -equation.steadied(self.most[i] * exp(-self.decay * depth)))
