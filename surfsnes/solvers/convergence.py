"""When a nonlinear iteration has converged, or has failed."""

from petsc4py import PETSc

from surfsnes.compiled import Record, inlined, interpreted, kernel, store_enum
from surfsnes.compiled.petsc import COUNT_BITS
from surfsnes.solvers.context import Context
from surfsnes.solvers.norms import (
    CONVERGED,
    ENDINGS,
    GAIN,
    GOING_ON,
    NOT_FINITE,
    STALLED,
    TOLD_TO_STOP,
    Norms,
)
from surfsnes.solvers.statistics import STILL_CONTRACTING
from surfsnes.solvers.unknowns import Unknowns

Reason = PETSc.SNES.ConvergedReason
ITERATING, MET, ONE_DONE = 0, int(Reason.CONVERGED_SNORM_RELATIVE), int(Reason.CONVERGED_ITS)
STOPPED, DIVERGED = int(Reason.DIVERGED_INNER), int(Reason.DIVERGED_DTOL)
GAINLESS, TOO_MANY = int(Reason.DIVERGED_LOCAL_MIN), int(Reason.DIVERGED_MAX_IT)
# A first iterate within this share of the leeway is steady, and needs no iteration.
STEADY = 1e-3


class Test(Record):
    """A SNES convergence test."""

    context: Context
    met: bool
    # Those of -snes_rtol and -snes_atol, which are zero unless the user sets them.
    relative: float
    absolute: float
    limit: int
    first_norm: float
    # A SNES type of the user's choice may have evaluated a trial point last, rather than its x.
    foreign: Unknowns | None
    x: int

    @kernel
    def check(self, iteration: int, norm: float) -> int:
        """PETSc's reason to stop, or 0. The state must be at the iterate."""
        return ITERATING

    @kernel
    def callback(
        self, snes: int, iteration: int, _x: float, _y: float, norm: float, reason: int
    ) -> None:
        if self.foreign:
            self.foreign.evaluate(self.x)
        store_enum(reason, self.check(iteration & COUNT_BITS, norm))

    def stands(self) -> bool:
        """Whether the state is a solution, for a SNES that has stopped though it was not `met`."""
        return False

    @inlined
    def meets_options(self, norm: float) -> bool:
        return norm < max(self.absolute, self.relative * self.first_norm)

    @inlined
    def within_limit(self, iteration: int) -> int:
        return ITERATING if iteration < self.limit else self._give_up(TOO_MANY)

    @interpreted
    def _give_up(self, reason: int) -> int:
        statistics = self.context.statistics
        text = f"no convergence in {self.limit} iterations"
        text += STILL_CONTRACTING * statistics.is_contracting(self.limit)
        if reason == GAINLESS:
            text = f"the residual did not fall in {self.context.patience:.0f} iterations"
        statistics.fail(text)
        return reason


class Convergence(Test):
    """It also accepts each iterate, and records the iterations that count."""

    norms: Norms
    # The places of its scheme and its system among the statistics' words.
    scheme: int
    system: int
    counts: bool
    # Whether the SNES stops after one iteration, and leaves it to `met` to tell how it stands.
    single: bool
    may_give_up: bool
    may_rest: bool
    least_norm: float
    last_gain: int
    # Those of the present solve that do not count against its limit.
    extra_iterations: int

    def __init__(
        self,
        unknowns: Unknowns,
        scheme: str,
        *,
        counts: bool,
        single: bool,
        is_linear: bool = False,
    ) -> None:
        self.context = context = unknowns.context
        self.norms, self.counts, self.single = Norms(unknowns, is_linear), counts, single
        self.scheme, self.system = map(context.statistics.word, (scheme, unknowns.name))
        self.may_give_up = context.is_auto and scheme == "newton"
        # Each stage iterates on something, so that each step has its line and condition number.
        self.may_rest = unknowns.name == "flow" and counts and len(context.model.names) > 1

    @kernel
    def check(self, iteration: int, norm: float) -> int:
        context, norms = self.context, self.norms
        context.state.accept_iterate()
        verdict = norms.measure(iteration == 0)
        if iteration == 0:
            self.first_norm, self.extra_iterations = norm, 0
            must_iterate = context.estimates_condition or context.is_flow_predicted
            self.met = self.may_rest and norms.debt[0] <= STEADY and not must_iterate
        else:
            if self.counts:
                norms.write(context.statistics.add_iteration(self.scheme, self.system))
            self.met = verdict == CONVERGED or self.meets_options(norm)
            self.met = self.met or (verdict == STALLED and norms.only_rounding_is_left())
        if verdict > GOING_ON:
            return self._end(verdict)
        if self.met:
            return MET
        if self.single:
            return ONE_DONE if iteration else ITERATING
        counted = iteration - self.extra_iterations
        if iteration <= 1 or norm < GAIN * self.least_norm:
            self.least_norm, self.last_gain = norm, counted
        if self.may_give_up and counted - self.last_gain >= context.patience:
            return self._give_up(GAINLESS)
        return self.within_limit(counted)

    @interpreted
    def _end(self, verdict: int) -> int:
        self.context.statistics.interrupted = verdict == TOLD_TO_STOP
        self.context.statistics.fail(ENDINGS[verdict])
        return STOPPED if verdict == TOLD_TO_STOP else DIVERGED

    def stands(self) -> bool:
        norms = self.norms
        return self.single or (norms.measure(True) != NOT_FINITE and norms.only_rounding_is_left())
