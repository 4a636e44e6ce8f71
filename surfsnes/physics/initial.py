"""The initial heads from a water content, and concentrations from a total per mass of soil.

Where a value jumps or bends inside a cell, the nodes around hold just what it gives that cell.
"""

import numpy as np

from surfsnes.arrays import Array, Floats, filled
from surfsnes.case.isotherms import Sites
from surfsnes.case.values import Profile, Scaled, Value
from surfsnes.discretization.cut_cells import MOST_KEPT, cut_cells
from surfsnes.errors import CaseError, point_text
from surfsnes.mesh.mesh import BATCH
from surfsnes.parallel import anywhere, together
from surfsnes.physics.inversion import Inversion, Total
from surfsnes.physics.model import Model


def complete_initial_fields(model: Model) -> None:
    case, initial = model.case, model.case.initial
    sites: list[Sites | None] = [
        case.isotherm(name, soil) for name in case.solute for soil in case.soil.values()
    ]
    sites += [solute.air_water for solute in case.solute.values()]
    is_aged = any(keys and keys.initial_slow is not None for keys in sites)
    may_break = any(c.may_break for c in initial.solute.values())
    if initial.theta or initial.total or may_break or is_aged:
        start = _Start(model)
        local = {**model.initial_local, **start.solve(start.totals())}
        model.start_from(start.fields, local)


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


class _Start(Inversion):
    def __init__(self, model: Model) -> None:
        super().__init__(model, model.initial_fields.copy())
        self._initial = model.case.initial
        if self._initial.theta and not self._initial.spin_up:
            self.scaled_head = self._heads_with(self._initial.theta)

    def means(self, in_stores: Floats) -> Floats:
        """Two pore systems start at one head and one concentration, so only their sum counts."""
        return self._grid.whole_means(in_stores).copy()

    def totals(self) -> dict[int, Total]:
        model, found = self._model, {}
        for name, value in self._initial.total.items():
            field, amounts = model.names.index(name), model.bulk_density * self._in_stores(value)
            slow = {own: share * amounts for own, share in self._shares(field).items()}
            found[field] = Total(self.means(amounts), slow)
        for name, value in self._initial.solute.items():
            field = model.names.index(name)
            broken = self._amounts_of(value, field) if value.may_break else None
            if broken or self._shares(field):
                found[field] = self._aged(field, broken)
        return found

    def _shares(self, field: int) -> dict[str, Floats]:
        phases = self.storage(field).phases
        return {name: share for phase in phases for name, share in phase.initial_shares.items()}

    def _aged(self, field: int, broken: tuple[Floats, Array] | None) -> Total:
        """Of a given concentration, whose slow sites may have their share of the total."""
        shares, c = self._shares(field), self.fields[field].copy()
        self.update_water()
        rest = self.amounts(field, {name: 0 * share for name, share in shares.items()}, c)
        settled = self.amounts(field, {}, c)
        amounts, nodes = broken or (settled, True)
        if shares:
            left = 1 - sum(np.nan_to_num(share) for share in shares.values())
            if anywhere(self._model.comm, np.min(left, initial=1) <= 0):
                key = f"initial.solute.{self._model.names[field]}"
                raise CaseError(f"{key}: needs an initial_slow below 1; or give initial.total")
            amounts = amounts * rest / np.maximum(settled, 1e-300) / left
        return Total(
            self.means(amounts), {n: share * amounts for n, share in shares.items()}, nodes
        )

    def _amounts_of(self, value: Value, field: int) -> tuple[Floats, Array] | None:
        """Give the field its mean concentrations. Where those do not hold the mass, as under an
        isotherm that bends, this returns what the stores must hold instead, and the nodes."""
        model, grid, c = self._model, self._grid, self.fields[field]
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
        moments = moments[:, grid.own_store]
        touched = (np.bincount(grid.stores.node, is_cut) > 0)[grid.own_node]
        c[touched] = grid.node_means(moments[0])[grid.own_node][touched]
        storage = self.storage(field)
        if storage.is_linear and not anywhere(model.comm, not grid.one_store_each):
            return None
        self.update_water()
        amounts = np.zeros(len(nodal))
        for weight, concentration in _two_values(*moments):
            storage.settle(concentration)
            amounts += weight * storage.bulk.amount.values
        return amounts, touched

    def _heads_with(self, value: Value) -> Floats:
        soil, grid = self._model.hydraulics, self._grid
        theta = self._in_stores(value)
        low, high = (grid.whole(filled(own, soil.size)) for own in (soil.theta_r, soil.theta_s))
        with together(self._model.comm):
            for store in np.flatnonzero((theta <= low) | (theta > high * (1 + 1e-12)))[:1]:
                raise CaseError(
                    f"initial.theta: must exceed theta_r = {low[store]:g} and be at most theta_s = "
                    f"{high[store]:g}, but is {theta[store]:g} at "
                    f"{point_text(grid.middles[grid.stores.node[store]])}"
                )
        suction = self.suctions_holding(wanted := self.means((theta - low) * grid.is_own))
        return np.where(
            wanted < self.means((high - low) * grid.is_own) * (1 - 1e-12), -suction, 0.0
        )

    def _in_stores(self, value: Value) -> Floats:
        """The runs of a batch share what a laboratory's core gives."""
        if isinstance(value, Scaled):
            return value.factor * self._in_stores(value.value)
        if not isinstance(value, Profile) or len(self._grid.mesh.cells) > BATCH:
            return self._integrated(value)
        soils = self._model.materials.cell_soil.tobytes()
        key = value.axis, value.coordinates, list(value.values), soils
        return self._grid.remembered("core", key, lambda: self._integrated(value), MOST_KEPT)

    def _integrated(self, value: Value) -> Floats:
        """Each store takes it just inside its own soil, since it may jump at the node."""
        grid, materials = self._grid, self._model.materials
        node, result = grid.stores.node, np.zeros(len(grid.stores.node))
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
        return result[grid.own_store]
