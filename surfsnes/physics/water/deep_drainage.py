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

    @classmethod
    def all_of(cls, model: Model, offered: Quantity) -> list[Term]:
        found: list[Term] = []
        contacts = model.forcing.contacts
        for index, exchange in enumerate(model.case.exchanges().values()):
            if isinstance(keys := exchange.water, conditions.DeepDrainage):
                own = indices(np.flatnonzero(contacts.owner[HEAD] == index))
                where = {"members": own, "node": contacts.node[own], "offered": offered}
                most = keys.rate * contacts.size[own]
                found.append(cls(**where, most=most, head=keys.head, decay=keys.decay))
        return found

    @kernel
    def update(self, equation: Equation) -> None:
        for i, contact in enumerate(self.members):
            depth = abs(self.head - equation.unknown(HEAD, self.node[i]))
            self.offered.add(contact, -equation.steadied(self.most[i] * exp(-self.decay * depth)))
