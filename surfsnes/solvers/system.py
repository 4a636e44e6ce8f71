"""Unknowns that are solved for together: their matrix, and its linear solver."""

from collections.abc import Callable
from time import perf_counter

import numpy as np
from petsc4py import PETSc

from surfsnes.parallel import total
from surfsnes.physics.terms import HEAD
from surfsnes.solvers.condition.estimator import ConditionEstimator
from surfsnes.solvers.context import Context
from surfsnes.solvers.linear import LinearSolver
from surfsnes.solvers.matrix import BlockMatrix
from surfsnes.solvers.operator import WholeOperator, needs_matrix
from surfsnes.solvers.options import LINEAR
from surfsnes.solvers.unknowns import Unknowns


class System(Unknowns):
    def __init__(
        self, context: Context, fields: tuple[int, ...], pairs: list[tuple[int, int]]
    ) -> None:
        """The matrix gets a block for each pair of fields."""
        super().__init__(context, fields)
        self.prefix = "" if self.name == "coupled" else f"{self.name}_"
        context.options.inherit(self.prefix, LINEAR)
        self.is_linear = not self.layout.acts_on_water.any() and all(
            self.state.transport[field].is_linear for field in fields
        )
        self.matrix = BlockMatrix(context.model.grid, fields, pairs, self.units)
        context.own(self.matrix.petsc)
        self.linear = LinearSolver(
            context, self.matrix, self.name, self.prefix, self._splits(), self._is_elliptic()
        )
        self._whole = WholeOperator(self, self.matrix.petsc)
        self._shell: PETSc.Mat | None = None
        self._needs_matrix = needs_matrix(context.options, self.linear.ksp)
        self._estimator = ConditionEstimator(self, self.linear)

    def _splits(self) -> list[tuple[str, PETSc.IS]]:
        if self.name != "coupled":
            return []
        rows = np.arange(*self.matrix.petsc.getOwnershipRange(), dtype=PETSc.IntType)
        rows = rows.reshape(-1, len(self.fields))
        splits = []
        for name, members in (("flow", rows[:, :1]), ("transport", rows[:, 1:])):
            self.context.options.inherit(f"fieldsplit_{name}_", LINEAR, parent=f"{name}_")
            members = PETSc.IS().createGeneral(members.ravel(), comm=self.nodes.comm)
            splits.append((name, self.context.own(members)))
        return splits

    def _is_elliptic(self) -> bool:
        """Whether the soil is mostly saturated."""
        wet = np.count_nonzero(self.state.fields[HEAD, : self.nodes.owned] >= 0)
        return HEAD in self.fields and total(self.nodes.comm, wet) > self.nodes.global_count / 2

    def operator(self, is_exact: bool = True) -> PETSc.Mat:
        """The whole of M: the matrix, unless a limiter or the roots' compensation is at work."""
        is_barred = self._needs_matrix or self.context.statistics.matrix_only
        if is_barred or not self._whole.exceeds_matrix(is_exact):
            return self.matrix.petsc
        if self._shell is None:
            sizes = self.matrix.petsc.getSizes()
            self._shell = PETSc.Mat().createPython(sizes, self._whole, comm=self.nodes.comm)
            self.context.own(self._shell).setUp()
        return self._shell

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        # PETSc's own Newton gives no other sign that its linear solve is over.
        self.linear.finish()
        super().residual(snes, x, f)

    def assemble(self, add_terms: Callable[[], None]) -> None:
        """Make the matrix of the evaluated state, with the terms that this adds to its blocks."""
        started, state, context = perf_counter(), self.state, self.context
        self.matrix.values.fill(0.0)
        add_terms()
        for (row, column), block in self.matrix.blocks.items():
            if row == HEAD:
                state.flow.hold_rows(block, column)
            else:
                state.transport[row].hold_rows(block, state.step, column)
        self.matrix.petsc.assemble()
        context.seconds["assembly"] += perf_counter() - started
        self.linear.begin()
        if context.estimates_condition or self._estimator.is_waiting:
            self._estimator.estimate_after_solve()
