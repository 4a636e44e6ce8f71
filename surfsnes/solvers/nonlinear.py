"""One SNES on the mesh's DM. It starts from the state's fields, and leaves its result there."""

from collections.abc import Mapping
from typing import Protocol

from petsc4py import PETSc

from surfsnes.errors import CaseError
from surfsnes.solvers.convergence import Reason
from surfsnes.solvers.system import System
from surfsnes.solvers.unknowns import Unknowns

_OWN_TEST = dict.fromkeys(
    ("snes_stol", "snes_divergence_tolerance", "snes_convergence_test"),
    "surfsnes has its own test; set solver.tolerance, -snes_rtol or -snes_atol",
)
_CAUSES = {
    Reason.DIVERGED_LINEAR_SOLVE: "the linear solve failed",
    Reason.DIVERGED_LINE_SEARCH: "the line search failed",
    Reason.DIVERGED_FUNCTION_COUNT: "the residual was evaluated too often",
    Reason.DIVERGED_MAX_IT: "no convergence in the iterations allowed",
    Reason.DIVERGED_LOCAL_MIN: "the residual has a local minimum",
    Reason.DIVERGED_TR_DELTA: "the trust region shrank to nothing",
}


class Test(Protocol):
    met: bool

    def __call__(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int: ...

    def stands(self) -> bool: ...


class NonlinearSolver:
    def __init__(self, unknowns: Unknowns, test: Test, prefix: str) -> None:
        self.unknowns, self.test, self.prefix = unknowns, test, prefix
        self.context = context = unknowns.context
        self.snes = context.own(PETSc.SNES().create(context.model.comm))
        self.snes.setOptionsPrefix(prefix)
        self.snes.setDM(unknowns.new_dm())
        self.x, self.f = unknowns.new_vector(), unknowns.new_vector()
        self.snes.setFunction(unknowns.residual, self.f)
        self._limit_is_chosen = context.options.is_chosen(f"{prefix}snes_max_it")

    def read_options(self, ignored: Mapping[str, str]) -> None:
        """`ignored` has the families of options that do not apply, each with the reason."""
        snes = self.snes
        snes.setTolerances(
            rtol=0.0, atol=0.0, stol=0.0, max_it=self.context.settings.max_iterations
        )
        snes.setMaxFunctionEvaluations(2**31 - 1)
        own_type = snes.getType()
        with self.context.options.ignoring(self.prefix, _OWN_TEST | dict(ignored)):
            snes.setFromOptions()
        # A type of the user's choice may have evaluated a trial point last.
        self.is_foreign = snes.getType() != own_type and isinstance(self.unknowns, System)
        snes.setConvergenceTest(self._test_at_x if self.is_foreign else self.test)

    def refuse_type(self, reason: str) -> CaseError:
        return CaseError(f"{self.context.options.as_written(f'{self.prefix}snes_type')}: {reason}")

    def _test_at_x(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        self.unknowns.evaluate(self.x)
        return self.test(snes, iteration, norms)

    def limit(self, count: int) -> None:
        if not self._limit_is_chosen:
            self.snes.setTolerances(max_it=count)

    def solve(self) -> bool:
        unknowns, statistics = self.unknowns, self.context.statistics
        unknowns.store(self.x)
        self.test.met = False
        self.snes.solve(None, self.x)
        reason = self.snes.getConvergedReason()
        if isinstance(unknowns, System):
            unknowns.linear.finish()
            if reason == Reason.DIVERGED_LINEAR_SOLVE and unknowns.linear.strengthen():
                return self.solve()
        if self.is_foreign:
            unknowns.evaluate(self.x)
        if reason > 0 and not self.test.stands():
            statistics.failure = f"SNES {self.snes.getType()} stopped short of a solution"
            return False
        if reason <= 0 and statistics.failure is None:
            statistics.failure = _CAUSES.get(reason, "the residual is not finite")
        return reason > 0
