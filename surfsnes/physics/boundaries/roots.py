"""Where a root zone lies, and how much water it asks for."""

import math

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case.case import Case
from surfsnes.case.values import Places
from surfsnes.compiled import Record, inlined
from surfsnes.discretization.grid import Grid
from surfsnes.errors import CaseError
from surfsnes.mesh import geometry
from surfsnes.parallel import smallest, together, total
from surfsnes.physics.boundaries.prescribed import Prescribed
from surfsnes.physics.selection import select_facets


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
        stress = self.keys.stress
        self.h1, self.h2, self.h4 = stress.h1, stress.h2, stress.h4
        self.h3_low = self.h3_high = stress.h3_high
        if stress.h3_low != stress.h3_high and stress.rate_high is not None:
            self.h3_low, self.rate_low = stress.h3_low, stress.rate_low or 0.0
            self.rate_span = stress.rate_high - self.rate_low
        self.area = self._ground_area(case, grid)
        self.share, self.transpiration = np.zeros(grid.nodes.owned), np.zeros(1)
        anywhere = Places(np.zeros((1, grid.mesh.dimension)), grid.mesh.field_in_cells)
        self.prescribed = [
            self._placing(case, grid),
            Prescribed(self.keys.transpiration, anywhere, self.transpiration, 1.0, None),
        ]

    def _placing(self, case: Case, grid: Grid) -> Prescribed:
        """What sets the amount of roots at each node, or else how deep they reach there."""
        own, keys = np.arange(grid.nodes.owned), self.keys
        places, self._given = grid.places(own), np.zeros(len(own))
        if keys.density:
            cells = np.ones(len(grid.mesh.cells), bool)
            with together(self.comm):
                return Prescribed.over_volumes(keys.density, places, self._given, grid, own, cells)
        assert keys.depth
        self._depth, self._volume = case.ground.depth(places.points), grid.volume[own]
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
