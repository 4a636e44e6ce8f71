"""Solving one time step with the scheme that the case names, or with `auto`."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from surfsnes.arrays import Array
from surfsnes.parallel import largest
from surfsnes.physics import linearizations
from surfsnes.physics.linearizations import Linearization, LScheme
from surfsnes.physics.model import Model, Problem, State
from surfsnes.physics.moisture import HEAD
from surfsnes.solvers.options import LINEAR, NONLINEAR
from surfsnes.solvers.schemes import Composer, Loop
from surfsnes.solvers.system import System
from surfsnes.solvers.workspace import Effort, Workspace

# How hard `auto` tries before it shortens the step: Newton's iterations, and the L-scheme's before
# each further go of Newton's. A controlled step is cheap to shorten.
PATIENCE = {"fixed": (60, (10, 30, 100)), "controlled": (16, (6,))}


def _plan(model: Model) -> list[list[tuple[int, ...]]]:
    """Stages that are solved one after the other, each as the systems that it sweeps."""
    coupling, solutes = model.case.solver.coupling, tuple(model.phases)
    if coupling.endswith("splitting") and solutes:
        return [[(HEAD,), solutes]]
    if coupling == "monolithic":
        return [[(HEAD, *solutes)]]
    # Only what acts on the flow, directly or through reactions, needs the coupled solve.
    coupled = set(model.surfactants)
    for _ in solutes:
        coupled |= {other for field in coupled for other in model.phases[field].reactants}
    passive = tuple(field for field in solutes if field not in coupled)
    return [[(HEAD, *sorted(coupled))]] + [[passive]] * bool(passive)


class StepSolver:
    def __init__(self, model: Model, least_tension: float, should_stop: Callable[[], bool]) -> None:
        self.work = Workspace(model, should_stop)
        self._settings, self._least_tension = model.case.solver, least_tension
        self._composer = Composer(self.work)
        self._plan = _plan(model)
        self._fallbacks: dict[int, Loop] = {}
        self.system_names = [System.name_of(fields) for stage in self._plan for fields in stage]

    @cached_property
    def lscheme(self) -> LScheme:
        modified = self._settings.linearization == "modified_lscheme"
        kind = linearizations.ModifiedLScheme if modified else LScheme
        return kind(self.work.model, self._least_tension)

    def warnings(self) -> list[str]:
        given = self._settings.L_head
        if given is None or self._settings.linearization in ("newton", "picard"):
            return []
        bound = largest(self.work.model.comm, self.lscheme.steepest.max(initial=0)) / 2
        if given >= bound:
            return []
        return [
            f"solver.L_head = {given:g} is below the bound ½ max ∂θ/∂ψ = {bound:.3g}; "
            "the L-scheme may not converge"
        ]

    @cached_property
    def _linearization(self) -> Linearization:
        kinds = {
            "auto": linearizations.ShiftedNewton,
            "newton": linearizations.Newton,
            "picard": linearizations.Picard,
        }
        kind = kinds.get(self._settings.linearization)
        return kind() if kind else self.lscheme

    @cached_property
    def _systems(self) -> list[list[System]]:
        return [[self._system(fields, len(stage) == 1) for fields in stage] for stage in self._plan]

    def _system(self, fields: tuple[int, ...], is_outermost: bool) -> System:
        options, name = self.work.options, System.name_of(fields)
        prefix = "" if name == "coupled" else f"{name}_"
        if prefix:
            options.inherit(prefix, LINEAR + NONLINEAR * is_outermost + ("snes_test_jacobian",))
        for split in ("flow_", "transport_") if name == "coupled" else ():
            options.inherit(f"fieldsplit_{split}", LINEAR, parent=split)
        return System(self.work, fields, self._linearization, prefix)

    @cached_property
    def _loops(self) -> list[Loop]:
        depth = 0 if self._settings.linearization == "auto" else self._settings.anderson
        coupling = self._settings.coupling
        return [
            self._composer.scheme(s, self._linearization, coupling, depth) for s in self._systems
        ]

    def solve(
        self, problem: Problem, old: Sequence[Array], predicted: Callable[[], Sequence[Array]]
    ) -> tuple[State, Effort]:
        """The last iterate, and what it took. The effort's `failure` says if it is no solution."""
        work = self.work
        work.effort, work.state = Effort(), problem.state(predicted())
        work.unrecorded.clear()
        with work.options.blamed(), np.errstate(all="ignore"):
            for stage, loop in enumerate(self._loops):
                is_auto = self._settings.linearization == "auto"
                if not (self._solve_with_fallback(stage, old) if is_auto else loop.solve()):
                    break
        state = work.state
        del work.state  # Its fluxes would outlive their use, and raise the peak memory.
        return state, work.effort

    def _solve_with_fallback(self, stage: int, old: Sequence[Array]) -> bool:
        work, newton = self.work, self._loops[stage]
        limit, rounds = PATIENCE["fixed" if work.model.case.time.step else "controlled"]
        # Sweeps converge only linearly, however good the steps within them.
        limit *= 1 if len(self._plan[stage]) == 1 else 4
        newton.limit(min(limit, self._settings.max_iterations))
        resume = None
        for sweeps in rounds:
            if newton.solve() or work.effort.interrupted:
                return work.effort.failure is None
            work.effort.fell_back, work.effort.failure = True, None
            resume = resume or work.state.problem.state(old).fields
            work.state = work.state.changed({f: resume[f] for f in newton.unknowns.fields})
            fallback = self._fallback(stage)
            fallback.limit(min(sweeps, self._settings.max_iterations))
            if fallback.solve() or work.effort.interrupted:
                return work.effort.failure is None
            work.effort.failure, resume = None, work.state.fields
        return newton.solve()

    def _fallback(self, stage: int) -> Loop:
        if stage not in self._fallbacks:
            self._fallbacks[stage] = self._composer.scheme(
                self._systems[stage], self.lscheme, "alternate_splitting", self._settings.anderson
            )
        return self._fallbacks[stage]
