"""What all schemes share. Each iteration solves M δ = −F: the same residual F, and its own M."""

import itertools
import math
from typing import ClassVar

from petsc4py import PETSc

from surfsnes.discretization.assembly import Block
from surfsnes.physics.solute.transport import Transport
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.richards import Richards
from surfsnes.solvers.convergence import Convergence, Reason
from surfsnes.solvers.linear import EXACT
from surfsnes.solvers.nonlinear import NonlinearSolver
from surfsnes.solvers.system import System

# Options that belong to the SNES that linearises, wherever in the tree it is.
DIFFERENCING = ("snes_mf", "snes_fd")
GLOBALIZATION = ("snes_linesearch_", "snes_ksp_ew", "snes_lag_preconditioner")
PROBING = (*DIFFERENCING, "snes_test_jacobian", "snes_compare")
OF_LINEARIZATION = (*DIFFERENCING, *GLOBALIZATION, "snes_lag_jacobian", "snes_test_jacobian")


class Linearization:
    """A custom SNES type (`-snes_type python`); `-snes_view` shows it by the name of its class."""

    # In a case file and in iterations.csv, and in a message.
    name: ClassVar[str]
    title: ClassVar[str]
    is_exact: ClassVar[bool] = False
    has_trial_points: bool

    def __init__(self, system: System) -> None:
        self.system, self.state, self.blocks = system, system.state, system.matrix.blocks

    @classmethod
    def block_pairs(cls, state: State, fields: tuple[int, ...]) -> list[tuple[int, int]]:
        """The blocks that M has, by the fields of their rows and columns."""
        return [(field, field) for field in fields]

    def add_flow(self, flow: Richards, block: Block) -> None:
        raise NotImplementedError

    def add_transport(self, transport: Transport, block: Block) -> None:
        raise NotImplementedError

    def add_terms(self) -> None:
        for field in self.system.fields:
            if field == HEAD:
                self.add_flow(self.state.flow, self.blocks[HEAD, HEAD])
                self.state.flow.add_sinks(self.blocks[HEAD, HEAD], self.state.step)
            else:
                self.add_transport(self.state.transport[field], self.blocks[field, field])

    def jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat
    ) -> None:
        """SNES's Jacobian callback."""
        if self.has_trial_points:
            self.system.evaluate(x)
        self.system.assemble(self.add_terms)
        if self._is_matrix_free:
            self._operator = operator
            operator.assemble()
        elif (whole := self.system.operator(self.is_exact)) is not self._operator:
            self._operator = whole
            snes.setJacobian(self.jacobian, whole, matrix)
        self.system.linear.use_operator(self._operator)

    def solver(self, prefix: str, *, counts: bool, single: bool) -> NonlinearSolver:
        """The SNES of this scheme. With `single`, each of its solves is one iteration."""
        system, options = self.system, self.system.context.options
        self.convergence = Convergence(
            system, self.name, counts=counts, single=single, is_linear=system.is_linear
        )
        self._solver = solver = NonlinearSolver(system, self.convergence, prefix)
        snes = solver.snes
        self.set_type(snes)
        snes.setKSP(system.linear.ksp)
        snes.setJacobian(self.jacobian, system.matrix.petsc)
        options.inherit(prefix, OF_LINEARIZATION)
        solver.read_options(self._ignored_options(solver))
        if snes.getType().startswith("ksp") and not (single or system.is_linear):
            raise solver.refuse_type("it makes one linear solve, but the equations are nonlinear")
        is_damped = snes.getType() != "python" and options.is_chosen(
            f"{prefix}snes_linesearch_type"
        )
        if is_damped or solver.is_foreign:
            self.convergence.require_balance()
        self._is_matrix_free = self.is_exact and options.chooses_any("snes_mf")
        self._operator = system.matrix.petsc
        # Whether PETSc may evaluate the residual elsewhere than at the iterates.
        self.has_trial_points = snes.getType() != "python" or any(map(options.chooses_any, PROBING))
        return solver

    def set_type(self, snes: PETSc.SNES) -> None:
        snes.setType("python")
        snes.setPythonContext(self)
        self._correction = self.system.new_vector()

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
        """x ← x − M⁻¹ F(x), until the convergence test says to stop."""
        linear, matrix = self.system.linear, self.system.matrix.petsc
        if self._is_matrix_free:
            self._operator = snes.getJacobian()[0]
        self.history = [self.evaluate(snes, x)]
        for iteration in itertools.count():
            norm = self.history[-1]
            snes.setIterationNumber(iteration)
            snes.setFunctionNorm(norm)
            snes.monitor(iteration, norm)
            if reason := snes.callConvergenceTest(iteration, 0.0, 0.0, norm):
                break
            if self.needs_matrix():
                snes.computeJacobian(x, self._operator, matrix)
            if not linear.solve(self._solver.f, self._correction, self.linear_tolerance()):
                reason = Reason.DIVERGED_LINEAR_SOLVE
                break
            self.history.append(self.advance(snes, x, self._correction))
        snes.setConvergedReason(reason)

    def needs_matrix(self) -> bool:
        return True

    def linear_tolerance(self) -> float:
        return EXACT

    def advance(self, snes: PETSc.SNES, x: PETSc.Vec, correction: PETSc.Vec) -> float:
        """Apply the correction, and return the norm of the new residual."""
        x.axpy(-1.0, correction)
        return self.evaluate(snes, x)

    def evaluate(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        snes.computeFunction(x, self._solver.f)
        norm = self._solver.f.norm()
        # PETSc refuses NaN as a norm; the convergence test reports it.
        return norm if math.isfinite(norm) else math.inf
