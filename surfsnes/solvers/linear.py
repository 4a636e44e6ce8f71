"""A KSP that picks its own preconditioner, and accounts for its work."""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from surfsnes.compiled import Record, clock, inlined, interpreted, kernel, petsc
from surfsnes.compiled.petsc import UNCHANGED
from surfsnes.parallel import anywhere, total
from surfsnes.solvers import presets
from surfsnes.solvers.box_lu import BoxLU, Brick
from surfsnes.solvers.column_lu import column_lu
from surfsnes.solvers.context import Context
from surfsnes.solvers.incomplete_lu import IncompleteLU
from surfsnes.solvers.matrix import BlockMatrix
from surfsnes.solvers.shell import Preconditioner

# For the plain schemes: tight enough that their iteration counts are those of exact solves.
EXACT = 1e-8
# ILU gives way to multigrid past this many iterations per digit gained, by dimension.
ILU_PATIENCE = {2: 12, 3: 20}
# What a new multigrid hierarchy or a new LU costs, in iterations.
SETUP_COST = {"multigrid": 6, "direct": 12}
# After an old hierarchy has failed, so many solves get new ones.
RENEWALS = 50
# Past this many nodes, `auto` lets an LU precondition later matrices too. A column's costs little.
KEEP_LU_FROM = 1000
# These sizes are for matrices with at most so many entries for each node.
USUAL_ENTRIES = 20
MAX_ITERATIONS = {"ilu": 200, "direct": 5, "direct by field": 60}
# Where the KSP gives no singular values, they are probed after so many solves. Those of our own
# exact LU hardly change.
PROBE_EVERY, PROBE_EXACT_EVERY = 20, 1000
# These are meant for PETSc's own preconditioners; `preonly` counts on its LU.
_TUNING = ("pc_", "sub_", "fieldsplit_", "ksp_type")
_ITERATING = ("ksp_", "snes_type", "snes_mf", "snes_fd")


class LinearSolver(Record):
    context: Context
    system: int
    # The KSP that is in use, and whether it only applies an exact LU.
    handle: int
    is_direct: bool
    # Its operator, and whether that is more than the matrix.
    operator: int
    is_wide: bool
    keeps_tolerance: bool
    # Whether the preconditioner may be kept for later matrices or give way to a stronger one.
    adapts: bool
    reuses: bool
    # Whether the matrix is much like the last, and whether the ILU, a box's, then serves again.
    is_similar: bool
    keeps_ilu: bool
    is_stale: bool
    is_outgrown: bool
    # When the present solve began, or 0; and whether someone else calls the KSP.
    started: float
    is_watched: bool
    solves: int
    last_probe: float
    has_follower: bool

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
        self.context, self._prefix, self._splits = context, prefix, splits
        self.system, self._blocks = context.statistics.systems.index(system), matrix
        self.matrix = self._operator = matrix.petsc
        grid, options, ranks = context.model.grid, context.options, context.model.comm.size
        self._dimension, nodes = grid.mesh.dimension, grid.nodes
        is_own = context.is_auto and not any(map(options.chooses_any, _TUNING))
        # With many fields or a wide stencil, an LU costs as much as on a larger mesh.
        load = max(nodes.global_count, total(nodes.comm, len(matrix.values)) / USUAL_ENTRIES)
        has_own_ilu = is_own and load > presets.OWN_ILU_FROM[self._dimension]
        self._rungs = presets.ladder(
            self._dimension, nodes.global_count, ranks, coupled=bool(splits), own_ilu=has_own_ilu
        )
        if elliptic:
            self._rungs.pop("ilu", None)
        if options.is_chosen(f"{prefix}pc_type"):
            self._rungs = {"chosen": self._rungs[next(iter(self._rungs))]}
        elif context.settings.linearization == "newton" and any(
            options.is_chosen(f"{own}snes_mf") for own in ("", prefix)
        ):  # PETSc's SNES then has no matrix to make a preconditioner of.
            self._rungs = {"chosen": {"pc_type": "none"}}
        self._column: Preconditioner | None = None
        self._ilu: Preconditioner | None = None
        is_column = self._dimension == ranks == 1 and not any(map(options.chooses_any, _ITERATING))
        if is_own and is_column:
            self._rungs, self._column = (
                {"direct": presets.OWN},
                column_lu(matrix, nodes.points[:, 0]),
            )
        self._keeps_lu = context.is_auto and self._dimension > 1 and load > KEEP_LU_FROM
        self.keeps_tolerance = options.is_chosen(f"{prefix}ksp_rtol")
        # The first is that of the SNES. With a column's LU, only a wider operator needs the second.
        self._iterative = self._new_ksp()
        self.ksp = self._new_ksp() if self._column else self._iterative
        self._probe: PETSc.KSP | None = None
        self._configure()

    def _new_ksp(self) -> PETSc.KSP:
        ksp = self.context.own(PETSc.KSP().create(self.context.model.comm))
        ksp.setOptionsPrefix(self._prefix)
        return ksp

    @property
    def transposes(self) -> bool:
        """Whether the preconditioner is known to apply its transpose."""
        is_factorization = self.rung.startswith(("direct", "ilu"))
        is_chosen = self.context.options.chooses_any("pc_type")
        return is_factorization and not (is_chosen or (self._splits and self.is_wide))

    @property
    def is_exact(self) -> bool:
        return self.rung == "direct" and self.transposes and not self.is_stale

    def use_operator(self, operator: PETSc.Mat) -> None:
        """The matrix itself, or a shell that it only preconditions."""
        self._operator, self.operator = operator, operator.handle
        self.is_wide = is_wide = operator != self.matrix
        self.is_direct = bool(self._column) and not is_wide
        self.handle = (self.ksp if self.is_direct else self._iterative).handle
        self._iterative.setOperators(operator, self.matrix)
        limit = MAX_ITERATIONS.get(self.rung, 5000 if self.rung == "chosen" else 300)
        if not self.context.options.is_chosen(f"{self._prefix}ksp_max_it"):
            self._iterative.setTolerances(max_it=max(limit, 90 if is_wide else 20 * self._keeps_lu))

    def _configure(self) -> None:
        ksp, options = self._iterative, self.context.options
        self.rung = next(iter(self._rungs))
        self.adapts = self._keeps_lu if self.rung.startswith("direct") else self.rung != "chosen"
        options.preset(self._prefix, self._rungs[self.rung])
        preconditioner = PETSc.PC().create(self.context.model.comm)
        preconditioner.setOptionsPrefix(self._prefix)
        self.release()
        ksp.setPC(preconditioner)
        self.use_operator(self._operator)
        if not options.is_chosen(f"{self._prefix}ksp_type"):
            ksp.setType("gmres")
            # On the right, the tolerance applies to the true residual.
            ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setTolerances(rtol=EXACT, atol=1e-300)
        ksp.setComputeSingularValues(True)
        ksp.setFromOptions()
        # Without iterations, nothing would make up for an old preconditioner.
        self.adapts &= ksp.getType() != "preonly"
        self.keeps_ilu = False
        if preconditioner.getType() == "fieldsplit":
            preconditioner.setFieldSplitIS(*self._splits)
        elif self._column:
            self._column.install(preconditioner)
            self.ksp.setType("preonly")
            self.ksp.setPC(preconditioner)
        elif self._rungs[self.rung] == presets.OWN:
            self._ilu, self.keeps_ilu = self._own_ilu()
            self._ilu.install(preconditioner)
        preconditioner.destroy()  # The KSP holds it now.
        self._fresh_cost, self._wasted, self._renews_until = 0.0, 0.0, 0
        self.reuses = self.is_similar = self.is_stale = self.is_outgrown = False
        self.keeps_ilu = anywhere(self.context.model.comm, self.keeps_ilu)

    def _own_ilu(self) -> tuple[Preconditioner, bool]:
        """And whether it is modified, as those of a box's seven-point blocks are."""
        model, matrix, is_coupled = self.context.model, self._blocks, bool(self._splits)
        is_file, grid = model.case.mesh.file is not None, model.grid
        is_plain = [pattern is grid.neighbours for pattern in matrix.patterns.values()]
        is_box = self._dimension == 3 and np.diff(grid.neighbours.start).max(initial=0) <= 7
        is_box &= not (is_file or grid.has_twins)
        if not (is_box and is_plain[0] and (is_coupled or matrix.width == 1)):
            return IncompleteLU(matrix, is_coupled=is_coupled, reorders=is_file), False
        is_whole = all(is_plain) and matrix.width <= 2
        brick = Brick.of(grid.neighbours, grid.nodes.owned)
        if brick and is_whole:
            return BoxLU(brick, matrix), True
        stages = 0 if brick else 1 + is_whole
        lu = IncompleteLU(
            matrix, is_coupled=is_coupled, reorders=False, brick=brick, modified=stages
        )
        return lu, True

    def release(self) -> None:
        """Free the Krylov space and the factors."""
        self.ksp.reset()
        self._iterative.reset()
        self._ilu = None

    def strengthen(self) -> bool:
        """Move on to the next preconditioner, or else to an easier operator, if there is one."""
        if len(self._rungs) == 1:
            statistics, is_auto = self.context.statistics, self.context.is_auto
            eases = self.is_wide and not (is_auto or statistics.matrix_only)
            if eases:
                statistics.matrix_only, self._operator = True, self.matrix
            # One that has met a zero pivot or a NaN would fail on every later matrix.
            self._configure()
            return eases
        self.context.options.withdraw(self._prefix, self._rungs.pop(self.rung))
        self._configure()
        return True

    def follow_next_solve(self, action: Callable[[], None]) -> None:
        """Act once, if a solve with the present matrix succeeds."""
        self._follower, self.has_follower = action, True

    @inlined
    def begin(self) -> None:
        """A solve is about to start."""
        if self.is_outgrown or self.is_watched:
            self._prepare()
        self.is_stale, self.started = False, clock()

    @interpreted
    def _prepare(self) -> None:
        if self.is_outgrown and len(self._rungs) > 1:
            self.strengthen()
        self.ksp.setConvergedReason(0)
        self._iterative.setConvergedReason(0)

    @kernel
    def solve(self, right: int, solution: int, tolerance: float) -> bool:
        """Solve, with stronger preconditioners if need be. Says whether the result is usable."""
        while True:
            if not self.started:  # The matrix is lagged, or this is a further try.
                self.begin()
            if not (self.keeps_tolerance or self.is_direct):
                petsc.KSPSetTolerances(self.handle, tolerance, UNCHANGED, UNCHANGED, UNCHANGED)
            # Not in `begin`: SNES resets this flag after its Jacobian callback.
            self.is_stale = was_stale = self.reuses or (self.is_similar and self.keeps_ilu)
            if self.adapts:
                petsc.KSPSetReusePreconditioner(self.handle, was_stale)
            petsc.KSPSolve(self.handle, right, solution)
            reason = petsc.KSPGetConvergedReason(self.handle)
            self.finish()
            if reason > 0:
                return True
            self.reuses = self.is_similar = self.is_outgrown = False
            if not (was_stale or self._strengthen()):
                return self._has_stalled(reason)

    @interpreted
    def _strengthen(self) -> bool:
        return self.strengthen()

    @interpreted
    def _has_stalled(self, reason: int) -> bool:
        """Rounding can keep a nearly singular system from its tolerance."""
        known = PETSc.KSP.ConvergedReason
        return self.rung == "direct" and reason in (known.DIVERGED_MAX_IT, known.DIVERGED_BREAKDOWN)

    @kernel
    def finish(self) -> None:
        """Account for the solve, if one has ended since `begin`."""
        reason = petsc.KSPGetConvergedReason(self.handle) if self.started else 0
        if reason == 0:
            return
        count = petsc.KSPGetIterationNumber(self.handle)
        condition = self._condition() if reason > 0 and count else 0.0
        self.context.solve_seconds += clock() - self.started
        self.started, self.solves = 0.0, self.solves + 1
        self.context.statistics.add_linear_solve(self.system, count, condition)
        if self.adapts or self.has_follower:
            self._after_solve(count, reason > 0)

    @interpreted
    def _after_solve(self, count: int, is_solved: bool) -> None:
        """Keep multigrid or LU until its age has cost as much as a set-up. ILU is renewed."""
        if self.has_follower and is_solved and count:
            self.has_follower = False
            self._follower()
        digits = max(-math.log10(self._iterative.getTolerances()[0] or EXACT), 1)
        if self.adapts and self.rung == "ilu":
            self.is_outgrown = count > ILU_PATIENCE[self._dimension] * digits
        elif self.adapts:
            if not self.is_stale:
                self._fresh_cost, self._wasted = count / digits, 0.0
            self._wasted += max(count - self._fresh_cost * digits, 0)
            if self.is_stale and not is_solved and self.rung.startswith("multigrid"):
                self._renews_until = self.solves + RENEWALS
            is_trusted = self.solves >= self._renews_until
            self.reuses = is_trusted and self._wasted < SETUP_COST[self.rung.split()[0]]

    @inlined
    def _condition(self) -> float:
        """σmax/σmin of the preconditioned operator, from the Krylov space just built, or 0."""
        if self.is_direct:
            if not self.last_probe or self.solves % PROBE_EXACT_EVERY == 0:
                self.last_probe = self._probed()
            return self.last_probe
        most, least = petsc.KSPComputeExtremeSingularValues(self.handle)
        if least <= 0 and self.solves % PROBE_EVERY == 0:
            return self._probed()
        return _ratio(most, least)

    @interpreted
    def _probed(self) -> float:
        """Some Krylov methods give no estimate; a short GMRES run now and then stands in."""
        if self._probe is None:
            self._probe = self.context.own(PETSc.KSP().create(self.context.model.comm))
            self._probe.setTolerances(rtol=1e-4, atol=1e-300, max_it=20)
            self._probe.setComputeSingularValues(True)
        self._probe.setPC(self.ksp.getPC())
        scratch = self.matrix.createVecRight()
        self._probe.solve(self.ksp.getRhs(), scratch)
        scratch.destroy()
        return _ratio(*self._probe.computeExtremeSingularValues())


@inlined
def _ratio(most: float, least: float) -> float:
    return most / least if least > 0 and math.isfinite(most / least) else 0.0
