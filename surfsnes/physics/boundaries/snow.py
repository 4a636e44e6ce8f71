"""A snow pack, in depth of water. With the precipitation P, the air's T and the evaporation E:

    snowfall = P clip((2 − T)/4, 0, 1),    d(pack)/dt = snowfall − melt max(T, 0) − E

The soil gets the rest of P, and the melt. Once the pack is gone, it gets all of P and E. Solutes
are well mixed in the pack, and stay behind as it evaporates.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surfsnes.arrays import Floats, IndexRows, Indices, Vectors, indices
from surfsnes.case.case import Case
from surfsnes.compiled import inlined, kernel
from surfsnes.discretization.grid import Grid
from surfsnes.physics.boundaries.cover import EVAPORATION, Cover
from surfsnes.physics.boundaries.prescribed import Prescribed
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.local_state import LocalState

# A pack that keeps less than this share of a step's water leaves its solute on the soil.
VANISHING = 1e-3


class SnowPack(Cover):
    store: Indices
    melt: float
    # At each of its contacts.
    temperature: Floats
    sublimation: Floats
    # Per plan area: the water, and then each solute.
    packs: Sequence[LocalState]
    # The forcing's, for each field and contact.
    supply: Vectors
    concentration: Vectors
    brings: IndexRows

    def __init__(self, forcing: Any, name: str, case: Case, grid: Grid) -> None:
        contacts, keys = forcing.contacts, case.skies()[name].snow
        assert keys
        is_mine = contacts.owner[HEAD] == forcing.names.index(name)
        super().__init__(forcing, members := np.flatnonzero(is_mine & (contacts.plan > 0)))
        self.store, self.melt = contacts.store, keys.melt
        self.supply, self.concentration = forcing.supply, forcing.concentration
        self.brings = indices((forcing.advects > 0) & (forcing.has_zero_gradient == 0))
        self.temperature, self.sublimation = np.zeros((2, len(members)))
        places = grid.places(contacts.node[members], contacts.cell[members])
        self.prescribed = Prescribed(keys.temperature, places, self.temperature, 1.0, None)
        area = np.bincount(self.store[members], self.plan[members], len(grid.stores.node)) + 0.0
        labels = enumerate(["", *(f"{solute}." for solute in case.solute)])
        self.packs = self.local_states = tuple(
            LocalState(f"{label}{name}.snow", 0 * area, scale=1.0, beside=(field, area))
            for field, label in labels
        )

    @kernel
    def apply(self, time: float, rate: float) -> None:
        if rate == 0:
            return
        water = self.packs[HEAD]
        for pack in self.packs:
            for i in self.members:
                pack.values[self.store[i]] = 0.0
        for k, i in enumerate(self.members):
            store, falling, plan = self.store[i], self.rain[i], self.plan[i]
            # All of these are rates, over the stage.
            snowfall = falling * min(max((2 - self.temperature[k]) / 4, 0.0), 1.0)
            melt, old = (
                plan * self.melt * max(self.temperature[k], 0.0),
                rate * plan * water.start[store],
            )
            drying = self.evaporation[i] if old + snowfall > 0 else 0.0
            loss = melt + drying - snowfall
            lasts = 1.0 if loss <= old else old / loss
            self.sublimation[k] = lasts * drying
            self.evaporation[i] -= self.sublimation[k]
            self.rain[i] += lasts * (melt - snowfall)
            left = max(old - loss, 0.0)
            water.values[store] += left / (rate * water.area[store])
            crust = max(VANISHING * (old + falling) - left - self.rain[i], 0.0)
            for field in range(1, len(self.packs) if old + snowfall > 0 else 0):
                self._mix(field, i, rate, falling, left, crust)

    @inlined
    def _mix(
        self, field: int, i: int, rate: float, falling: float, left: float, crust: float
    ) -> None:
        pack, store = self.packs[field], self.store[i]
        if self.brings[field, i]:
            mass = rate * self.plan[i] * pack.start[store] + falling * self.concentration[field, i]
            self.concentration[field, i] = mixed = mass / (left + self.rain[i] + crust)
            self.supply[field, i] += mixed * crust
            pack.values[store] += mixed * left / (rate * pack.area[store])

    @kernel
    def book(self, rates: Vectors) -> None:
        for k, i in enumerate(self.members):
            rates[EVAPORATION, self.account[i]] += self.sublimation[k]
