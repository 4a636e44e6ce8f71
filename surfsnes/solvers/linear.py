"""A KSP that picks its own preconditioner, and accounts for its work."""

import math
from collections.abc import Callable
from time import perf_counter

from petsc4py import PETSc

from surfsnes.solvers import presets
from surfsnes.solvers.context import Context
from surfsnes.solvers.incomplete_lu import IncompleteLU
from surfsnes.solvers.matrix import BlockMatrix

# For the plain schemes: tight enough that their iteration counts are those of exact solves.
EXACT = 1e-8
# ILU gives way to multigrid past this many iterations per digit gained, by dimension.
ILU_PATIENCE = {2: 12, 3: 20}
# What a new multigrid hierarchy or a new LU costs, in iterations.
SETUP_COST = {"multigrid": 6, "direct": 12}
# Past this many nodes, `auto` lets an LU precondition later matrices too. A column's costs little.
KEEP_LU_FROM = 1000
MAX_ITERATIONS = {"ilu": 200, "direct": 5, "direct by field": 60}


class LinearSolver:
    def __init__(
        self,
        context: Context,
        matrix: BlockMatrix,
        system: str,
        prefix: str,
        splits: list[tuple[str, PETSc.IS]],
        elliptic: bool,
    ) -> None:
        """`elliptic` says that ILU is not worth a try."""
        self._context, self._system, self._prefix, self._splits = context, system, prefix, splits
        self.matrix = self._operator = matrix.petsc
        self._blocks = matrix
        # Called once, when a solve has next succeeded.
        self.after_solve: Callable[[], None] | None = None
        grid, options = context.model.grid, context.options
        self._dimension = grid.mesh.dimension
        self._is_auto = is_auto = context.settings.linearization == "auto"
        # These are meant for PETSc's own preconditioners; `preonly` counts on its LU.
        is_tuned = any(map(options.chooses_any, ("pc_", "sub_", "fieldsplit_", "ksp_type")))
        self._rungs = presets.ladder(
            self._dimension,
            grid.nodes.global_count,
            context.model.comm.size,
            coupled=bool(splits),
            own_ilu=is_auto and not is_tuned,
        )
        if elliptic:
            self._rungs.pop("ilu", None)
        if options.is_chosen(f"{prefix}pc_type"):
            self._rungs = {"chosen": self._rungs[next(iter(self._rungs))]}
        self._keeps_lu = is_auto and self._dimension > 1 and grid.nodes.global_count > KEEP_LU_FROM
        self._keeps_tolerance = options.is_chosen(f"{prefix}ksp_rtol")
        self.ksp = context.own(PETSc.KSP().create(context.model.comm))
        self.ksp.setOptionsPrefix(prefix)
        self._probe: PETSc.KSP | None = None
        self._started: float | None = None
        self._solves = 0
        self._configure()

    @property
    def transposes(self) -> bool:
        """Whether the preconditioner is known to apply its transpose."""
        is_factorization = self.rung.startswith(("direct", "ilu"))
        is_changed = (
            self._splits and self._operator != self.matrix
        ) or self._context.options.chooses_any("pc_type")
        return is_factorization and not is_changed

    @property
    def is_exact(self) -> bool:
        return self.rung == "direct" and self.transposes and not self._is_stale

    def use_operator(self, operator: PETSc.Mat) -> None:
        """The matrix itself, or a shell that it only preconditions."""
        if operator != self._operator:
            self._operator = operator
            self.ksp.setOperators(operator, self.matrix)
            self._limit_iterations()

    def _limit_iterations(self) -> None:
        limit = MAX_ITERATIONS.get(self.rung, 5000 if self.rung == "chosen" else 300)
        if not self._context.options.is_chosen(f"{self._prefix}ksp_max_it"):
            least = 90 if self._operator != self.matrix else 20 if self._keeps_lu else 0
            self.ksp.setTolerances(max_it=max(limit, least))

    def _configure(self) -> None:
        ksp, options = self.ksp, self._context.options
        self.rung = next(iter(self._rungs))
        self._adapts = self._keeps_lu if self.rung.startswith("direct") else self.rung != "chosen"
        options.preset(self._prefix, self._rungs[self.rung])
        preconditioner = PETSc.PC().create(self._context.model.comm)
        preconditioner.setOptionsPrefix(self._prefix)
        ksp.reset()
        ksp.setPC(preconditioner)
        ksp.setOperators(self._operator, self.matrix)
        if not options.is_chosen(f"{self._prefix}ksp_type"):
            ksp.setType("gmres")
            # On the right, the tolerance applies to the true residual.
            ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setTolerances(rtol=EXACT, atol=1e-300)
        self._limit_iterations()
        ksp.setComputeSingularValues(True)
        ksp.setFromOptions()
        # Without iterations, nothing would make up for an old preconditioner.
        self._adapts &= ksp.getType() != "preonly"
        if preconditioner.getType() == "fieldsplit":
            preconditioner.setFieldSplitIS(*self._splits)
        elif self._rungs[self.rung] == presets.OWN_ILU:
            is_file = self._context.model.case.mesh.file is not None
            ilu = IncompleteLU(self._blocks, is_coupled=bool(self._splits), reorders=is_file)
            preconditioner.setPythonContext(ilu)
        preconditioner.destroy()  # The KSP holds it now.
        self._fresh_cost = self._wasted = 0.0
        self._reuse = self._is_stale = self._outgrown = False

    def strengthen(self) -> bool:
        """Move on to the next preconditioner, or else to an easier operator, if there is one."""
        if len(self._rungs) == 1:
            statistics = self._context.statistics
            eases = self._operator != self.matrix and not (self._is_auto or statistics.matrix_only)
            if eases:
                statistics.matrix_only, self._operator = True, self.matrix
            # One that has met a zero pivot or a NaN would fail on every later matrix.
            self._configure()
            return eases
        self._context.options.withdraw(self._prefix, self._rungs.pop(self.rung))
        self._configure()
        return True

    def begin(self) -> None:
        """The matrix is new, and a solve is about to start."""
        self.after_solve = None
        self._restart()

    def _restart(self) -> None:
        if self._outgrown and len(self._rungs) > 1:
            self.strengthen()
        self._is_stale = False
        self.ksp.setConvergedReason(0)
        self._started = perf_counter()

    def solve(self, right: PETSc.Vec, solution: PETSc.Vec, tolerance: float) -> bool:
        """Solve, with stronger preconditioners if need be. Says whether the result is usable."""
        if self._started is None:  # The matrix is lagged.
            self._restart()
        while True:
            if not self._keeps_tolerance:
                self.ksp.setTolerances(rtol=tolerance)
            # Not in `begin`: SNES resets this flag after its Jacobian callback.
            self._is_stale = was_stale = self._reuse
            if self._adapts:
                self.ksp.getPC().setReusePreconditioner(was_stale)
            self.ksp.solve(right, solution)
            reason = self.ksp.getConvergedReason()
            self.finish()
            if reason > 0:
                return True
            self._reuse = self._outgrown = False
            if not was_stale and not self.strengthen():
                # Rounding can keep a nearly singular system from its tolerance.
                stalled = (
                    PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT,
                    PETSc.KSP.ConvergedReason.DIVERGED_BREAKDOWN,
                )
                return self.rung == "direct" and reason in stalled
            self._restart()

    def finish(self) -> None:
        """Account for the solve, if one has ended since `begin`."""
        if self._started is None or (reason := self.ksp.getConvergedReason()) == 0:
            return
        context, count = self._context, self.ksp.getIterationNumber()
        condition = self._condition() if reason > 0 and count else None
        context.seconds["linear_solve"] += perf_counter() - self._started
        self._started = None
        self._solves += 1
        context.statistics.add_linear_solve(self._system, count, condition)
        if self.after_solve and reason > 0 and count:
            self.after_solve()
        if self._adapts:
            self._adapt(count, max(-math.log10(self.ksp.getTolerances()[0] or EXACT), 1))

    def _adapt(self, count: int, digits: float) -> None:
        """Keep multigrid or LU until its age has cost as much as a set-up. ILU is renewed."""
        if self.rung == "ilu":
            self._outgrown = count > ILU_PATIENCE[self._dimension] * digits
            return
        if not self._is_stale:
            self._fresh_cost, self._wasted = count / digits, 0.0
        self._wasted += max(count - self._fresh_cost * digits, 0)
        self._reuse = self._wasted < SETUP_COST[self.rung.split()[0]]

    def _condition(self) -> float | None:
        """σmax/σmin of the preconditioned operator, from the Krylov space just built."""
        largest, smallest = self.ksp.computeExtremeSingularValues()
        if smallest <= 0 and self._solves % 20 == 0:
            largest, smallest = self._probed_singular_values()
        return largest / smallest if smallest > 0 and math.isfinite(largest / smallest) else None

    def _probed_singular_values(self) -> tuple[float, float]:
        """Some Krylov methods give no estimate; a short GMRES run now and then stands in."""
        if self._probe is None:
            self._probe = self._context.own(PETSc.KSP().create(self._context.model.comm))
            self._probe.setTolerances(rtol=1e-4, atol=1e-300, max_it=20)
            self._probe.setComputeSingularValues(True)
        self._probe.setPC(self.ksp.getPC())
        scratch = self.matrix.createVecRight()
        self._probe.solve(self.ksp.getRhs(), scratch)
        scratch.destroy()
        return self._probe.computeExtremeSingularValues()
