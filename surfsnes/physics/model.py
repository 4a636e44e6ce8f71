"""The discrete problem: all that follows from the case, and that no iterate changes."""

import contextlib
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from surfsnes.arrays import Floats, Indices, Numbers, Vectors, filled, indices
from surfsnes.case.case import Case
from surfsnes.case.values import Constant
from surfsnes.discretization.grid import Grid
from surfsnes.discretization.kept import Kept
from surfsnes.errors import CaseError
from surfsnes.mesh.ground import Relief
from surfsnes.parallel import largest, smallest, together, total
from surfsnes.physics import scales
from surfsnes.physics.boundaries.forcing import Forcing
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.selection import shares_in
from surfsnes.physics.soil.hydraulics import Hydraulics
from surfsnes.physics.soil.hysteresis import wetting_ratio
from surfsnes.physics.soil.materials import Materials, Pick
from surfsnes.physics.water.surface_tension import Surfactants
from surfsnes.physics.water.viscosity import Viscosity


class Model:
    def __init__(self, case: Case, kept: Kept, like: "Model | None" = None) -> None:
        """It shares the soils and the grid of a model that it is `like`."""
        self.case, self.comm, self.names = case, kept.comm, ["head", *case.carried]
        self.materials: Materials = like.materials if like else _materials(case, kept)
        self.grid: Grid = like.grid if like else kept.grid(case, self.materials.medium)
        grid = self.grid
        self.forcing = Forcing(case, grid)
        self.hydraulics: Hydraulics = (
            like.hydraulics if like else Hydraulics(self.materials, grid.stores.material)
        )
        self.surfactants, self.viscosity = Surfactants(case), Viscosity(case)
        # The carried fields that act on the water.
        salts = {self.names.index(name) for roots in case.roots.values() for name in roots.osmotic}
        salts |= {len(case.carried)} if case.heat and case.heat.acts_on_flow else set()
        self.acting_fields = sorted(self.surfactants.fields | self.viscosity.fields | salts)
        # Heights count from the mesh's base, so that map coordinates cost no digits.
        height = grid.nodes.points[:, -1]
        base = smallest(self.comm, height.min(initial=np.inf))
        self.elevation = (height - base) * case.mesh.gravity_share
        self.sorbents = self._place_sorbents()
        self.start_from(self._initial_fields())

    def start_from(
        self,
        initial: Vectors,
        local: Mapping[str, Floats] | None = None,
        earlier: Vectors | None = None,
    ) -> None:
        """Take these for the initial fields and local states, and the scales from them.

        The `extremes` that those come of are no less than the `earlier` ones, of the time before.
        """
        self.initial_fields, self.initial_local = initial, local or {}
        self.extremes = scales.extremes(
            self.case, self.grid, self.forcing, self.surfactants, initial
        )
        extent = np.abs(initial[HEAD]).max(initial=0) + self.elevation.max(initial=0)
        self.extremes[:, HEAD] = largest(self.comm, float(extent))
        if earlier is not None:
            np.maximum(self.extremes, earlier, out=self.extremes)
        # The size of each field, and the least relative surface tension that the case prescribes.
        self.scales = scales.of_solutes(self.case, self.extremes)
        self.least_tension = max(self.surfactants.tension_at(self.extremes[0]), 0.1)
        if formula := self.viscosity.failing(np.outer(self.scales, np.linspace(0, 1, 9))):
            raise CaseError(
                f"{formula.key}: must be finite and above 0 at all of the case's concentrations"
            )
        self.scales[HEAD] = scales.of_head(self.hydraulics.shape, self.extremes[0, HEAD], self.comm)

    def in_stores(self, pick: Pick) -> Floats:
        """A parameter of the soil or of a solute."""
        if isinstance(pick, Constant):
            return np.full(self.hydraulics.size, float(pick.written))
        return self.materials.table(pick)[self.grid.stores.material]

    @cached_property
    def bulk_density(self) -> Floats:
        """Of the solid that each store's water touches."""
        density = self.materials.table(lambda soil: soil.bulk_density or 0.0)
        return (density * self.materials.solid_share)[self.grid.stores.material]

    @cached_property
    def pore_share(self) -> Numbers:
        """The share of each store's volume that its pore system has."""
        has_macropores = len(self.materials.medium.macropores)
        return self.materials.pore_share[self.grid.stores.material] if has_macropores else 1.0

    @cached_property
    def organic_carbon(self) -> Floats:
        return self.in_stores(lambda soil: soil.organic_carbon or 0.0)

    @cached_property
    def each_soil(self) -> Hydraulics:
        """The curves of each material, once."""
        return Hydraulics(self.materials, np.arange(self.materials.count))

    @cached_property
    def dug(self) -> dict[str, Floats]:
        """By event, the share of each store that it has removed. Collective."""
        removals = self.case.removals().items()
        return {name: shares_in(zone, f"event.{name}.remove", self.grid) for name, zone in removals}

    def _place_sorbents(self) -> dict[str, Floats]:
        """By event, the mass of its sorbent per mass of soil in each store."""
        found: dict[str, Floats] = {}
        for name in self.case.past:
            if name in self.dug:
                found = {event: share * (1 - self.dug[name]) for event, share in found.items()}
            if amendment := self.case.event[name].amend:
                where = shares_in(amendment, f"event.{name}.amend", self.grid)
                found[name] = amendment.share * where
        return found

    @cached_property
    def deciding_stores(self) -> Indices:
        """For each node, the store with the most awkward curves."""
        node, shape = self.grid.stores.node, self.hydraulics.shape
        if self.grid.one_store_each:
            return node
        order = np.lexsort((filled(shape.length, len(node)), filled(shape.power, len(node)), node))
        return indices(order[np.unique(node[order], return_index=True)[1]])

    @cached_property
    def drainable_pores(self) -> float:
        """The whole volume times the least share of any soil that can drain. Collective."""
        soil, volume = self.hydraulics, self.grid.soil_volume[: self.grid.nodes.owned]
        elastic = np.where(soil.specific_storage > 0, soil.specific_storage, np.inf)
        share = np.min(
            np.minimum(self.grid.whole(filled(soil.span, soil.size)), elastic * self.scales[HEAD]),
            initial=np.inf,
        )
        return total(self.comm, float(volume.sum())) * smallest(self.comm, float(share))

    @cached_property
    def largest_capacities(self) -> tuple[Floats, Floats]:
        """In each store, the largest ∂θ/∂ψ and |ψ ∂θ/∂ψ| of clean water."""
        soils = self.each_soil
        steepest, widest = np.zeros((2, soils.size))
        for multiple in [1e-9, 1e-3, *np.geomspace(0.02, 20, 120)]:
            suction = soils.suction_at(multiple)
            capacity = soils.capacity(suction)
            steepest, widest = (
                np.maximum(steepest, capacity),
                np.maximum(widest, suction * capacity),
            )
        material = self.grid.stores.material
        return (steepest * wetting_ratio(self.materials))[material], widest[material]

    def _initial_fields(self) -> Vectors:
        """Those that the case gives directly; initial.py works out the others."""
        initial, nodes, start = self.case.initial, self.grid.nodes, self.case.time.start
        fields = np.zeros((len(self.names), nodes.count))
        with together(self.comm):
            places = self.grid.places()
            for field, value in enumerate(
                [initial.head, *map(initial.solute.get, self.case.solute), initial.temperature]
            ):
                if value is not None:
                    fields[field] = value.at(places, start)
                    # A face's node may lie beyond the mesh, where the value need not exist.
                    with contextlib.suppress(CaseError):
                        if self.grid.middles is not nodes.points:
                            fields[field] = value.at(places._replace(points=nodes.points), start)
        for values in fields:
            nodes.update_ghosts(values)
        return fields


def _materials(case: Case, kept: Kept) -> Materials:
    plex = kept.plex(case)
    plex.dm.viewFromOptions("-dm_view")
    if case.ground.top is None:
        case.ground.relief = Relief(plex.mesh, kept.comm)
    return Materials(case, plex.mesh, kept.comm)
