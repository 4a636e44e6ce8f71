"""Sources of water and solute that are spread over a volume."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from surfsnes.arrays import Array, Floats, Indices, Vectors, indices
from surfsnes.case.case import Case
from surfsnes.case.conditions import Source
from surfsnes.case.values import Formula, Places
from surfsnes.compiled import Record, fill, inlined, summed
from surfsnes.discretization.cut_cells import cut_cells, volumes_within
from surfsnes.discretization.grid import Grid
from surfsnes.parallel import together, total
from surfsnes.physics.boundaries.prescribed import Prescribed
from surfsnes.physics.evaluation import HEAD
from surfsnes.physics.selection import select_cells

# Fixed steps keep the whole cells that the paper's tables were made with, while their volume is
# within this share of the true one.
ROUGH = 0.125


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
        self._grid, fields, parts = grid, 1 + len(case.carried), []
        self.prescribed: list[Prescribed] = []
        for index, (name, source) in enumerate(case.exchanges().items()):
            if isinstance(source, Source):
                cells, within, volume = _extent(source, f"source.{name}", grid, case)
                nodes, places = self._spread(cells)
                for field, value in enumerate([source.water, *map(source.solute.get, case.solute)]):
                    if value is not None:
                        rate = np.zeros(len(nodes))
                        parts.append(_Part(field=field, account=index, node=nodes, rate=rate))
                        with together(grid.nodes.comm):
                            cut = cut_cells(grid, value, cells, within) if value.may_break else None
                        self.prescribed.append(
                            Prescribed.integrated(value, places, rate, grid, nodes, cut)
                            if cut
                            else Prescribed(value, places, rate, volume[nodes], None)
                        )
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


def _extent(
    source: Source, key: str, grid: Grid, case: Case
) -> tuple[Array, Formula | None, Floats]:
    """The cells that it touches, the condition if that cuts some, and its volume at each node."""
    mesh, comm, where = grid.mesh, grid.nodes.comm, source.where
    if where and where.may_break:
        among = select_cells(source.model_copy(update={"where": None}), key, mesh, comm)
        with together(comm):
            picked = among & (where.at(Places(mesh.centres, mesh.field_in_cells)) != 0)
            touched = picked | (among & where.breaks(mesh.points, mesh.cells)[0])
            exact = np.bincount(grid.stores.node, volumes_within(grid, where, among))
        whole, own = grid.lumped(picked), slice(grid.nodes.owned)
        meant, taken, misplaced = total(
            comm, [part[own].sum() for part in (exact, whole, np.abs(exact - whole))]
        )
        keeps_cells = case.time.step and abs(taken - meant) <= ROUGH * meant
        if misplaced > 1e-9 * meant > 0 and not keeps_cells:
            return touched, where, exact
    cells = select_cells(source, key, mesh, comm)
    return cells, None, grid.volume if cells.all() else grid.lumped(cells)
