"""One SNES on the mesh's DM. It starts from the state's fields, and leaves its result there."""

from collections.abc import Mapping

from petsc4py import PETSc

from surfsnes.compiled import Record, interpreted, kernel, petsc
from surfsnes.errors import CaseError
from surfsnes.solvers.convergence import Reason, Test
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


class NonlinearSolver(Record):
    unknowns: Unknowns
    test: Test
    # The handles of the SNES and of its two vectors.
    handle: int
    x: int
    f: int

    def __init__(self, unknowns: Unknowns, test: Test, prefix: str) -> None:
        self.unknowns, self.test, self.prefix = unknowns, test, prefix
        self.context = context = unknowns.context
        self.snes = context.own(PETSc.SNES().create(context.model.comm))
        self.snes.setOptionsPrefix(prefix)
        self.snes.setDM(unknowns.new_dm())
        x, f = unknowns.new_vector(), unknowns.new_vector()
        self.handle, self.x, self.f = self.snes.handle, x.handle, f.handle
        unknowns.give_residual_to(self.snes, f)
        self._limit_is_chosen = context.options.is_chosen(f"{prefix}snes_max_it")

    def read_options(self, ignored: Mapping[str, str]) -> None:
        """`ignored` has the families of options that do not apply, each with the reason."""
        snes, test, limit = self.snes, self.test, self.context.settings.max_iterations
        snes.setTolerances(rtol=0.0, atol=0.0, stol=0.0, max_it=limit)
        snes.setMaxFunctionEvaluations(2**31 - 1)
        own_type = snes.getType()
        with self.context.options.ignoring(self.prefix, _OWN_TEST | dict(ignored)):
            snes.setFromOptions()
        is_foreign = snes.getType() != own_type and isinstance(self.unknowns, System)
        test.foreign, test.x = self.unknowns if is_foreign else None, self.x
        test.relative, test.absolute, _, test.limit = snes.getTolerances()
        petsc.call("SNESSetConvergenceTest", snes, Test.callback, test, 0)

    def refuse_type(self, reason: str) -> CaseError:
        return CaseError(f"{self.context.options.as_written(f'{self.prefix}snes_type')}: {reason}")

    def limit(self, count: int) -> None:
        if not self._limit_is_chosen:
            self.snes.setTolerances(max_it=count)
            self.test.limit = count

    @kernel
    def solve(self) -> bool:
        unknowns, test = self.unknowns, self.test
        unknowns.store(self.x)
        test.met = False
        petsc.SNESSolve(self.handle, 0, self.x)
        reason = petsc.SNESGetConvergedReason(self.handle)
        if unknowns.watched:
            unknowns.watched.finish()
        if test.foreign:
            unknowns.evaluate(self.x)
        return (reason > 0 and test.met) or self._review(reason)

    @interpreted
    def _review(self, reason: int) -> bool:
        """A solve that has ended without meeting its test."""
        unknowns, statistics = self.unknowns, self.context.statistics
        is_linear = reason == Reason.DIVERGED_LINEAR_SOLVE and isinstance(unknowns, System)
        if is_linear and unknowns.linear.strengthen():  # type: ignore[attr-defined]
            return self.solve()
        if reason > 0 and not self.test.stands():
            statistics.fail(f"SNES {self.snes.getType()} stopped short of a solution")
            return False
        if reason <= 0 and not statistics.has_failed:
            statistics.fail(_CAUSES.get(reason, "the residual is not finite"))
        return reason > 0
