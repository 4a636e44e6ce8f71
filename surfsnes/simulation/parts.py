"""The columns of the balance that say where things are: each solute's phases, and the ponds."""

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.parallel import total
from surfsnes.physics.solute.phase import PLACES
from surfsnes.physics.state import State


class Parts:
    def __init__(self, state: State) -> None:
        """The solutes' `bulk` must be that of the initial state."""
        self._comm, names = state.model.comm, state.model.names
        self._transports = list(state.transport.values())
        self._places = [
            [p for phase in t.storage.phases for p in phase.places] for t in self._transports
        ]
        self._ponds = [(pond.area, pond.depth) for pond in state.flow.ponds]
        self.columns = [f"water.{pond.name}.pond" for pond in state.flow.ponds]
        for transport in self._transports:
            self._ponds += [(pond.area, pond.mass) for pond in transport.ponds]
            self.columns += [pond.mass.name for pond in transport.ponds]
        for transport, places in zip(self._transports, self._places, strict=True):
            phases = ["liquid", *(PLACES[place] for place in places)]
            self.columns += [f"{names[transport.field]}.storage.{phase}" for phase in phases]
        self._initial = self._in_ponds()
        self.update()

    def _in_ponds(self) -> Floats:
        return total(self._comm, [area @ state.values for area, state in self._ponds])

    def update(self) -> None:
        """From the evaluated state. Collective."""
        self._gained = (self._in_ponds() - self._initial).tolist() if self._ponds else []
        self._held = [transport.bulk.held.tolist() for transport in self._transports]
        if self._held and self._comm.size > 1:
            self._held = total(self._comm, np.array(self._held)).tolist()

    def row(self, storage: Floats) -> list[float]:
        """Given what each field stores in all."""
        row = list(self._gained)
        for transport, held, places in zip(self._transports, self._held, self._places, strict=True):
            row += [float(storage[transport.field]) - sum(held), *(held[place] for place in places)]
        return row
