"""What the soil holds as an event happens, and the fields that hold it afterwards."""

from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Floats, Vectors, filled
from surfsnes.discretization.grid import Grid
from surfsnes.parallel import fetch
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.inversion import Inversion, Total
from surfsnes.physics.model import Model
from surfsnes.physics.solute.sites import Sites
from surfsnes.physics.state import State

# A soil that cannot be as dry as the last one was gets this share of its drainable water, at a
# suction of at most so many of its lengths.
DRIEST, LONGEST = 1e-6, 1e4


class Contents(NamedTuple):
    grid: Grid
    fields: Vectors
    scaled_head: Floats
    # Per volume in each store: of each field, and each local state by its name.
    amounts: Vectors
    local: dict[str, Floats]
    # At each node, per area.
    ponds: dict[str, Floats]
    extremes: Vectors

    @classmethod
    def of(cls, state: State) -> "Contents":
        """Between steps."""
        state.amounts()
        grid, head, tension = state.model.grid, state.fields[HEAD], state.water.tension.values
        amounts = [state.water.content, *(own.amount for own in state.transport.values())]
        local, ponds = {}, {}
        for own in state.local_states:
            if own.beside >= 0:
                held, area = (np.bincount(grid.stores.node, w * own.area) for w in (own.start, 1))
                ponds[own.name] = held / np.maximum(area, 1e-300)
            else:
                local[own.name] = own.start.copy()
        return cls(
            grid,
            state.fields.copy(),
            np.minimum(head / tension, 0) + np.maximum(head, 0) if len(tension) else head.copy(),
            np.array([amount.values for amount in amounts]),
            local,
            ponds,
            state.model.extremes,
        )

    def _in_stores_of(self, grid: Grid, densities: Vectors) -> Vectors:
        """An event that moves the soils gives the nodes other stores. Collective."""
        if grid is self.grid or not grid.at_points or grid.has_twins:
            return densities.copy()
        old, new, count = self.grid.portions, grid.portions, len(grid.stores.node)
        amounts = [
            np.bincount(new.indices, old.data * own[old.indices], count) for own in densities
        ]
        found = np.array(amounts) / np.bincount(new.indices, new.data, count)
        # A ghost lacks some of its cells, and must remember what its owner does.
        ids, is_own = grid.store_ids(), grid.stores.node < grid.nodes.owned
        found[:, ~is_own] = fetch(grid.nodes.comm, ids[is_own], found.T[is_own], ids[~is_own]).T
        return found

    def put_into(self, model: Model) -> Floats:
        """Start the model that follows the event. Returns the share of each node that it keeps."""
        grid = model.grid
        stays = 1 - model.dug.get(model.case.past[-1], np.zeros(len(grid.stores.node)))
        moved = self._in_stores_of(grid, np.array([*self.amounts, *self.local.values()]))
        water, *solutes = moved[: len(self.amounts)]
        local = dict(zip(self.local, moved[len(self.amounts) :], strict=True))
        model.initial_local = local
        inversion = Inversion(model, self.fields.copy())
        inversion.scaled_head = self.scaled_head
        inversion.scaled_head = _heads_holding(inversion, model, inversion.means(water))
        totals = {}
        for field, amounts in enumerate(solutes, start=1):
            storage = inversion.storage(field)
            # New slow sites start empty, and new immobile water at the flowing water's c.
            slow = {p.slow.name: 0 * stays for p in storage.phases if isinstance(p, Sites)}
            parts = [own.name for own in storage.local_states if own.part_of == field]
            given = {name: stays * (slow | local)[name] for name in parts if name in slow | local}
            totals[field] = Total(inversion.means(stays * amounts), given)
        local |= inversion.solve(totals)
        local |= {name: grid.in_stores(values) for name, values in self.ponds.items()}
        model.start_from(inversion.fields, local, self.extremes)
        return inversion.means(stays)


def _heads_holding(inversion: Inversion, model: Model, water: Floats) -> Floats:
    """The scaled heads at which the nodes hold this, or come as near to that as their soil can."""
    soil, old = model.hydraulics, inversion.scaled_head
    assert old is not None
    inversion.update_water()
    is_met = np.abs(inversion.means(inversion.water.content.values) - water) <= 1e-12
    if is_met.all():
        return old
    low, span, elasticity, length = (
        inversion.means(filled(own, soil.size))
        for own in (soil.theta_r, soil.span, soil.specific_storage, soil.shape.length)
    )
    drainable = np.maximum(water - low, DRIEST * span)
    suction = inversion.suctions_holding(drainable, np.maximum(LONGEST, -old / length))
    pressure = np.where(elasticity > 0, (drainable - span) / elasticity, old).clip(0)
    return np.where(is_met, old, np.where(drainable < span * (1 - 1e-12), -suction, pressure))
