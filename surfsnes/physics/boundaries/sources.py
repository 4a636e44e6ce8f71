"""Sources of water and solute that are spread over a volume."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from surfsnes.arrays import Array, Floats, Indices, Vectors, indices
from surfsnes.case.case import Case
from surfsnes.case.conditions import Source
from surfsnes.case.values import Places
from surfsnes.compiled import Record, fill, inlined, summed
from surfsnes.discretization.grid import Grid
from surfsnes.parallel import together
from surfsnes.physics.boundaries.prescribed import Prescribed
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.selection import select_cells


class _Part(Record):
    """What one source gives one field, at the rank's own nodes."""

    field: int
    account: int
    node: Indices
    rate: Floats


class Sources(Record):
    parts: Sequence[_Part]
    # On this rank, for each field: the rate of each of the case's exchanges, and that at each node.
    totals: Vectors
    at_nodes: Vectors

    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, fields, parts = grid, 1 + len(case.solute), []
        self.prescribed: list[Prescribed] = []
        for index, (name, source) in enumerate(case.exchanges().items()):
            if isinstance(source, Source):
                cells = select_cells(source, f"source.{name}", grid.mesh, grid.nodes.comm)
                nodes, places = self._spread(cells)
                for field, value in enumerate([source.water, *map(source.solute.get, case.solute)]):
                    if value is not None:
                        rate = np.zeros(len(nodes))
                        parts.append(_Part(field=field, account=index, node=nodes, rate=rate))
                        with together(grid.nodes.comm):
                            made = Prescribed.over_volumes(value, places, rate, grid, nodes, cells)
                        self.prescribed.append(made)
        self.parts, self.totals = parts, np.zeros((fields, len(case.exchanges())))
        self.at_nodes = np.zeros((fields, grid.nodes.count * bool(parts)))

    def drawn_by(self, index: int) -> Array:
        """The nodes from which this one of the case's exchanges takes water, if it is a source."""
        drawn = np.zeros(self._grid.nodes.count, bool)
        for part in self.parts:
            if (part.field, part.account) == (HEAD, index):
                drawn[part.node] = part.rate < 0
        return drawn

    def _spread(self, cells: Array) -> tuple[Indices, Places]:
        grid = self._grid
        volume = grid.lumped(cells)
        nodes = indices(np.flatnonzero(volume[: grid.nodes.owned]))
        # A mesh field is averaged over the source's own cells, so that its total is kept.
        read = cache(lambda name: grid.lumped(cells * grid.mesh.field_in_cells(name))[nodes])
        places = grid.places(nodes)._replace(field=lambda name: read(name) / volume[nodes])
        return nodes, places

    @inlined
    def add_up(self) -> None:
        """Once all that have changed are set."""
        for part in self.parts:
            fill(self.at_nodes[part.field], 0.0)
        for part in self.parts:
            self.totals[part.field, part.account] = summed(part.rate)
            for i, node in enumerate(part.node):
                self.at_nodes[part.field, node] += part.rate[i]
