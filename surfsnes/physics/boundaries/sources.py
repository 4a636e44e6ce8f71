"""Sources of water and solute that are spread over a volume."""

from functools import cache, partial

import numpy as np

from surfsnes.arrays import ABSENT, Array, Floats, Numbers, Vectors
from surfsnes.case.case import Case
from surfsnes.case.conditions import Source
from surfsnes.case.values import Places
from surfsnes.compiled.records import Record
from surfsnes.discretization.grid import Grid
from surfsnes.physics.boundaries.prescribed import Prescribed
from surfsnes.physics.selection import select_cells
from surfsnes.physics.terms import HEAD


class Sources(Record):
    # On this rank, for each field: the rate of each of the case's exchanges, and their sizes' sum.
    totals: Vectors
    throughput: Floats

    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, fields = grid, 1 + len(case.solute)
        self.totals, self.throughput = np.zeros((fields, len(case.exchanges()))), np.zeros(fields)
        # For each field, the rate at each node; absent if it has no source.
        self.at_nodes = [ABSENT] * fields
        self._parts: list[dict[int, tuple[Array, Floats]]] = [{} for _ in range(fields)]
        self.prescribed: list[Prescribed] = []
        self._changed: set[int] = set()
        for index, (name, source) in enumerate(case.exchanges().items()):
            if isinstance(source, Source):
                cells = select_cells(source, f"source.{name}", grid.mesh, grid.nodes.comm)
                nodes, volume, places = self._spread(cells)
                for field, value in enumerate([source.water, *map(source.solute.get, case.solute)]):
                    if value is not None:
                        self.at_nodes[field] = np.zeros(grid.nodes.count)
                        setter = partial(self._set, field, index, nodes, volume)
                        self.prescribed.append(Prescribed(value, places, setter))

    def drawn_by(self, index: int) -> Array:
        """The nodes from which this one of the case's exchanges takes water, if it is a source."""
        drawn = np.zeros(self._grid.nodes.count, bool)
        if part := self._parts[HEAD].get(index):
            drawn[part[0]] = part[1] < 0
        return drawn

    def _spread(self, cells: Array) -> tuple[Array, Floats, Places]:
        grid = self._grid
        volume = grid.lumped(cells)
        nodes = np.flatnonzero(volume[: grid.nodes.owned])
        # A mesh field is averaged over the source's own cells, so that its total is kept.
        read = cache(lambda name: grid.lumped(cells * grid.mesh.field_in_cells(name))[nodes])
        places = grid.places(nodes)._replace(field=lambda name: read(name) / volume[nodes])
        return nodes, volume[nodes], places

    def _set(self, field: int, index: int, nodes: Array, volume: Floats, density: Numbers) -> None:
        rates = volume * density
        self._parts[field][index] = nodes, rates
        self.totals[field, index] = rates.sum()
        self._changed.add(field)

    def add_up(self) -> None:
        """Once all that have changed are set."""
        while self._changed:
            field = self._changed.pop()
            self.throughput[field] = np.abs(self.totals[field]).sum()
            self.at_nodes[field].fill(0.0)
            for where, part in self._parts[field].values():
                self.at_nodes[field][where] += part
