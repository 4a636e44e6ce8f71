"""At the surface, the macropores take what the matrix cannot at ψ = 0, and share a pond with it.

The overflow is G (ψ⁺ − ψ₂⁺), with so large a G that the matrix builds up next to no pressure.
"""

import numpy as np

from surfsnes.arrays import Floats, Indices, indices
from surfsnes.compiled import inlined, kernel
from surfsnes.compiled.duals import Dual, frozen, slope
from surfsnes.discretization.assembly import add_entry
from surfsnes.physics.equation import Derivative, Equation, Term
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.water.boundaries import Offering
from surfsnes.physics.water.darcy import DarcyFlux

# G over the conductance of the two nodes.
OPENNESS = 100.0


class Overflow(Term):
    """It passes on some of what is offered at the matrix's contact to its twin's."""

    offering: Offering
    # The two contacts, and G.
    own: Indices
    twin: Indices
    conductance: Floats

    def __init__(self, model: Model, offering: Offering, darcy: DarcyFlux) -> None:
        contacts, self.offering = model.forcing.contacts, offering
        self.own = indices(np.flatnonzero(contacts.overflows_to >= 0))
        self.twin = indices(contacts.overflows_to[self.own])
        a, b = contacts.node[self.own], contacts.node[self.twin]
        shared = np.bincount(a)[a] if len(a) else 1
        self.conductance = OPENNESS * (darcy.conductance[a] + darcy.conductance[b]) / shared
        offering.passed, offering.brinks = np.zeros(len(contacts.node)), np.append(a, b)

    @inlined
    def _pressures(self, k: int, equation: Equation) -> tuple[Dual, Dual]:
        """Each times G. At 0, the matrix counts as overflowing and the macropores as free."""
        node, factor = self.offering.forcing.contacts.node, self.conductance[k]
        own, twin = (
            equation.unknown(HEAD, node[self.own[k]]),
            equation.unknown(HEAD, node[self.twin[k]]),
        )
        return factor * max(own, 0.0), factor * max(0.0, twin)

    @kernel
    def update(self, equation: Equation) -> None:
        for k in range(len(self.own)):
            own, twin = self._pressures(k, equation)
            self.offering.offered.add(self.own[k], frozen(twin) - own)
            self.offering.offered.add(self.twin[k], frozen(own) - twin)
            self.offering.passed[self.twin[k]] = frozen(own - twin)

    @kernel
    def add_slopes(self, to: Derivative) -> None:
        self.add_crosswise(to, self.conductance[:0])

    @kernel
    def add_crosswise(self, to: Derivative, factors: Floats) -> None:
        """The slope of each offer by the other node, times its contact's factor if there is any."""
        node = self.offering.forcing.contacts.node
        for k in range(len(self.own) if to.column == HEAD else 0):
            pressures = self._pressures(k, to.equation)
            for i, other, pressure in (
                (self.own[k], self.twin[k], pressures[1]),
                (self.twin[k], self.own[k], pressures[0]),
            ):
                factor = factors[i] if len(factors) else 1.0
                add_entry(to.block, node[i], node[other], -factor * slope(pressure))
