"""Where a root zone lies, and how much water it asks for."""

import math

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case.case import Case
from surfsnes.case.roots import Sigmoid, Stress
from surfsnes.case.values import Places, Value
from surfsnes.compiled import Record, inlined
from surfsnes.discretization.cut_cells import cut_cells
from surfsnes.discretization.grid import Grid
from surfsnes.errors import CaseError
from surfsnes.mesh import geometry
from surfsnes.parallel import anywhere, largest, smallest, together, total
from surfsnes.physics.boundaries.prescribed import Prescribed
from surfsnes.physics.selection import cell_places, select_facets

# An S-shaped stress has no wilting point, so it gets one where it has fallen to this.
WILTED = 1e-6


class RootZone(Record):
    # Each of the rank's own nodes' share of all roots.
    share: Floats
    # The potential transpiration of the whole zone, and the heads of Feddes' function.
    demand: float
    h1: float
    h2: float
    h3: float
    h4: float
    # The rate per area, and the ground's plan area. h3 goes from low to high between two rates.
    transpiration: Floats
    area: float
    h3_low: float
    h3_high: float
    rate_low: float
    rate_span: float = math.inf
    is_empty: bool

    def __init__(self, name: str, case: Case, grid: Grid) -> None:
        self.name, self.keys, self.comm = name, case.roots[name], grid.nodes.comm
        self._read_stress(self.keys.stress)
        self.area = self._ground_area(case, grid)
        self.share, self.transpiration = np.zeros(grid.nodes.owned), np.zeros(1)
        any_place = Places(np.zeros((1, grid.mesh.dimension)), grid.mesh.field_in_cells)
        # By solute, what they ask for per area.
        self.demands = {name: np.zeros(1) for name in self.keys.active}
        rates = [(keys.demand, self.demands[name]) for name, keys in self.keys.active.items()]
        rates += [(self.keys.transpiration, self.transpiration)] if self.keys.transpiration else []
        self.prescribed = [self._placing(case, grid)]
        self.prescribed += [
            Prescribed(rate, any_place, target, 1.0, None) for rate, target in rates
        ]

    def _read_stress(self, stress: Stress | Sigmoid) -> None:
        if isinstance(stress, Sigmoid):
            self.h3_low = self.h3_high = stress.h50
            self.h4 = stress.h50 * (1 / WILTED - 1) ** (1 / stress.p)
            return
        self.h1, self.h2, self.h4 = stress.h1, stress.h2, stress.h4
        self.h3_low = self.h3_high = stress.h3_high
        if stress.h3_low != stress.h3_high and stress.rate_high is not None:
            self.h3_low, self.rate_low = stress.h3_low, stress.rate_low or 0.0
            self.rate_span = stress.rate_high - self.rate_low

    def _placing(self, case: Case, grid: Grid) -> Prescribed:
        """What sets the amount of roots at each node, or else how deep they reach there."""
        own, keys = np.arange(grid.nodes.owned), self.keys
        places, self._given = grid.places(own), np.zeros(len(own))
        if keys.density:
            is_nodal = _is_even_and_ends_on_nodes(keys.density, grid)
            with together(self.comm):
                cut = None if is_nodal else cut_cells(grid, keys.density)
            if cut:
                return Prescribed.integrated(keys.density, places, self._given, grid, own, cut)
            return Prescribed(keys.density, places, self._given, grid.soil_volume[own], None)
        assert keys.depth
        self._depth, self._volume = case.ground.depth(places.points), grid.soil_volume[own]
        # However shallow, they reach the top nodes.
        self._least = 1.5 * smallest(self.comm, self._depth[self._volume > 0].min(initial=np.inf))
        return Prescribed(keys.depth, places, self._given, 1.0, None)

    def _ground_area(self, case: Case, grid: Grid) -> float:
        """As for rain, ground with no upward face, or without gravity, keeps its own area."""
        mesh, sums = grid.mesh, np.zeros(2)
        for facets in mesh.facets(select_facets(self.keys, f"roots.{self.name}", mesh, self.comm)):
            vectors = geometry.swept_area_vectors(mesh, facets)[mesh.owned[facets.cells]]
            plan = np.maximum(geometry.plan_areas(vectors), 0).sum() * case.mesh.gravity
            sums += plan, np.linalg.norm(vectors, axis=1).sum()
        plan, whole = total(self.comm, sums)
        return float(plan or whole)

    @inlined
    def follow_transpiration(self) -> None:
        share = (self.transpiration[0] - self.rate_low) / self.rate_span
        self.demand = self.area * self.transpiration[0]
        self.h3 = self.h3_low + min(max(share, 0.0), 1.0) * (self.h3_high - self.h3_low)

    def normalise(self) -> None:
        """After the values have been set. Collective."""
        self.share[:] = self._given
        if self.keys.depth:  # Hoffman and van Genuchten's (1983) shape.
            reach = np.maximum(self._given, max(self._least, 1e-300))
            shape = (1.25 * (1 - self._depth / reach)).clip(0, 1)
            self.share[:] = self._volume * shape * (self._given > 0)
        whole = total(self.comm, float(self.share.sum()))
        self.is_empty, given = whole == 0, self.prescribed[0].value
        if self.is_empty and not given.varies_in_time:
            raise CaseError(f"{given.key}: is 0 at every node")
        self.share[:] /= whole or 1.0


def _is_even_and_ends_on_nodes(density: Value, grid: Grid) -> bool:
    """Its nodes then share it rightly as they are, and its condition says which those are."""
    if not density.may_break or density.varies_in_time or not grid.at_points:
        return False
    mesh, comm, cuts = grid.mesh, grid.nodes.comm, False
    with together(comm):
        values = np.ravel(density.at(grid.places()))
        is_cut, surfaces = density.breaks(mesh.points, mesh.cells)
        for surface in surfaces:
            low, high = surface.bounds(mesh.points[mesh.cells[is_cut]])
            cuts |= bool((np.minimum(-low, high) > 1e-9 * (high - low)).any())
        middles = density.at(cell_places(mesh, np.flatnonzero(is_cut)))
    given = np.append(values, middles)
    most, least = largest(comm, [given.max(initial=0), -given[given > 0].min(initial=np.inf)])
    return not anywhere(comm, cuts) and most == -least and anywhere(comm, values.any())
