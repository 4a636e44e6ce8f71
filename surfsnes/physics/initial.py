"""The initial heads from a water content, and concentrations from a total per mass of soil.

Where a value jumps or bends inside a cell, the nodes around hold just what it gives that cell.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from surfsnes.arrays import Array, Floats, filled
from surfsnes.case.values import Value
from surfsnes.discretization.cut_cells import cut_cells
from surfsnes.errors import CaseError, point_text
from surfsnes.parallel import anywhere, together
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.model import Model
from surfsnes.physics.quantity import Quantity
from surfsnes.physics.soil.model import SATURATION
from surfsnes.physics.solute.storage import SoluteStorage
from surfsnes.physics.water.content import SoilWater

# Solutes that act on the water or on each other are solved for in turns.
MOST_ROUNDS = 200


def complete_initial_fields(model: Model) -> None:
    initial = model.case.initial
    if initial.theta or initial.total or any(c.may_break for c in initial.solute.values()):
        model.start_from(_Inversion(model).fields())


def _bisected(exceeds: Callable[[Floats], Array], low: Floats, high: Floats) -> Floats:
    """Where the condition begins to hold, at each node."""
    for _ in range(62):
        middle = np.sqrt(low) * np.sqrt(high)
        is_above = exceeds(middle)
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return high


def _two_values(mean: Floats, squares: Floats, cubes: Floats) -> list[tuple[Floats, Floats]]:
    """The weights and values of a pair that has these moments. It is exact for one jump."""
    spread = np.sqrt(np.maximum(squares - mean**2, 0))
    spread *= spread > 1e-4 * mean
    skew = np.where(spread > 0, (cubes - 3 * mean * spread**2 - mean**3) / (2 * spread**3), 0)
    root = np.sqrt(1 + skew**2)
    return [
        ((root - side * skew) / (2 * root), np.maximum(mean + spread * (skew + side * root), 0))
        for side in (-1, 1)
    ]


class _Inversion:
    """A node between soils gets the value at which it holds what its stores are given in all."""

    def __init__(self, model: Model) -> None:
        self._model, self._grid, self._initial = model, model.grid, model.case.initial
        self._fields = model.initial_fields.copy()
        self._water = SoilWater(model, self._fields)
        self._scaled_head: Floats | None = None

    def fields(self) -> Array:
        model, fields = self._model, self._fields
        if self._initial.theta:
            self._scaled_head = self._heads_with(self._initial.theta)
        density = model.hydraulics.parameter(lambda soil: soil.bulk_density or 0.0)
        totals = {
            model.names.index(name): self._means(density * self._in_stores(value))
            for name, value in self._initial.total.items()
        }
        storages = {f: SoluteStorage(model, f, self._water, {}) for f in totals}
        solved: dict[int, Array] = dict.fromkeys(totals, np.array(True))
        for name, value in self._initial.solute.items():
            if value.may_break and (found := self._amounts_of(value, f := model.names.index(name))):
                storages[f], totals[f], solved[f] = found
        for _ in range(MOST_ROUNDS):
            before = fields[1:].copy()
            for field, total in totals.items():
                holds = partial(self._holds_more, storages[field], field, total)
                c = _bisected(holds, total * 1e-40 + 1e-300, total * 1e12 + 1e-300)
                fields[field] = np.where(solved[field], c * (total > 0), before[field - 1])
            has_moved = not np.allclose(before, fields[1:], rtol=1e-12, atol=0)
            if len(totals) < 2 or not anywhere(model.comm, has_moved):
                break
        self._update_water()
        for values in fields:
            self._grid.nodes.update_ghosts(values)
        return fields

    def _amounts_of(self, value: Value, field: int) -> tuple[SoluteStorage, Floats, Array] | None:
        """Give the field its mean concentrations. Where those do not hold the mass, as under an
        isotherm that bends, this returns the amounts that they must hold instead, and the nodes."""
        model, grid, c = self._model, self._grid, self._fields[field]
        nodal = grid.in_stores(c).copy()
        with together(model.comm):
            cut = cut_cells(grid, value)
            inside = cut.at(grid, value, model.case.time.start) if cut else nodal[:0]
        if not anywhere(model.comm, cut):
            return None
        is_cut, moments = np.zeros(len(nodal), bool), np.array([nodal**k for k in (1, 2, 3)])
        if cut:
            is_cut = cut.weights.getnnz(axis=1) > 0
            for k, moment in enumerate(moments, start=1):
                sums = cut.whole * moment + cut.weights @ inside**k
                moment[is_cut] = sums[is_cut] / grid.stores.volume[is_cut]
        touched = np.bincount(grid.stores.node, is_cut) > 0
        c[touched] = self._means(moments[0])[touched]
        storage = SoluteStorage(model, field, self._water, {})
        if storage.is_linear and not anywhere(model.comm, not grid.one_store_each):
            return None
        self._update_water()
        amounts = np.zeros(len(nodal))
        for weight, concentration in _two_values(*moments):
            storage.settle(concentration)
            amounts += weight * storage.bulk.amount.values
        return storage, self._means(amounts), touched

    def _update_water(self) -> None:
        if self._scaled_head is not None:
            tension = Quantity(self._grid.nodes.count)
            self._model.surfactants.fill_tension(self._fields, HEAD, tension)
            self._fields[HEAD] = tension.values * self._scaled_head
        self._water.update()

    def _holds_more(self, storage: SoluteStorage, field: int, total: Floats, c: Floats) -> Array:
        self._fields[field] = c
        self._update_water()
        storage.bulk.floor = 1e-300
        storage.settle(c)
        return self._means(storage.bulk.amount.values) >= total

    def _heads_with(self, value: Value) -> Floats:
        soil, grid = self._model.hydraulics, self._grid
        theta = self._in_stores(value)
        low, high = filled(soil.theta_r, soil.size), filled(soil.theta_s, soil.size)
        with together(self._model.comm):
            for store in np.flatnonzero((theta <= low) | (theta > high * (1 + 1e-12)))[:1]:
                raise CaseError(
                    f"initial.theta: must exceed theta_r = {low[store]:g} and be at most theta_s = "
                    f"{high[store]:g}, but is {theta[store]:g} at "
                    f"{point_text(grid.middles[grid.stores.node[store]])}"
                )
        water, wanted = self._water, self._means(theta - low)

        def is_drier(suction: Floats) -> Array:
            water.scaled_head.values[:] = -grid.in_stores(suction)
            water.read_curves()
            return self._means(soil.span * water.curves[SATURATION]) <= wanted

        length = self._means(filled(soil.shape.length, soil.size))
        suction = _bisected(is_drier, 1e-15 * length, 1e30 * length)
        return np.where(wanted < self._means(high - low) * (1 - 1e-12), -suction, 0.0)

    def _means(self, in_stores: Floats) -> Floats:
        return self._grid.node_means(in_stores).copy()

    def _in_stores(self, value: Value) -> Floats:
        """Each store takes it just inside its own soil, since it may jump at the node."""
        grid, materials = self._grid, self._model.materials
        node, result = grid.stores.node, np.empty(len(grid.stores.node))
        points = grid.middles[node]
        if not grid.one_store_each:
            inward = (grid.portions.T @ grid.mesh.centres) / grid.stores.volume[:, None] - points
            points = points + 1e-6 * inward * (np.bincount(node)[node] > 1)[:, None]
        with together(self._model.comm):
            for index, name in enumerate(self._model.case.soil):
                own = np.flatnonzero(materials.material_soil[grid.stores.material] == index)
                places = grid.places(node[own])._replace(points=points[own])
                result[own] = (given := value.in_soil(name)).at(places)
                if given.may_break and (
                    cut := cut_cells(grid, given, materials.cell_soil == index)
                ):
                    own = np.flatnonzero(cut.weights.getnnz(axis=1))
                    amounts = cut.whole[own] * result[own] + cut.weights[own] @ cut.at(grid, given)
                    result[own] = amounts / grid.stores.volume[own]
        return result
