"""Some of the fields as PETSc sees them: a DM, its vectors, and a residual."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Floats, Indices, Vectors
from surfsnes.compiled import Record, fill, inlined, kernel, petsc, weighted_sum
from surfsnes.physics.evaluation import Direction
from surfsnes.physics.field import Field
from surfsnes.physics.state import State
from surfsnes.solvers.context import Context
from surfsnes.solvers.linear import LinearSolver

INSERT = int(PETSc.InsertMode.INSERT)


def system_name(fields: Sequence[Field]) -> str:
    if all(field.is_carried for field in fields):
        return "transport"
    return "flow" if len(fields) == 1 else "coupled"


class Unknowns(Record):
    """A vector holds them node by node, each in its unit. The state's other fields stay."""

    context: Context
    state: State
    members: Sequence[Field]
    unit: Floats
    # The equations that a residual needs.
    needed: Indices
    owned: int
    size: int
    # On several ranks: the DM, its local vector, and the node at each place of that.
    dm: int
    local: int
    node_of_place: Indices
    # Of the last residual's entries on this rank.
    squares: float
    # PETSc's own Newton gives no other sign than a residual that its linear solve is over.
    watched: LinearSolver | None

    def __init__(self, context: Context, fields: tuple[int, ...]) -> None:
        self.context, self.state, self.fields, self.watched = context, context.state, fields, None
        self.members = [self.state.unknowns[field] for field in fields]
        self.name, self.nodes = system_name(self.members), context.model.grid.nodes
        # A power of two near the amount per volume, which loses no digit.
        self.unit = 2.0 ** np.round(np.log2([field.usual_density for field in self.members]))
        self.needed, self.owned = self.state.needed_for(fields), self.nodes.owned
        self.size, self._dm = len(fields) * self.owned, self.new_dm()
        if self.nodes.comm.size > 1:
            self.dm, self.local = self._dm.handle, context.own(self._dm.createLocalVec()).handle
            self.node_of_place = self.nodes.of_place

    def new_dm(self) -> PETSc.DMPlex:
        return self.context.own(self.nodes.new_dm(len(self.fields)))

    def new_vector(self) -> PETSc.Vec:
        return self.context.own(self._dm.createGlobalVec())

    def give_residual_to(self, snes: PETSc.SNES, f: PETSc.Vec) -> None:
        petsc.call("SNESSetFunction", snes, f, Unknowns.residual, self)

    @inlined
    def place(self, node: int, k: int) -> Any:
        """In a vector. Without a sign, a loop over the nodes can be vectorised."""
        return np.uint64(len(self.members) * node + k)

    @kernel
    def load(self, x: int) -> None:
        """Make the vector's values the state's."""
        width, news = len(self.members), 0
        if self.dm:
            petsc.DMGlobalToLocal(self.dm, x, INSERT, self.local)
        given = petsc.values_of(self.local if self.dm else x, width * self.state.fields.shape[1])
        for k, field in enumerate(self.members):
            values, unit, is_new = field.values, self.unit[k], False
            for place in range(0 if self.dm else len(values)):
                is_new |= unit * given[self.place(place, k)] != values[place]
                values[place] = unit * given[self.place(place, k)]
            for place, node in enumerate(self.node_of_place):
                is_new |= unit * given[self.place(place, k)] != values[node]
                values[node] = unit * given[self.place(place, k)]
            news = max(news, is_new * (1 + field.acts_on_flow))
        # An evaluation communicates, so every rank must find the same terms out of date.
        most = self.state.team.largest(float(news))
        if most:
            self.state.changed(most > 1)

    @inlined
    def put(self, rows: Vectors, vector: int) -> Floats:
        """Fill a vector from an array that has a row for each of the state's fields."""
        room = petsc.room_of(vector, self.size)
        for k, field in enumerate(self.members):
            row, factor = rows[field.index], 1 / self.unit[k]
            for node in range(self.owned):
                room[self.place(node, k)] = factor * row[node]
        return room

    @inlined
    def take(self, vector: int, rows: Vectors) -> None:
        """The reverse, at the rank's own nodes."""
        given = petsc.values_of(vector, self.size)
        for k, field in enumerate(self.members):
            row, unit = rows[field.index], self.unit[k]
            for node in range(self.owned):
                row[node] = unit * given[self.place(node, k)]

    @inlined
    def direction(self, change: int) -> Direction:
        direction = self.state.direction
        self.take(change, direction.change)
        fill(direction.includes, False)
        for field in self.members:
            direction.includes[field.index] = True
        return direction

    @kernel
    def store(self, x: int) -> None:
        self.put(self.state.fields, x)

    @kernel
    def evaluate(self, x: int) -> None:
        """Bring the state to x, with these fields' equations."""
        self.load(x)
        self.state.evaluate(self.needed)

    @kernel
    def residual(self, snes: int, x: int, f: int) -> None:
        """SNES's function callback."""
        if self.watched:
            self.watched.finish()
        self.context.begin_assembly()
        self.evaluate(x)
        entries = self.put(self.state.evaluation.residual, f)
        self.squares = weighted_sum(entries, entries)
        self.context.end_assembly()
