"""The columns of the balance that say where things are: in each phase, pore system and pond."""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Floats, IndexRows, Vectors
from surfsnes.case.ledger import PLACES
from surfsnes.case.pores import SYSTEMS
from surfsnes.compiled import Record, inlined, kernel, summed, weighted_sum
from surfsnes.discretization.team import Team
from surfsnes.physics.local_state import NO_LOCAL_STATE, LocalState
from surfsnes.physics.solute.phase import Bulk
from surfsnes.physics.state import State


class Parts(Record):
    team: Team
    volume: Floats  # Of the rank's own stores.
    # The ponds and the snow packs.
    ponds: Sequence[LocalState]
    bulks: Sequence[Bulk]
    # For each solute, whether it has each of PLACES.
    has_place: IndexRows
    # What each pond holds, and then each solute in each of PLACES; and the ponds' at the start.
    held: Floats
    initial: Floats
    # For each second pore system, its volume in each store; the water there, and its sum.
    systems: Vectors
    water: Floats
    in_systems: Floats

    def __init__(self, state: State) -> None:
        """The solutes' `bulk` must be that of the initial state."""
        grid, storages = state.model.grid, [t.storage for t in state.transport.values()]
        self.team, self.volume = state.team, grid.stores.volume[: grid.own_stores]
        names, ledger = state.model.names, state.model.case.ledger
        kinds = [(name, "pond") for name in ledger.ponds] + [
            own for own in ledger.covers if own[1] == "snow"
        ]
        above = [(field, *own) for field in range(1 + len(storages)) for own in kinds]
        self.pond_places = [(field, name) for field, name, _ in above]
        self.columns = [
            f"{['water', *names[1:]][field]}.{name}.{kind}" for field, name, kind in above
        ]
        present = {local.name: local for local in state.local_states}
        self.ponds = [
            present.get(column.removeprefix("water."), NO_LOCAL_STATE) for column in self.columns
        ]
        systems = [
            grid.system[: grid.own_stores] == 1 + SYSTEMS.index(own) for own in ledger.systems
        ]
        self.systems = np.reshape(
            [self.volume * own for own in systems], (len(systems), len(self.volume))
        )
        self.water, self.in_systems = state.water.content.values, np.zeros(len(systems))
        self.bulks = [storage.bulk for storage in storages]
        self.has_place = np.zeros((len(storages), len(PLACES)), np.int32)
        for name, row in zip(names[1:], self.has_place, strict=False):
            row[:] = [(name, place) in ledger.places for place in PLACES]
            phases = ["liquid", *(PLACES[place] for place in np.flatnonzero(row))]
            self.columns += [f"{name}.storage.{phase}" for phase in phases]
        self.columns += [f"water.storage.{system}" for system in ledger.systems]
        self.held = np.zeros(len(self.ponds) + self.has_place.size)
        self.update()
        self.initial = self.held[: len(self.ponds)].copy()

    @kernel
    def update(self) -> None:
        """From the evaluated state. Collective."""
        for k, pond in enumerate(self.ponds):
            self.held[k] = weighted_sum(pond.area, pond.values)
        for k, bulk in enumerate(self.bulks):
            for place, has_place in enumerate(self.has_place[k]):
                amount = (
                    weighted_sum(self.volume, bulk.held[place])
                    if has_place * bulk.held.shape[1]
                    else 0.0
                )
                self.held[len(self.ponds) + k * len(bulk.held) + place] = amount
        if len(self.held):
            self.team.add_up(self.held)
        for k, volume in enumerate(self.systems):
            self.in_systems[k] = self.team.total(weighted_sum(volume, self.water))

    @inlined
    def fill_row(self, totals: Vectors, out: Floats) -> None:
        """The last column of `totals` has what each field stores in all."""
        column, count = len(self.ponds), self.has_place.shape[1]
        for k in range(column):
            out[k] = self.held[k] - self.initial[k]
        for k, bulk in enumerate(self.bulks):
            held = self.held[len(self.ponds) + k * count :][:count]
            out[column] = totals[bulk.field, -1] - summed(held)
            column += 1
            for place in range(count):
                if self.has_place[k, place]:
                    out[column] = held[place]
                    column += 1
        for k, amount in enumerate(self.in_systems):
            out[column + k] = amount
