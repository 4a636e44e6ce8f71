"""Tile drains (Hooghoudt 1940), for a water table that stands m above them.

    q = m / (L²/(8 K_below d + 4 K m) + resistance)

L is their spacing, and d the equivalent depth of the soil below them.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, indices
from surfsnes.case.conditions import Drains
from surfsnes.compiled import kernel
from surfsnes.physics.equation import Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity


class TileDrains(Term):
    offered: Quantity
    # Its contacts, with their nodes, their areas, and the head at which they begin to drain.
    members: Indices
    node: Indices
    area: Floats
    level: Floats
    # 8 K_below d/L², and 4 K/L².
    below: float
    above: float
    resistance: float

    def __init__(self, model: Model, index: int, keys: Drains, offered: Quantity) -> None:
        contacts, self.offered, self.resistance = model.forcing.contacts, offered, keys.resistance
        self.members = indices(np.flatnonzero(contacts.owner[HEAD] == index))
        self.node, self.area = contacts.node[self.members], contacts.size[self.members]
        height = keys.height - model.grid.nodes.points[self.node, -1]
        self.level = height * model.case.mesh.gravity_share
        self.below = 8 * (keys.K_below or keys.K) * keys.equivalent_depth / keys.spacing**2
        self.above = 4 * keys.K / keys.spacing**2

    @kernel
    def update(self, equation: Equation) -> None:
        for i, contact in enumerate(self.members):
            rise = max(equation.unknown(HEAD, self.node[i]) - self.level[i], 0.0)
            ease = self.below + self.above * rise
            self.offered.add(contact, -self.area[i] * rise * ease / (1 + self.resistance * ease))
