"""The solute that the soil holds at the start, and what it would hold at a pore water's c."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surfsnes.arrays import Array, filled
from surfsnes.case.case import Case
from surfsnes.case.values import Profile, Scaled, Value
from surfsnes.output.nodal import bulk_densities, node_totals
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.inversion import Inversion, bisected
from surfsnes.physics.model import Model
from surfsnes.physics.selection import cell_places
from surfsnes.physics.soil.model import CONDUCTIVITY
from surfsnes.physics.solute.phase import AIR_WATER
from surfsnes.physics.state import State

# Of the soils that hold the highest total, so many are looked at.
MOST_SOILS = 8
# In 2-D and 3-D, the core's profile has the highest total in each of so many layers.
LAYERS = 100


def with_scaled_core(case: Case, scales: Mapping[str, float]) -> Case:
    """The other solutes are of no concern. Only events, which may name them, keep them in."""

    def scaled(values: dict[str, Value]) -> dict[str, Value]:
        return {n: Scaled(own.written, own, scales[n]) for n, own in values.items() if n in scales}

    update = {key: scaled(getattr(case.initial, key)) for key in ("solute", "total")}
    solutes = {name: own for name, own in case.solute.items() if name in scales or case.event}
    initial = case.initial.model_copy(update=update)
    return case.model_copy(update={"initial": initial, "solute": solutes})


def bends(model: Model) -> list[float | None]:
    """For each solute, by what share its isotherms bend up to its scale.

    None if something else keeps it from going with its core.
    """
    inversion, found = Inversion(model, model.initial_fields.copy()), list[float | None]()
    inversion.update_water()
    for field, solute in enumerate(model.case.solute.values(), start=1):
        is_capped = any(
            model.names[field] in {*roots.max_concentration, *roots.active}
            for roots in model.case.roots.values()
        )
        if (
            field in model.acting_fields
            or solute.reaction
            or any(keys.capacity for keys in solute.attachments.values())
            or is_capped
            or inversion.storage(field).reactants
        ):
            found.append(None)
            continue
        high, low = (
            inversion.amounts(field, {}, filled(c, model.grid.nodes.count)) / c
            for c in model.scales[field] * np.array([1, 1e-6])
        )
        found.append(float(np.abs(high / low - 1).max().round(12)))
    return found


def _node_totals(state: State) -> Array:
    state.amounts()
    return node_totals(state)


def highest_totals(state: State) -> dict[str, dict[str, Any]]:
    """By solute: its highest total, and the cells that have it, one for each soil."""
    model, found = state.model, {}
    grid, mesh, portions = model.grid, model.grid.mesh, model.grid.portions
    for name, at_nodes in zip(model.case.solute, _node_totals(state), strict=True):
        in_cells = portions @ grid.in_stores(at_nodes) / (portions @ np.ones(portions.shape[1]))
        highest = at_nodes[grid.soil_volume > 0].max()
        if given := model.case.initial.total.get(name):
            highest = _as_given(model, given, in_cells)
        # A solute that is yet to enter does so at the top.
        measure = in_cells if highest > 0 else mesh.centres[:, -1] - mesh.centres[:, -1].min()
        cells = np.flatnonzero(measure >= measure.max() * (1 - 1e-6))
        first = np.unique(grid.medium.material[cells], return_index=True)[1]
        found[name] = {"highest": float(highest), "cells": cells[first[:MOST_SOILS]].tolist()}
    return found


def _as_given(model: Model, given: Value, in_cells: Array) -> float:
    """Fill in the value at the cells' centres. Returns its highest, which no mesh has smeared."""
    mesh, highest = model.grid.mesh, 0.0
    for index, name in enumerate(model.case.soil):
        if len(cells := np.flatnonzero(model.materials.cell_soil == index)):
            in_cells[cells] = (own := given.in_soil(name)).at(cell_places(mesh, cells))
            highest = max(highest, in_cells[cells].max())
            if isinstance(own, Profile):
                highest = max(highest, own.highest_over(mesh.points[mesh.cells[cells].ravel()]))
    return highest


def totals_by_depth(state: State) -> list[list[float]]:
    """Rows of a depth and each solute's total."""
    grid, totals = state.model.grid, _node_totals(state)
    depth, totals = (
        state.model.case.ground.depth(grid.middles)[grid.soil_volume > 0],
        totals[:, grid.soil_volume > 0],
    )
    layer = np.arange(len(depth))
    if grid.mesh.dimension > 1:
        layer = np.round(LAYERS * depth / depth.max()).clip(0).astype(int)
    highest, counts = np.zeros((layer.max() + 1, len(totals))), np.bincount(layer)
    np.maximum.at(highest, layer, totals.T)
    rows = np.column_stack([np.bincount(layer, depth) / np.maximum(counts, 1), highest])[counts > 0]
    return rows[np.argsort(rows[:, 0])].tolist()


class SourceSoil:
    """The soil of a cell, as steady recharge leaves it under a unit gradient."""

    def __init__(self, model: Model, recharge: float) -> None:
        self._model, self._recharge, self._portions = model, recharge, model.grid.portions
        self._inversion = Inversion(model, 0 * model.initial_fields)
        self._heads: dict[int, float] = {}

    def levels(self, solute: str, c: float, cell: int) -> dict[str, float]:
        """The totals at which the pore water has c: without the interface, and with it."""
        model, inversion = self._model, self._inversion
        store, field = (
            self._portions.indices[self._portions.indptr[cell]],
            model.names.index(solute),
        )
        if cell not in self._heads:
            self._heads[cell] = self._head(cell, store)
        inversion.fields.fill(0.0)
        inversion.scaled_head = filled(self._heads[cell], model.grid.nodes.count)
        inversion.update_water()
        bulk = inversion.storage(field).bulk
        bulk.floor = min(bulk.floor, c / 2)
        amount = model.grid.whole(inversion.amounts(field, {}, filled(c, model.grid.nodes.count)))[
            store
        ]
        at_interface = (
            model.grid.whole(bulk.held[AIR_WATER : AIR_WATER + 2].sum(axis=0))[store]
            if bulk.held.size
            else 0.0
        )
        density = np.asarray(bulk_densities(model))[store]
        return {
            "partition": float((amount - at_interface) / density),
            "interface": float(amount / density),
            "theta": float(model.grid.whole(inversion.water.theta.values)[store]),
        }

    def _head(self, cell: int, store: int) -> float:
        """Where K is the recharge."""
        grid = self._model.grid
        saturated = grid.medium.tensors(np.array([cell]), grid.mesh.dimension)[0, -1, -1]

        def is_drier(suction: Array) -> Array:
            curves = self._inversion.curves_at(filled(suction[0], grid.nodes.count))
            return saturated * curves[CONDUCTIVITY, store : store + 1] <= self._recharge

        scale = self._model.scales[HEAD : HEAD + 1]
        return -float(bisected(is_drier, 1e-15 * scale, 1e15 * scale)[0])
