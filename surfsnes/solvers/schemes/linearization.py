"""What all schemes share. Each iteration solves M δ = −F: the same residual F, and its own M."""

import math
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Floats
from surfsnes.compiled import Record, copy, fill, inlined, interpreted, kernel, petsc
from surfsnes.physics.state import State
from surfsnes.solvers.convergence import Convergence, Reason
from surfsnes.solvers.linear import EXACT
from surfsnes.solvers.nonlinear import NonlinearSolver
from surfsnes.solvers.system import System

# Options that belong to the SNES that linearises, wherever in the tree it is.
DIFFERENCING = ("snes_mf", "snes_fd")
GLOBALIZATION = ("snes_linesearch_", "snes_ksp_ew", "snes_lag_preconditioner")
PROBING = (*DIFFERENCING, "snes_test_jacobian", "snes_compare")
OF_LINEARIZATION = (*DIFFERENCING, *GLOBALIZATION, "snes_lag_jacobian", "snes_test_jacobian")
LINEAR_SOLVE_FAILED = int(Reason.DIVERGED_LINEAR_SOLVE)
# So many of the last residuals' norms are remembered.
MEMORY = 4


class Linearization(Record):
    """A custom SNES type (`-snes_type python`); `-snes_view` shows it by the name of its class."""

    # In a case file and in iterations.csv, and in a message.
    name: ClassVar[str]
    title: ClassVar[str]
    is_exact: ClassVar[bool] = False

    system: System
    state: State
    nonlinear: NonlinearSolver
    convergence: Convergence
    # The handles of δ, and of what stands for M: the matrix, its `whole`, or PETSc's differences.
    correction: int
    operator: int
    is_matrix_free: bool
    # Whether PETSc may evaluate the residual elsewhere than at the iterates.
    has_trial_points: bool
    # Of the present solve, newest first.
    iteration: int
    history: Floats

    def __init__(self, system: System) -> None:
        self.system, self.state, self.history = system, system.state, np.zeros(MEMORY)

    @classmethod
    def block_pairs(cls, state: State, fields: tuple[int, ...]) -> list[tuple[int, int]]:
        """The blocks that M has, by the fields of their rows and columns."""
        return [(field, field) for field in fields]

    @kernel
    def add_slopes(self) -> None:
        """Add M to the system's blocks, at the evaluated state."""

    @kernel
    def assemble(self) -> None:
        fill(self.system.entries, 0.0)
        self.add_slopes()
        self.system.finish_matrix()

    @kernel
    def jacobian(self, snes: int, x: int, operator: int, matrix: int) -> None:
        """SNES's Jacobian callback."""
        system = self.system
        system.context.begin_assembly()
        if self.has_trial_points:
            system.evaluate(x)
        self.assemble()
        system.context.end_assembly()
        is_wide, linear = system.is_wide(), system.linear
        # Another scheme may share the linear solver.
        if self.is_matrix_free or is_wide != linear.is_wide or self.operator != linear.operator:
            self._switch_operator()
        system.begin_solve()

    @interpreted
    def _switch_operator(self) -> None:
        system, snes = self.system, self.nonlinear.snes
        if self.is_matrix_free:
            (operator := snes.getJacobian()[0]).assemble()
        else:
            operator = system.whole.shell if system.is_wide() else system.matrix.petsc
            petsc.call("SNESSetJacobian", snes, operator, system.matrix_handle, 0, 0)
        self.operator = operator.handle
        system.linear.use_operator(operator)

    def solver(self, prefix: str, *, counts: bool, single: bool) -> NonlinearSolver:
        """The SNES of this scheme. With `single`, each of its solves is one iteration."""
        system, options = self.system, self.system.context.options
        self.convergence = Convergence(
            system, self.name, counts=counts, single=single, is_linear=system.is_linear
        )
        self.nonlinear = solver = NonlinearSolver(system, self.convergence, prefix)
        # The SNES knows this scheme by its address alone.
        solver.scheme, snes, self.operator = self, solver.snes, system.matrix_handle
        self.set_type(snes)
        snes.setKSP(system.linear.ksp)
        petsc.call(
            "SNESSetJacobian", snes, self.operator, self.operator, Linearization.jacobian, self
        )
        options.inherit(prefix, OF_LINEARIZATION)
        solver.read_options(self._ignored_options(solver))
        if snes.getType().startswith("ksp") and not (single or system.is_linear):
            raise solver.refuse_type("it makes one linear solve, but the equations are nonlinear")
        is_petscs = snes.getType() not in ("python", "shell")
        if solver.test.foreign or (
            is_petscs and options.is_chosen(f"{prefix}snes_linesearch_type")
        ):
            # Its increments may be small far from the solution.
            self.convergence.norms.checks_mass = True
        self.is_matrix_free = self.is_exact and options.chooses_any("snes_mf")
        self.has_trial_points = is_petscs or any(map(options.chooses_any, PROBING))
        if is_petscs:
            system.watched, system.linear.is_watched = system.linear, True
        return solver

    def set_type(self, snes: PETSc.SNES) -> None:
        snes.setType("python")
        snes.setPythonContext(self)
        self.correction = self.system.new_vector().handle

    def _ignored_options(self, solver: NonlinearSolver) -> dict[str, str]:
        ignored: dict[str, str] = {}
        if not self.is_exact:
            ignored |= dict.fromkeys(DIFFERENCING, f"{self.title} does not use the Jacobian")
        is_replaced = solver.context.options.is_chosen(f"{solver.prefix}snes_type")
        if solver.snes.getType() == "python" and not is_replaced:
            reason = f"{self.title} makes its own steps; solver.linearization = newton uses PETSc's"
            ignored |= dict.fromkeys((*GLOBALIZATION, "snes_max_f"), reason)
        return ignored

    def solve(self, snes: PETSc.SNES, _: PETSc.Vec | None, x: PETSc.Vec) -> None:
        if self.is_matrix_free:
            self.operator = snes.getJacobian()[0].handle
        self.iterate(snes.handle, x.handle)

    @kernel
    def iterate(self, snes: int, x: int) -> None:
        """x ← x − M⁻¹ F(x), until the convergence test says to stop."""
        history = self.history
        self.iteration, history[0] = 0, self.evaluate(x)
        while True:
            petsc.SNESSetIterationNumber(snes, self.iteration)
            petsc.SNESSetFunctionNorm(snes, history[0])
            petsc.SNESMonitor(snes, self.iteration, history[0])
            reason = self.convergence.check(self.iteration, history[0])
            if reason:
                break
            if not self.find_correction(x):
                reason = LINEAR_SOLVE_FAILED
                break
            norm = self.advance(x)
            copy(history, history[1:])
            self.iteration, history[0] = self.iteration + 1, norm
        petsc.SNESSetConvergedReason(snes, reason)

    @inlined
    def find_correction(self, x: int) -> bool:
        """Solve for M⁻¹ F at the evaluated x. Returns whether that has succeeded."""
        system, nonlinear = self.system, self.nonlinear
        if self.needs_matrix():
            petsc.SNESComputeJacobian(nonlinear.handle, x, self.operator, system.matrix_handle)
        return system.linear.solve(nonlinear.f, self.correction, self.linear_tolerance())

    @kernel
    def needs_matrix(self) -> bool:
        return True

    @kernel
    def linear_tolerance(self) -> float:
        return EXACT

    @kernel
    def advance(self, x: int) -> float:
        """Apply the correction, and return the norm of the new residual."""
        return self.subtract_correction(x)

    @inlined
    def entries_of(self, x: int) -> Floats:
        """The rank's own, to read or to write."""
        return petsc.room_of(x, self.system.size)

    @inlined
    def subtract_correction(self, x: int) -> float:
        correction, values = petsc.values_of(self.correction, self.system.size), self.entries_of(x)
        for i in range(len(values)):
            values[i] -= correction[i]
        return self.evaluate(x)

    @inlined
    def evaluate(self, x: int) -> float:
        """Bring the state to x, and return the norm of its residual."""
        petsc.SNESComputeFunction(self.nonlinear.handle, x, self.nonlinear.f)
        norm = math.sqrt(self.state.team.total(self.system.squares))
        # PETSc refuses NaN as a norm; the convergence test reports it.
        return norm if math.isfinite(norm) else math.inf
