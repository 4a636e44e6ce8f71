"""The equations of some of the fields, as PETSc sees them: a vector, a residual and a matrix."""

from functools import cached_property
from time import perf_counter

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array
from surfsnes.discretization.pattern import make_pattern
from surfsnes.parallel import total
from surfsnes.physics.linearizations import Linearization
from surfsnes.physics.moisture import HEAD
from surfsnes.physics.safeguards import Origin
from surfsnes.solvers.condition import operator_condition
from surfsnes.solvers.linear import LinearSolver
from surfsnes.solvers.matrix import BlockMatrix
from surfsnes.solvers.workspace import Workspace

OPERATOR_CONDITION_UP_TO = 100_000


class Unknowns:
    """Some of the fields as one PETSc vector. The other fields stay as the workspace has them."""

    def __init__(self, work: Workspace, fields: tuple[int, ...]) -> None:
        self.work, self.fields = work, fields
        self.name = self.name_of(fields)
        self._nodes = work.model.grid.nodes
        # Concentrations are measured in a power of two near their scale, which loses no digit.
        self.units = 2.0 ** np.round(np.log2(work.model.scales))
        self.units[HEAD] = 1.0

    @staticmethod
    def name_of(fields: tuple[int, ...]) -> str:
        return "transport" if HEAD not in fields else "flow" if len(fields) == 1 else "coupled"

    def new_vector(self) -> PETSc.Vec:
        sizes = [len(self.fields) * n for n in (self._nodes.owned, self._nodes.global_count)]
        vector = PETSc.Vec().create(self._nodes.comm)
        vector.setSizes(sizes)
        vector.setUp()
        return self.work.own(vector)

    def parts(self, array: Array) -> zip:
        return zip(self.fields, array.reshape(len(self.fields), self._nodes.owned), strict=True)

    def load(self, x: PETSc.Vec) -> None:
        """Make the vector's values the current iterate."""
        fields = {}
        for field, part in self.parts(x.array_r):
            fields[field] = np.empty(self._nodes.count)
            np.multiply(part, self.units[field], out=fields[field][: len(part)])
            self._nodes.update_ghosts(fields[field])
        self.work.state = self.work.state.changed(fields)

    def store(self, x: PETSc.Vec) -> None:
        for field, part in self.parts(x.array):
            np.divide(self.work.state.fields[field][: len(part)], self.units[field], out=part)

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        started = perf_counter()
        self.load(x)
        for field, part in self.parts(f.array):
            np.divide(
                self.work.state.equation(field).residual[: len(part)], self.units[field], out=part
            )
        self.work.seconds["assembly"] += perf_counter() - started


class System(Unknowns):
    """Unknowns that are solved for together, in one linear system."""

    def __init__(
        self, work: Workspace, fields: tuple[int, ...], linearization: Linearization, prefix: str
    ) -> None:
        """The matrix gets the blocks that `linearization` fills."""
        super().__init__(work, fields)
        self.prefix = prefix
        grid = work.model.grid
        stencils = [grid.cross_terms]
        if grid.faces and fields != (HEAD,):
            stencils += [grid.faces.skew, grid.faces.velocity]
        pattern = make_pattern(grid.connections, stencils, grid.nodes.count)
        couplings = linearization.couplings(work.model, fields)
        self.matrix = BlockMatrix(grid.nodes, pattern, fields, couplings)
        work.own(self.matrix.petsc)
        self.linear = LinearSolver(
            work, self.matrix.petsc, prefix, self._splits(), elliptic=self._is_mostly_saturated()
        )

    def _splits(self) -> list[tuple[str, PETSc.IS]]:
        if self.name != "coupled":
            return []
        first, last = self.matrix.petsc.getOwnershipRange()
        ranges = {
            "flow": (first, first + self._nodes.owned),
            "transport": (first + self._nodes.owned, last),
        }
        return [
            (name, self.work.own(PETSc.IS().createStride(stop - start, start, 1, self._nodes.comm)))
            for name, (start, stop) in ranges.items()
        ]

    def _is_mostly_saturated(self) -> bool:
        wet = np.count_nonzero(self.work.state.fields[HEAD][: self._nodes.owned] >= 0)
        return HEAD in self.fields and total(self._nodes.comm, wet) > self._nodes.global_count / 2

    @cached_property
    def is_linear(self) -> bool:
        model = self.work.model
        return all(
            field != HEAD and field not in model.surfactants and model.phases[field].is_linear
            for field in self.fields
        )

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        # PETSc's own Newton gives no other sign that its linear solve is over.
        self.linear.finish(self.name)
        super().residual(snes, x, f)

    def linearize(self, linearization: Linearization) -> None:
        """Assemble at the current iterate: SNES has always just taken its residual there."""
        started = perf_counter()
        self.linearized_at = Origin.of(self.work.state)
        if self.name not in self.work.operator_conditions:
            self.work.operator_conditions[self.name] = self._operator_condition(linearization)
            started = perf_counter()
        linearization.fill(self.work.state, self.matrix.pattern, self.matrix.blocks)
        self.matrix.update(self.units)
        self.work.seconds["assembly"] += perf_counter() - started
        self.linear.begin()

    def _operator_condition(self, linearization: Linearization) -> float | None:
        settings, state, owned = self.work.model.case.solver, self.work.state, self._nodes.owned
        is_small = self.matrix.petsc.getSize()[0] <= OPERATOR_CONDITION_UP_TO
        by_default = settings.condition == "auto" and settings.linearization != "auto" and is_small
        if not by_default and settings.condition != "operator":
            return None
        linearization.fill(state, self.matrix.pattern, self.matrix.blocks)
        self.matrix.update(np.ones_like(self.units))
        free = np.ones((len(self.fields), owned), bool)
        for row, field in zip(free, self.fields, strict=True):
            row[state.equation(field).held_nodes] = False
        seeds = self._nodes.ids[:owned] + np.array(self.fields)[:, None] / len(self.units)
        return operator_condition(self.work, self.matrix.petsc, free.ravel(), seeds.ravel())
