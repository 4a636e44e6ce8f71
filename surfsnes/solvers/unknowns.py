"""Some of the fields as PETSc sees them: a DM, its vectors, and a residual."""

from time import perf_counter

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Floats, Indices, ReadOnly, Vectors, indices
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.parallel import total
from surfsnes.physics.terms import HEAD
from surfsnes.solvers.context import Context


class Layout(Record):
    """How a DM's vector holds some of the state's fields: node by node, each in its unit."""

    field: Indices
    unit: Floats
    acts_on_water: Indices
    node_of_place: Indices
    values: Vectors
    residual: Vectors


def system_name(fields: tuple[int, ...]) -> str:
    return "transport" if HEAD not in fields else "flow" if len(fields) == 1 else "coupled"


class Unknowns:
    """The other fields stay as the state has them."""

    def __init__(self, context: Context, fields: tuple[int, ...]) -> None:
        self.context, self.fields, self.name = context, fields, system_name(fields)
        self.state, model = context.state, context.model
        self.nodes = model.grid.nodes
        # Concentrations are measured in a power of two near their scale, which loses no digit.
        self.units = 2.0 ** np.round(np.log2(model.scales))
        self.units[HEAD] = 1.0
        self.layout = Layout(
            field=indices(fields),
            unit=self.units[list(fields)],
            acts_on_water=indices([f == HEAD or f in model.active_solutes for f in fields]),
            node_of_place=self.nodes.of_place,
            values=self.state.fields,
            residual=self.state.terms.residual,
        )
        self._dm = self.new_dm()
        self._local = context.own(self._dm.createLocalVec()) if model.comm.size > 1 else None

    def new_dm(self) -> PETSc.DMPlex:
        return self.nodes.new_dm(len(self.fields))

    def new_vector(self) -> PETSc.Vec:
        return self.context.own(self._dm.createGlobalVec())

    def load(self, x: PETSc.Vec) -> None:
        """Make the vector's values the state's."""
        if self._local is not None:
            self._dm.globalToLocal(x, self._local)
            x = self._local
        has_changed, acts_on_water = _load(self.layout, x.array_r)
        if self._local is not None:
            # An evaluation communicates, so every rank must find the same terms out of date.
            has_changed, acts_on_water = total(self.nodes.comm, [has_changed, acts_on_water]) > 0
        if has_changed:
            self.state.changed(acts_on_water=acts_on_water)

    def store(self, x: PETSc.Vec) -> None:
        _store_values(self.layout, x.array)

    def evaluate(self, x: PETSc.Vec) -> None:
        """Bring the state to x, with these fields' terms."""
        self.load(x)
        self.state.evaluate(self.fields)

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """SNES's function callback."""
        started = perf_counter()
        self.evaluate(x)
        _store_residual(self.layout, f.array)
        self.context.seconds["assembly"] += perf_counter() - started


@kernel
def _load(layout: Layout, local: ReadOnly) -> tuple[bool, bool]:
    """Says whether any value is new, and whether one that acts on the water is."""
    has_changed = acts_on_water = False
    width = len(layout.field)
    for k, field in enumerate(layout.field):
        values, unit, is_new = layout.values[field], layout.unit[k], False
        for place, node in enumerate(layout.node_of_place):
            value = unit * local[width * place + k]
            is_new |= value != values[node]
            values[node] = value
        has_changed |= is_new
        acts_on_water |= is_new and layout.acts_on_water[k] > 0
    return has_changed, acts_on_water


@inlined
def _store(layout: Layout, rows: Vectors, vector: Floats) -> None:
    width = len(layout.field)
    for k, field in enumerate(layout.field):
        row, factor = rows[field], 1 / layout.unit[k]
        for node in range(len(vector) // width):
            vector[width * node + k] = factor * row[node]


@kernel
def _store_values(layout: Layout, vector: Floats) -> None:
    _store(layout, layout.values, vector)


@kernel
def _store_residual(layout: Layout, vector: Floats) -> None:
    _store(layout, layout.residual, vector)
