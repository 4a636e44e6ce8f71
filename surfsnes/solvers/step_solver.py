"""Solving one time step with the scheme that the case names, or with `auto`."""

from collections.abc import Callable, Sequence

from petsc4py import PETSc

from surfsnes.arrays import Floats, Indices, Vectors, indices
from surfsnes.case.case import Case
from surfsnes.compiled import Record, flat, interpreted, kernel
from surfsnes.errors import CaseError, suggestion
from surfsnes.parallel import largest
from surfsnes.physics.state import State
from surfsnes.solvers.context import Context
from surfsnes.solvers.nonlinear import NonlinearSolver
from surfsnes.solvers.options import NONLINEAR, PYTHON_TYPE, is_own_type
from surfsnes.solvers.profile import STEP_CONTROL
from surfsnes.solvers.schemes import anderson, couplings
from surfsnes.solvers.schemes.linearization import Linearization
from surfsnes.solvers.schemes.lscheme import LScheme
from surfsnes.solvers.schemes.modified_lscheme import ModifiedLScheme
from surfsnes.solvers.schemes.newton import Newton
from surfsnes.solvers.schemes.picard import Picard
from surfsnes.solvers.schemes.safeguarded_newton import SafeguardedNewton
from surfsnes.solvers.system import System
from surfsnes.solvers.unknowns import system_name

# By the case's `linearization` and `coupling`.
LINEARIZATIONS: dict[str, type[Linearization]] = {
    "auto": SafeguardedNewton,
    "newton": Newton,
    "picard": Picard,
    "lscheme": LScheme,
    "modified_lscheme": ModifiedLScheme,
}
SPLITTINGS: dict[str, couplings.Coupling] = {
    "nonlinear_splitting": couplings.nonlinear_splitting,
    "alternate_splitting": couplings.alternate_splitting,
}
# How hard `auto` tries before it shortens the step: Newton's iterations, and the L-scheme's before
# each further go of Newton's. A controlled step is cheap to shorten.
PATIENCE = {"fixed": (60, (10, 30, 100)), "controlled": (30, (6,))}
# In a controlled step, Newton's method gives up after so many iterations in a row without gain.
GAINLESS = 6


def with_chosen_scheme(case: Case) -> Case:
    """`-snes_python_type` names a scheme as the case does, or by its class."""
    options = PETSc.Options()
    for option, given in options.getAll().items():
        classes = {kind.__name__: name for name, kind in LINEARIZATIONS.items()}
        if option.endswith(PYTHON_TYPE) and is_own_type(given):
            name = classes.get(given.rpartition(".")[2], given)
            if name not in LINEARIZATIONS:
                known = suggestion(name, LINEARIZATIONS)
                raise CaseError(f"-{option} {given}: there is no such scheme{known}")
            if option != PYTHON_TYPE:
                raise CaseError(f"-{option} {given}: all systems have one scheme; drop the prefix")
            solver = case.solver.model_copy(update={"linearization": name})
            return case.model_copy(update={"solver": solver})
    return case


def _plan(state: State) -> list[list[tuple[int, ...]]]:
    """Stages that are solved one after the other, each as the systems that it sweeps."""
    coupling = state.model.case.solver.coupling
    flow = tuple(field.index for field in state.unknowns if not field.is_carried)
    carried = tuple(field.index for field in state.unknowns if field.is_carried)
    if coupling in SPLITTINGS and carried:
        return [[flow, carried]]
    if coupling == "monolithic":
        return [[flow + carried]]
    # Only what acts on the flow, directly or through reactions, needs the coupled solve.
    coupled = {field.index for field in state.unknowns if field.acts_on_flow}
    for _ in carried:
        coupled |= {other for f in coupled for other in state.unknowns[f].equation.reactants}
    passive = tuple(field for field in carried if field not in coupled)
    return [[tuple(sorted(coupled))]] + [[passive]] * bool(passive)


class StepSolver(Record):
    context: Context
    solvers: Sequence[NonlinearSolver]
    is_auto: bool
    # The failures in a row that its patience has been set for.
    failures: int = -1
    # The fields that are solved for once the flow is.
    passive: Indices

    def __init__(self, state: State, should_stop: Callable[[], bool]) -> None:
        self._state, self._plan = state, _plan(state)
        self.system_names = [
            system_name([state.unknowns[field] for field in fields])
            for stage in self._plan
            for fields in stage
        ]
        self.context = Context(state, self.system_names, should_stop)
        self._settings, self.is_auto = self.context.settings, self.context.is_auto
        self._is_controlled = not state.model.case.time.step
        self._newton_limit, self._rounds = PATIENCE[
            "controlled" if self._is_controlled else "fixed"
        ]
        self.passive = indices([f for stage in self._plan[1:] for fields in stage for f in fields])
        self.systems: list[list[System]] = []
        self.solvers = []
        self._fallbacks: dict[int, NonlinearSolver] = {}

    def warnings(self) -> list[str]:
        given, comm = self._settings.L_head, self.context.model.comm
        if given is None or self._settings.linearization in ("newton", "picard"):
            return []
        slopes = (field.largest_slope() for field in self._state.unknowns if not field.is_carried)
        bound = largest(comm, max(found.max(initial=0) for found in slopes)) / 2
        if given >= bound:
            return []
        return [
            f"solver.L_head = {given:g} is below the bound ½ max ∂θ/∂ψ = {bound:.3g}; "
            "the L-scheme may not converge"
        ]

    def set_up(self) -> None:
        """Make the matrices and the solvers. The state's heads help to choose a preconditioner."""
        context, settings = self.context, self._settings
        kind = LINEARIZATIONS[settings.linearization]
        try:
            for stage in self._plan:
                systems = [System(context, f, kind.block_pairs(self._state, f)) for f in stage]
                depth = 0 if self.is_auto else settings.anderson
                solver = self._scheme([kind(s) for s in systems], settings.coupling, depth)
                self.systems.append(systems)
                self.solvers = [*self.solvers, solver]
        except PETSc.Error as error:
            context.options.blame(error)
            raise

    def _scheme(self, parts: list[Linearization], coupling: str, depth: int) -> NonlinearSolver:
        """The outermost SNES answers to the options without a prefix."""
        prefix = anderson.PLAIN if depth else ""
        if len(parts) > 1:
            solver = SPLITTINGS[coupling](parts, prefix, depth > 0)
        else:
            if not depth:
                prefix = parts[0].system.prefix
                self.context.options.inherit(prefix, NONLINEAR)
            solver = couplings.monolithic(parts, prefix, depth > 0)
        return anderson.accelerated(solver, depth) if depth else solver

    @kernel
    def solve(self, old: Vectors, failures: int) -> None:
        """Iterate from the state's fields; `old` are those of the last time level.

        The state is left at the last iterate. The work is added to the context's statistics, which
        say if that is no solution.
        """
        if self.is_auto and failures != self.failures:
            self._set_patience(failures)
        self.context.note(STEP_CONTROL, False)
        for stage, solver in enumerate(self.solvers):
            if not solver.solve() and not (self.is_auto and self._fall_back(stage, flat(old))):
                break
        self.context.note(STEP_CONTROL, True)

    def release(self) -> None:
        """After the last step, the Krylov spaces make room for the results."""
        for stage in self.systems:
            for system in stage:
                system.linear.release()

    @interpreted
    def _set_patience(self, failures: int) -> None:
        """Failures in a row show that shorter steps are no easier, so each doubles the limit."""
        self.failures = failures
        if self._is_controlled:
            self.context.patience = GAINLESS * 4**failures
        for stage, solver in zip(self._plan, self.solvers, strict=True):
            # Sweeps converge only linearly, however good the steps within them.
            limit = self._newton_limit * (1 if len(stage) == 1 else 4) * 2 ** max(failures - 1, 0)
            solver.limit(min(limit, self._settings.max_iterations))

    @interpreted
    def _fall_back(self, stage: int, old: Floats) -> bool:
        """After Newton's method has failed, let the L-scheme bring the iterate closer for it."""
        statistics, state, newton = self.context.statistics, self._state, self.solvers[stage]
        fields, old = list(newton.unknowns.fields), old.reshape(state.fields.shape)
        resume = old
        if self._is_controlled and not statistics.interrupted:
            if state.ease(newton.unknowns.fields):
                statistics.has_failed = False
                if newton.solve():
                    return True
            if not self.failures:  # A shorter step is the cheaper remedy, until one has failed.
                return False
            if newton.unknowns.name != "transport":  # What a wild iterate has frozen must go.
                state.fields[fields] = old[fields]
                state.changed(True)
                state.begin_stage(state.stage.time, state.stage.rate)
                state.ease(newton.unknowns.fields)
        for sweeps in self._rounds:
            for solver in (self._fallback(stage, sweeps), newton):
                if statistics.interrupted:
                    return False
                statistics.fell_back, statistics.has_failed = True, False
                if solver is newton:
                    resume = state.fields.copy()
                else:
                    state.fields[fields] = resume[fields]
                    state.changed(True)
                    state.impose_fixed_values()
                if solver.solve():
                    return True
        return False

    def _fallback(self, stage: int, sweeps: int) -> NonlinearSolver:
        if stage not in self._fallbacks:
            parts: list[Linearization] = [LScheme(system) for system in self.systems[stage]]
            with self.context.options.without("snes_type"):
                solver = self._scheme(parts, "alternate_splitting", self._settings.anderson)
            self._fallbacks[stage] = solver
        self._fallbacks[stage].limit(min(sweeps, self._settings.max_iterations))
        return self._fallbacks[stage]
