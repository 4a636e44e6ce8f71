"""Each node without volume or fixed value is tied to its cell, so that it has a value when nothing
moves. Such a node stores nothing, so this changes no flux into the cell."""

import numpy as np

from surfsnes.arrays import Floats, Indices, Integers
from surfsnes.compiled import Record, inlined
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.equation import Equation
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model


class Ties(Record):
    forcing: Forcing
    # Their connections, whose ends are the cell and the face, and what is added to their G.
    link: Indices
    cell: Indices
    face: Indices
    volume: Floats
    conductance: Floats
    # For each contact, the tie at its node, or −1.
    of_contact: Integers
    # Controlled steps must tend to one answer as they shrink, so their tie may not go with 1/Δt.
    are_loose: bool
    slowest: float

    def __init__(self, model: Model, field: int) -> None:
        grid, links, outer = model.grid, model.grid.connections, model.grid.boundary_connections
        self.forcing = model.forcing
        self.link = outer[~np.isin(links.b[outer], model.forcing.fixed[field].node)]
        self.cell, self.face = links.a[self.link], links.b[self.link]
        self.volume, self.conductance = grid.reference_volume[self.face], np.zeros(len(self.link))
        of_node = np.full(grid.nodes.count, -1, np.int32)
        of_node[self.face] = np.arange(len(self.face))
        self.of_contact = of_node[model.forcing.contacts.node]
        self.are_loose, self.slowest = model.case.time.step is None, 1 / model.case.time.duration

    @inlined
    def tighten(self, rate: float) -> None:
        for i, volume in enumerate(self.volume):
            self.conductance[i] = 1e-2 * rate * volume
        for contact in range(len(self.of_contact) if len(self.link) else 0):
            if self.of_contact[contact] >= 0:
                drying = max(self.forcing.evaporation[contact], 0.0)
                self.conductance[self.of_contact[contact]] += drying

    @inlined
    def add_to(self, conductance: Floats, equation: Equation) -> None:
        made = equation.evaluation
        for i, face in enumerate(self.face):
            conductance[self.link[i]] += self.conductance[i]
            # Unbalanced water at a face would outweigh a loose tie, and leave its c undetermined.
            if self.are_loose and face < equation.owned and not made.held[HEAD, face]:
                conductance[self.link[i]] += abs(made.residual[HEAD, face])
