"""Composing a linearisation and a coupling into a tree of SNES objects."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from petsc4py import PETSc

from surfsnes.physics.linearizations import Linearization, ShiftedNewton
from surfsnes.physics.safeguards import Safeguards
from surfsnes.solvers import iterations
from surfsnes.solvers.convergence import Convergence, Reason, out_of_iterations
from surfsnes.solvers.iterations import FieldSolve, SafeguardedNewton
from surfsnes.solvers.system import System, Unknowns
from surfsnes.solvers.workspace import Workspace

SNES_TYPES = {
    "picard": iterations.Picard,
    "lscheme": iterations.LScheme,
    "modified_lscheme": iterations.ModifiedLScheme,
}


class Loop:
    """One SNES, which takes its unknowns from the workspace and leaves its result there."""

    def __init__(self, unknowns: Unknowns, test: Callable[..., Any], prefix: str) -> None:
        self.unknowns, self.test = unknowns, test
        work = unknowns.work
        self.snes = work.own(PETSc.SNES().create(work.model.comm))
        self.snes.setOptionsPrefix(prefix)
        self._x, self._f = unknowns.new_vector(), unknowns.new_vector()
        self._limit_is_chosen = work.options.is_chosen(f"{prefix}snes_max_it")

    def finish_setup(self) -> None:
        snes = self.snes
        snes.setFunction(self.unknowns.residual, self._f)
        limit = self.unknowns.work.model.case.solver.max_iterations
        snes.setTolerances(rtol=0.0, atol=0.0, stol=0.0, max_it=limit)
        snes.setMaxFunctionEvaluations(2**31 - 1)
        snes.setFromOptions()
        snes.setConvergenceTest(self.test)

    def limit(self, count: int) -> None:
        if not self._limit_is_chosen:
            self.snes.setTolerances(max_it=count)

    def solve(self) -> bool:
        unknowns, effort = self.unknowns, self.unknowns.work.effort
        unknowns.store(self._x)
        self.snes.solve(None, self._x)
        reason = self.snes.getConvergedReason()
        if isinstance(unknowns, System):
            unknowns.linear.finish(unknowns.name)
            if reason == Reason.DIVERGED_LINEAR_SOLVE and unknowns.linear.strengthen():
                return self.solve()
        if reason < 0 and effort.failure is None:
            causes = {Reason.DIVERGED_LINEAR_SOLVE: "the linear solve failed"}
            effort.failure = causes.get(reason, "the residual is not finite")
        return reason > 0


class Composer:
    def __init__(self, work: Workspace) -> None:
        self._work = work

    def scheme(
        self, systems: list[System], linearization: Linearization, coupling: str, anderson: int
    ) -> Loop:
        """One system is solved as it is. Several are swept in turn, as `coupling` says."""
        # The outermost SNES answers to the options without a prefix.
        single, prefix = anderson > 0, "plain_" if anderson else ""
        if len(systems) == 1:
            prefix = prefix or systems[0].prefix
            loop = self._linearized(systems[0], linearization, prefix, counts=True, single=single)
        else:
            alternate = coupling == "alternate_splitting"
            loop = self._splitting(systems, linearization, prefix, alternate, single)
        return self._accelerated(loop, anderson) if anderson else loop

    @cached_property
    def _safeguards(self) -> Safeguards:
        return Safeguards(self._work.model)

    def _convergence(
        self, unknowns: Unknowns, name: str, counts: bool, single: bool
    ) -> Convergence:
        checks_mass = self._work.model.case.solver.linearization == "auto"
        return Convergence(unknowns, name, checks_mass=checks_mass, counts=counts, single=single)

    def _linearized(
        self,
        system: System,
        linearization: Linearization,
        prefix: str,
        *,
        counts: bool,
        single: bool,
    ) -> Loop:
        test = self._convergence(system, linearization.name, counts, single)
        loop = Loop(system, test, prefix)
        if isinstance(linearization, ShiftedNewton):
            _make_python(loop.snes, SafeguardedNewton(system, test, self._safeguards))
        elif linearization.name in SNES_TYPES:
            _make_python(loop.snes, SNES_TYPES[linearization.name](system, test))
        else:
            loop.snes.setType("newtonls")
            self._work.options.preset(prefix, {"snes_linesearch_type": "basic"})
        loop.snes.setKSP(system.linear.ksp)
        loop.snes.setJacobian(lambda *_: system.linearize(linearization), system.matrix.petsc)
        loop.finish_setup()
        return loop

    def _splitting(
        self,
        systems: list[System],
        linearization: Linearization,
        prefix: str,
        alternate: bool,
        single: bool,
    ) -> Loop:
        """An alternate sweep counts as one iteration; nonlinear splitting counts the inner ones."""
        unknowns = Unknowns(self._work, tuple(field for s in systems for field in s.fields))
        loop = Loop(
            unknowns, self._convergence(unknowns, linearization.name, alternate, single), prefix
        )
        preset = {
            "snes_composite_type": "multiplicative",
            "snes_composite_sneses": ",".join(["python"] * len(systems)),
        }
        self._work.options.preset(prefix, preset)
        loop.snes.setType("composite")
        self._give_empty_jacobian(loop.snes, unknowns)
        loop.finish_setup()
        self._work.options.withdraw(prefix, preset)
        for index, system in enumerate(systems if loop.snes.getType() == "composite" else []):
            inner = self._linearized(
                system, linearization, system.prefix, counts=not alternate, single=alternate
            )
            part = loop.snes.getCompositeSNES(index)
            part.setPythonContext(FieldSolve(unknowns, inner, inner.snes))
            self._give_empty_jacobian(part, unknowns)
        return loop

    def _accelerated(self, plain: Loop, depth: int) -> Loop:
        """With one plain iteration G as its left preconditioner, Anderson mixes x − G(x).

        The workspace is left at the last G(x), whose increment is the one that was tested.
        """
        work, unknowns = self._work, Unknowns(self._work, plain.unknowns.fields)

        def test(snes: PETSc.SNES, iteration: int, norms: Any) -> Any:
            if plain.test.met:  # type: ignore[attr-defined]
                return Reason.CONVERGED_SNORM_RELATIVE
            return out_of_iterations(work.effort, iteration + 1, snes.getTolerances()[3])

        loop = Loop(unknowns, test, "")
        loop.snes.setType("anderson")
        work.options.preset("", {"snes_anderson_m": depth})
        preconditioner = loop.snes.getNPC()
        _make_python(preconditioner, FieldSolve(unknowns, plain, plain.snes))
        preconditioner.setFunction(unknowns.residual, unknowns.new_vector())
        loop.snes.setNPCSide(PETSc.PC.Side.LEFT)
        self._give_empty_jacobian(loop.snes, unknowns)
        loop.finish_setup()
        return loop

    def _give_empty_jacobian(self, snes: PETSc.SNES, unknowns: Unknowns) -> None:
        """A SNES that only composes others has no matrix, but PETSc would allocate one."""
        nodes = self._work.model.grid.nodes
        size = len(unknowns.fields) * nodes.owned, len(unknowns.fields) * nodes.global_count
        empty = PETSc.Mat().createAIJ((size, size), nnz=0, comm=nodes.comm)
        empty.assemble()
        snes.setJacobian(lambda *_: None, self._work.own(empty))


def _make_python(snes: PETSc.SNES, context: object) -> None:
    snes.setType("python")
    snes.setPythonContext(context)
