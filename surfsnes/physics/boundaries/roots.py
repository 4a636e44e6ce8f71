"""Where a root zone lies, and how much water it asks for."""

import numpy as np

from surfsnes.arrays import Floats, Numbers
from surfsnes.case.case import Case
from surfsnes.case.values import Places
from surfsnes.compiled.records import Record
from surfsnes.discretization.grid import Grid
from surfsnes.errors import CaseError
from surfsnes.mesh import geometry
from surfsnes.parallel import total
from surfsnes.physics.boundaries.prescribed import Prescribed
from surfsnes.physics.selection import select_facets

# Below this effective saturation, rounding hides what water is left. There the stress alone holds a
# head, so it stays this share short of the wilting point.
SPENT, LAST_STRESS = 1e-12, 1e-12


class RootZone(Record):
    # Each of the rank's own nodes' share of all roots.
    share: Floats
    # The potential transpiration of the whole zone, and the heads of Feddes' function.
    demand: float
    h1: float
    h2: float
    h3: float
    h4: float

    def __init__(self, name: str, case: Case, grid: Grid) -> None:
        self.name, self.keys, self.comm = name, case.roots[name], grid.nodes.comm
        self.account = list(case.exchanges()).index(name)
        self.h1, self.h2, self.h4 = self.keys.stress.h1, self.keys.stress.h2, self.keys.stress.h4
        self.area, self._volume = self._ground_area(case, grid), grid.volume[: grid.nodes.owned]
        self.share = np.zeros(grid.nodes.owned)
        anywhere = Places(np.zeros((1, grid.mesh.dimension)), grid.mesh.field_in_cells)
        self.prescribed = [
            Prescribed(self.keys.density, grid.places(slice(grid.nodes.owned)), self._set_density),
            Prescribed(self.keys.transpiration, anywhere, self._set_transpiration),
        ]

    def _ground_area(self, case: Case, grid: Grid) -> float:
        """As for rain, ground with no upward face, or without gravity, keeps its own area."""
        mesh, sums = grid.mesh, np.zeros(2)
        for facets in mesh.facets(select_facets(self.keys, f"roots.{self.name}", mesh, self.comm)):
            vectors = geometry.swept_area_vectors(mesh, facets)[mesh.owned[facets.cells]]
            plan = np.maximum(geometry.plan_areas(vectors), 0).sum() * case.mesh.gravity
            sums += plan, np.linalg.norm(vectors, axis=1).sum()
        plan, whole = total(self.comm, sums)
        return float(plan or whole)

    def _set_density(self, density: Numbers) -> None:
        self.share[:] = self._volume * density

    def _set_transpiration(self, rate: Numbers) -> None:
        rate = float(np.ravel(rate)[0])
        self.demand, self.h3 = self.area * rate, self.keys.stress.h3(rate)

    def normalise(self) -> None:
        """After the values have been set. Collective."""
        whole = total(self.comm, float(self.share.sum()))
        self.is_empty = whole == 0
        if self.is_empty and not self.keys.density.varies_in_time:
            raise CaseError(f"roots.{self.name}.density: is 0 at every node")
        self.share[:] /= whole or 1.0
