"""Unknowns that are solved for together: their matrix, and its linear solver."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Floats
from surfsnes.compiled import inlined, interpreted, kernel, petsc
from surfsnes.physics.equation import Derivative
from surfsnes.solvers.condition.estimator import ConditionEstimator
from surfsnes.solvers.context import Context
from surfsnes.solvers.linear import LinearSolver
from surfsnes.solvers.matrix import BlockMatrix
from surfsnes.solvers.operator import WholeOperator, needs_matrix
from surfsnes.solvers.options import LINEAR
from surfsnes.solvers.unknowns import Unknowns

FINAL = int(PETSc.Mat.AssemblyType.FINAL)


class System(Unknowns):
    linear: LinearSolver
    is_linear: bool
    # The matrix's entries and its handle, and each of its blocks, column by column.
    entries: Floats
    matrix_handle: int
    derivatives: Sequence[Derivative]
    needs_matrix: bool
    # Whether an estimate of its condition number has failed, and waits for another preconditioner.
    owes_estimate: bool

    def __init__(
        self, context: Context, fields: tuple[int, ...], pairs: list[tuple[int, int]]
    ) -> None:
        """The matrix gets a block for each pair of fields."""
        super().__init__(context, fields)
        self.prefix = "" if self.name == "coupled" else f"{self.name}_"
        context.options.inherit(self.prefix, LINEAR)
        self.is_linear = all(f.equation.is_linear and not f.acts_on_flow for f in self.members)
        self.matrix = BlockMatrix(self.nodes, self.members, pairs, self.unit)
        self.entries, self.matrix_handle = self.matrix.values, context.own(self.matrix.petsc).handle
        self.derivatives = [
            Derivative(equation=self.state.unknowns[row].equation, column=column, block=block)
            for column in fields
            for row in self.needed
            if (block := self.matrix.blocks.get((row, column)))
        ]
        is_elliptic = any([field.is_mostly_elliptic() for field in self.members])  # noqa: C419
        self.linear = LinearSolver(
            context, self.matrix, self.name, self.prefix, self._splits(), is_elliptic
        )
        self.needs_matrix = needs_matrix(context.options, self.linear.ksp)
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

    @cached_property
    def whole(self) -> WholeOperator:
        return WholeOperator(self, self.matrix.petsc)

    @kernel
    def is_wide(self) -> bool:
        """Whether the `whole` of M, as last made, is more than the matrix."""
        found = False
        for field in self.members:
            found |= field.equation.is_wide()
        return found and not (self.needs_matrix or self.context.statistics.matrix_only)

    @inlined
    def finish_matrix(self) -> None:
        """Once the blocks have their slopes."""
        for derivative in self.derivatives:
            derivative.hold_rows()
        petsc.MatAssemblyBegin(self.matrix_handle, FINAL)
        petsc.MatAssemblyEnd(self.matrix_handle, FINAL)

    @inlined
    def begin_solve(self) -> None:
        """With a new matrix."""
        self.linear.has_follower = False
        self.linear.begin()
        if self.context.estimates_condition or self.owes_estimate:
            self._plan_estimate()

    @interpreted
    def _plan_estimate(self) -> None:
        self._estimator.estimate_after_solve()
        self.owes_estimate = self._estimator.is_waiting or self.linear.has_follower
