"""The soil in each cell. Cells that agree in every parameter but Ks are one material."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from operator import attrgetter

import numpy as np

from surfsnes.arrays import NO_VECTORS, Array, Floats, Numbers, filled, indices
from surfsnes.case.case import Case
from surfsnes.case.keys import Table
from surfsnes.case.pores import SYSTEMS
from surfsnes.case.soils import ModifiedVanGenuchten, Soil
from surfsnes.case.values import Constant, PerSoil, Value
from surfsnes.discretization.grid import Medium
from surfsnes.errors import CaseError, point_text
from surfsnes.mesh.mesh import Mesh, joined, row_numbers
from surfsnes.parallel import Comm, anywhere, together
from surfsnes.physics.selection import cell_places, pinned_facets, select_cells
from surfsnes.physics.soil.systems import second_soil

# A value of the case, or a way to take one from a soil.
Pick = Value | Callable[[Soil], Value | float]


class Materials:
    # A cell of each material.
    _samples: Array

    def __init__(self, case: Case, mesh: Mesh, comm: Comm) -> None:
        self._case, self._mesh = case, mesh
        self.soils: list[Soil] = list(case.soil.values())
        self._names = list(case.soil)
        self.cell_soil = _assign_soils(case, mesh, comm)
        with together(comm):
            cell_material = self._tell_apart()
            self.material_soil = self.cell_soil[self._samples]
            self._check_orders()
            self._check_connectivity()
            conductivity = self._conductivity()
        # For each material, its pore system's share of the volume and of the solid's sites.
        self.pore_share, self.solid_share = np.ones((2, self.count))
        self._own_count, twins = self.count, self._add_twins()
        lengths = [v for soil in self.soils for v in soil.dispersivity if case.solute]
        lengths += [s.thermal.dispersivity for s in self.soils if s.thermal and case.has_heat]
        spreads, transport = any(v.written != 0 for v in lengths), bool(case.carried)
        pinned = pinned_facets(case, mesh, comm)
        self.medium = Medium(cell_material, conductivity, transport, spreads, pinned, twins)
        if any(soil.macropores for soil in self.soils):
            self._share_conductivity()

    def _add_twins(self) -> Array:
        """Each second pore system gets materials of its own, after all others. Returns them."""
        if not (
            systems := [i for i, soil in enumerate(self.soils) if soil.matrix or soil.macropores]
        ):
            return NO_VECTORS
        fraction = self.table(lambda soil: soil.macropores.fraction if soil.macropores else 0.0)
        sites = self.table(lambda soil: soil.matrix.mobile_sites if soil.matrix else 1.0)
        own = np.flatnonzero(np.isin(self.material_soil, systems))
        twins = np.full((len(SYSTEMS), self.count), -1)
        twins[1 * (fraction[own] > 0), own] = self.count + np.arange(len(own))
        self.pore_share = np.append(1 - fraction, np.where(fraction > 0, fraction, 1.0)[own])
        self.solid_share = np.append((1 - fraction) * sites, (1 - (1 - fraction) * sites)[own])
        soils = len(self.soils) + np.searchsorted(systems, self.material_soil[own])
        self.material_soil = np.append(self.material_soil, soils)
        self._samples = np.append(self._samples, self._samples[own])
        self.soils += [second_soil(self.soils[index]) for index in systems]
        self._names += [self._names[index] for index in systems]
        del self._all_by_soil
        return twins

    def _share_conductivity(self) -> None:
        """Both systems' Ks become per bulk area. Where there are no macropores, theirs is tiny."""
        medium, share = self.medium, self.pore_share[: self._own_count]
        second = self.table(lambda soil: soil.macropores.Ks if soil.macropores else 0.0)
        second = second[: self._own_count] * (1 - share)
        second = np.where(second > 0, second, 1e-12 * (second.max(initial=0) or 1.0))
        material = (
            medium.material[:1]
            if self._own_count == 1 == len(medium.conductivity)
            else medium.material
        )
        own = (
            share[material].reshape(-1, *[1] * (medium.conductivity.ndim - 1)) * medium.conductivity
        )
        self.medium = medium._replace(
            conductivity=own, macropores=second[material, None], fraction=1 - share
        )

    @property
    def count(self) -> int:
        return len(self._samples)

    def parameter(self, pick: Pick, materials: Array) -> Numbers:
        """The value for each of these materials; one number if all agree."""
        if self.count == 1 and len(materials):
            return float(self.table(pick)[0])
        present = np.bincount(materials).nonzero()[0]
        table = self.table(pick, None if len(present) == self.count else present)
        is_uniform = len(present) and (table[present] == table[present[0]]).all()
        return float(table[present[0]]) if is_uniform else table[materials]

    def table(self, pick: Pick, among: Array | None = None) -> Floats:
        """The value for every material, or for those `among` them."""
        table = np.zeros(self.count)
        for name, soil, own in self._all_by_soil if among is None else self._by_soil(among):
            picked = pick if isinstance(pick, Value) else pick(soil)
            if isinstance(picked, Value):
                value = picked.in_soil(name)
                table[own] = value.written if isinstance(value, Constant) else self._at(value, own)
            else:
                table[own] = picked
        return table

    def _by_soil(self, materials: Array) -> list[tuple[str, Soil, Array]]:
        soils = self.material_soil[materials]  # They ascend.
        firsts = np.flatnonzero(np.diff(soils, prepend=-1)).tolist()
        return [
            (self._names[soils[first]], self.soils[soils[first]], materials[first:last])
            for first, last in pairwise([*firsts, len(soils)])
        ]

    @cached_property
    def _all_by_soil(self) -> list[tuple[str, Soil, Array]]:
        return self._by_soil(np.arange(self.count))

    def _at(self, value: Value, materials: Array) -> Numbers:
        return value.at(cell_places(self._mesh, self._samples[materials]))

    def _tell_apart(self) -> Array:
        """Number each cell's material, and keep one cell of each as its sample."""
        material = np.zeros(len(self.cell_soil), np.int32)
        samples: list[Array] = []
        for index, name in enumerate(self._case.soil):
            cells = np.flatnonzero(self.cell_soil == index)
            numbers, first = np.zeros(len(cells), int), np.arange(min(len(cells), 1))
            if varying := self._varying_values(name):
                places = cell_places(self._mesh, cells)
                numbers, first = row_numbers(np.column_stack([v.at(places) for v in varying]))
            material[cells] = numbers + sum(map(len, samples))
            samples.append(cells[first])
        self._samples = joined(samples)
        return material

    def _varying_values(self, name: str) -> list[Value]:
        case = self._case
        tables: list[Table] = [case.soil[name], *case.solute.values()]
        tables += [
            keys for e in case.event.values() if e.amend for keys in e.amend.sorption.values()
        ]
        values = [(key, value) for table in tables for key, value in table.values()]
        of_soils = {
            id(own) for _, v in values if isinstance(v, PerSoil) for own in v.values.values()
        }
        own = (
            value.in_soil(name)
            for key, value in values
            if id(value) not in of_soils and key not in ("Ks", "reaction", "viscosity")
        )
        return [value for value in own if not isinstance(value, Constant)]

    def _check_orders(self) -> None:
        for index, (name, soil) in enumerate(self._case.soil.items()):
            own = np.flatnonzero(self.material_soil == index)
            orders: list[tuple[str, np.ufunc, str, str]] = [
                ("theta_r", np.less, "less than", "theta_s")
            ]
            if soil.immobile:
                orders.append(("immobile.theta", np.less, "less than", "theta_s"))
            for key in filter(partial(getattr, soil), SYSTEMS):
                orders.append((f"{key}.theta_r", np.less, "less than", f"{key}.theta_s"))
            if hysteresis := getattr(soil, "hysteresis", None):
                orders.append(("hysteresis.alpha_wetting", np.greater_equal, "at least", "alpha"))
            if hysteresis and hysteresis.theta_s_wetting:
                orders.append(("hysteresis.theta_s_wetting", np.less_equal, "at most", "theta_s"))
                orders.append(("hysteresis.theta_s_wetting", np.greater, "above", "theta_r"))
            if isinstance(soil, ModifiedVanGenuchten):
                orders.append(("theta_m", np.greater_equal, "at least", "theta_s"))
                orders += [
                    ("theta_k", np.less_equal, "at most", "theta_s"),
                    ("Kk", np.less_equal, "at most", "Ks"),
                ]
                orders.append(("theta_k", np.greater, "above", "theta_r"))
                if soil.theta_k.written == soil.theta_s.written:
                    orders.append(("Kk", np.equal, "equal, where theta_k is theta_s, to", "Ks"))
            for key, holds, words, other in orders:
                numbers = (self.table(attrgetter(k), own)[own] for k in (key, other))
                for material in own[~holds(*numbers)]:
                    place = point_text(self._mesh.centres[self._samples[material]])
                    raise CaseError(
                        f"soil.{name}.{key}: must be {words} {other}, but is not at {place}"
                    )
            if soil.matrix:
                whole = self.table(soil.theta_s, own) + self.table(soil.matrix.theta_s, own)
                if whole.max(initial=0) > 1:
                    raise CaseError(f"soil.{name}.matrix.theta_s: adds up with theta_s to over 1")

    def _check_connectivity(self) -> None:
        """Below a least l, the conductivity would grow as the soil dries."""
        for index, (name, soil) in enumerate(self._case.soil.items()):
            own = np.flatnonzero(self.material_soil == index)
            if "l" not in type(soil).model_fields or not len(own):
                continue

            def numbers(key: str, own: Array = own) -> Floats:
                return self.table(attrgetter(key), own)[own]

            bound, formula = soil.least_l(numbers)
            for i in np.flatnonzero(numbers("l") <= bound)[:1]:
                raise CaseError(
                    f"soil.{name}.l: must exceed {formula} = {filled(bound, len(own))[i]:.3g}, but "
                    f"is {numbers('l')[i]:g}, so K would grow as the soil dries"
                )

    def _conductivity(self) -> Array:
        dimension = self._mesh.dimension
        rank = max(np.ndim(np.array(soil.Ks, dtype=object)) for soil in self.soils)
        uniform = len(self.soils) == 1 and all(
            isinstance(value, Constant) for key, value in self.soils[0].values() if key == "Ks"
        )
        shape = [(1,), (dimension,), (dimension, dimension)][rank]
        result = np.empty((1 if uniform else len(self.cell_soil), *shape))
        for index, (name, soil) in enumerate(self._case.soil.items()):
            given = np.array(soil.Ks, dtype=object)
            if given.ndim and len(given) != dimension:
                raise CaseError(f"soil.{name}.Ks: needs {dimension} entries, one for each axis")
            cells = np.arange(1) if uniform else np.flatnonzero(self.cell_soil == index)
            places = None if uniform else cell_places(self._mesh, cells)
            columns = [np.broadcast_to(value.at(places), len(cells)) for value in given.flat]
            numbers = np.column_stack(columns)
            if given.ndim == 2:
                numbers = numbers.reshape(-1, dimension, dimension)
                _check_tensors(numbers, f"soil.{name}.Ks")
            elif rank == 2:
                numbers = numbers[:, :, None] * np.eye(dimension)
            result[cells] = numbers
        return result


def _check_tensors(tensors: Array, key: str) -> None:
    scale = np.abs(tensors).max(axis=(1, 2), keepdims=True)
    symmetric = (np.abs(tensors - tensors.swapaxes(1, 2)) <= 1e-9 * scale).all()
    if not symmetric or (np.linalg.eigvalsh(tensors) <= 0).any():
        raise CaseError(f"{key}: the tensor must be symmetric and positive definite")


def _assign_soils(case: Case, mesh: Mesh, comm: Comm) -> Array:
    names = list(case.soil)
    fillers = [name for name, soil in case.soil.items() if not (soil.where or soil.region)]
    # A soil that has no place of its own may wait to be an excavation's fill.
    fills = {event.remove.soil for event in case.event.values() if event.remove}
    placeless, fillers = fillers, [name for name in fillers if name not in fills] or fillers
    if len(fillers) > 1:
        raise CaseError(
            f"soil.{fillers[1]}: needs where or region, since soil.{fillers[0]} fills the rest"
        )
    cell_soil = indices(np.full(len(mesh.cells), -1))
    for index, (name, soil) in enumerate(case.soil.items()):
        if name not in placeless:
            chosen = select_cells(soil, f"soil.{name}", mesh, comm)
            with together(comm):
                for cell in np.flatnonzero(chosen & (cell_soil >= 0)):
                    other, place = names[cell_soil[cell]], point_text(mesh.centres[cell])
                    raise CaseError(f"soil.{name}: overlaps soil.{other} in the cell at {place}")
            cell_soil[chosen] = index
    left = cell_soil < 0
    if fillers and not anywhere(comm, left.any()):
        raise CaseError(f"soil.{fillers[0]}: matches no cell; the other soils leave none")
    with together(comm):
        if fillers:
            cell_soil[left] = names.index(fillers[0])
        elif left.any():
            place = point_text(mesh.centres[left.argmax()])
            raise CaseError(f"soil: no soil covers the cell at {place}; let one omit where/region")
    for name, removal in case.removals().items():
        if removal.soil:
            filled_in = select_cells(removal, f"event.{name}.remove", mesh, comm)
            cell_soil[filled_in] = names.index(removal.soil)
    return cell_soil
