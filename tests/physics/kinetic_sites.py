"""Linear kinetic sorption, ds/dt = α (K c − s), as a process with local state would be written."""

import numpy as np

from surfsnes.physics.local_state import LocalState
from surfsnes.physics.solute import storage
from surfsnes.physics.solute.phase import Phase
from tests.support import SAND, box, flux, inflow

RATE = 2.0
# Two soils, so that the nodes between them have a store of each, with different values.
SECTION = {
    "mesh": box(5, 6),
    "soil": {
        "a": SAND | {"where": "z + x > 1", "bulk_density": 0.5},
        "b": SAND | {"bulk_density": "0.1 + 0.1 * (x > 0.4)"},
    },
    "solute": {"c": {"D": 0.01}},
    "initial": {"head": "-z"},
    "boundary": {"rain": {"on": "top", "water": flux(0.03), "solute": {"c": inflow(1)}}},
    "time": {"end": 0.5, "tolerance": 0.1},
    "output": {"fields": False},
}


class KineticSites(Phase):
    """The soil's bulk density serves as K. The sites start empty."""

    is_linear = True

    def __init__(self, model):
        material = model.grid.stores.material
        self.partition = model.materials.table(lambda soil: soil.bulk_density)[material]
        self.sorbed = LocalState("sorbed", np.zeros(len(material)), is_amount=True)
        self.local_states = (self.sorbed,)

    @classmethod
    def of(cls, model, field, solute):
        return cls(model)

    def add_to(self, bulk, rate):
        share = RATE / (rate + RATE)
        self.sorbed.values[:] = (1 - share) * self.sorbed.start + share * self.partition * bulk.c
        bulk.amount += self.sorbed.values
        for slopes in (bulk.slope, bulk.steepest):
            slopes += rate * share * self.partition


def add_kinetic_sites(monkeypatch):
    monkeypatch.setattr(storage, "PHASES", [*storage.PHASES, KineticSites])
