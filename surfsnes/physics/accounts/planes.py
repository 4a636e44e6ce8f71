"""What crosses a plane inside the mesh.

Each node has the share w of its volume beyond the plane. A flux from a to b then carries w_b − w_a
of itself across, so what crosses is just what the volume beyond the plane gains by the flow.
"""

from collections.abc import Sequence

import numpy as np

from surfsnes.arrays import Floats, Indices, Vectors, indices
from surfsnes.case.expression import Expression
from surfsnes.case.forms import COORDINATES
from surfsnes.case.values import Formula
from surfsnes.compiled import Record, kernel
from surfsnes.discretization.cut_cells import volumes_within
from surfsnes.errors import CaseError
from surfsnes.parallel import anywhere, largest, together, total
from surfsnes.physics.equation import Equation
from surfsnes.physics.state import State


class Plane(Record):
    equations: Sequence[Equation]
    # The connections whose flux crosses it, and the share of each that does.
    links: Indices
    shares: Floats

    def __init__(self, state: State, name: str) -> None:
        self._model, self._keys = state.model, state.model.case.output.planes[name]
        self.equations = [field.equation for field in state.unknowns]
        grid, (axis, level) = state.model.grid, self._keys.level
        self._key, comm = f"output.planes.{name}.{axis}", grid.nodes.comm
        self._distance = f"({axis} - {level!r})" if axis != "depth" else f"({level!r} - depth)"
        with together(comm):
            distance = np.asarray(self._formula(self._distance).at(grid.places()))
        self._reach = low, high = largest(
            comm, [np.max(s * distance, initial=-np.inf) for s in (-1, 1)]
        )
        if min(low, high) < -(margin := 1e-9 * (low + high)):
            raise CaseError(f"{self._key}: {level:g} is outside the mesh")
        beyond = self._shares(self._formula(f"{self._distance} > 0"))
        # What a boundary gives the outermost nodes has not crossed.
        beyond[distance <= margin - low], beyond[distance >= high - margin] = 0.0, 1.0
        a, b, owned = grid.connections.a, grid.connections.b, grid.nodes.owned
        shares = (beyond[b] - beyond[a]) * ((a < owned) * 0.5 + (b < owned) * 0.5)
        if self._keys.where:
            within = self._shares(self._keys.where)
            shares *= (within[a] + within[b]) / 2
        self.links, self.shares = indices(np.flatnonzero(shares)), shares[shares != 0]
        if not anywhere(comm, len(self.links)):
            raise CaseError(f"output.planes.{name}.where: holds nowhere on the plane")
        ends = np.union1d(a[self.links], b[self.links])
        self.nodes = ends[ends < owned]

    def _formula(self, text: str) -> Formula:
        return Formula(text, Expression(text, COORDINATES), self._model.case.ground, key=self._key)

    def _volumes(self, condition: Formula) -> Floats:
        grid = self._model.grid
        with together(grid.nodes.comm):
            volumes = volumes_within(grid, condition, np.ones(len(grid.mesh.cells), bool))
        return np.bincount(grid.stores.node, volumes, grid.nodes.count).astype(float)

    def _shares(self, condition: Formula) -> Floats:
        """Of each node's volume. An outer face has none, and goes with its cell."""
        grid = self._model.grid
        shares = (self._volumes(condition)[grid.keeper] / grid.reference_volume).round(12)
        grid.nodes.update_ghosts(shares)
        return shares[grid.own_node].copy()

    def area(self) -> float:
        """As the volume of a thin slab beside it. Collective."""
        low, high = self._reach
        side, thickness = 1 if high > low else -1, float(1e-5 * (low + high))
        where = self._keys.where.written if self._keys.where else 1
        slab = self._formula(f"({where}) * (0 < {side} * {self._distance} < {thickness!r})")
        volume = self._volumes(slab)[: self._model.grid.nodes.owned].sum()
        return float(total(self._model.comm, volume)) / thickness

    @kernel
    def measure(self, rates: Vectors, place: int) -> None:
        """Add this rank's part to that column of each field's row."""
        for equation in self.equations:
            for term in equation.terms:
                for i, link in enumerate(self.links):
                    rates[equation.field, place] += self.shares[i] * term.flux_along(link)
