"""When a nonlinear iteration has converged, or has failed."""

import math

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import NO_INDICES, Floats, Indices, Vectors
from surfsnes.compiled.kernels import inlined, kernel
from surfsnes.compiled.records import Record
from surfsnes.parallel import largest, total
from surfsnes.physics.boundaries.active_set import ActiveSet, accept
from surfsnes.physics.terms import HEAD, Terms, imbalance
from surfsnes.solvers.context import Leeway
from surfsnes.solvers.statistics import STILL_CONTRACTING, Statistics
from surfsnes.solvers.unknowns import Layout, Unknowns

Reason = PETSc.SNES.ConvergedReason
# Tolerances, each relative to the case's own scales. The plain schemes test only the increment.
PLAIN_INCREMENT = 1e-7
REMAINING_INCREMENT = 1e-6
NODE_IMBALANCE = 1e-7
MASS_IMBALANCE = 1e-9
# While the iteration still gains, a limited solute must not be further below zero than this.
UNDERSHOOT = 1e-12
# One iteration without gain may be due to an old matrix. Beyond this, it takes two in a row.
LARGE_UNDERSHOOT = 1e-10
# With a leeway, no node may owe more than this share of what it could give, or it could not pay.
LARGEST_DEBT = 0.02
# An empty node may owe this share of a solute's scale.
TRACE_DEBT = 1e-5
# Where a balance must close, the nodes may still owe so many times that, whatever its sign.
CANCELLING = 1e3
# What only flows through counts this much, since a residual shows at once in the boundaries' rates.
THROUGH = 0.01
# A first iterate within this share of the leeway is steady, and needs no iteration.
STEADY = 1e-5
# An iteration gains if it takes the residual below this share of what it was.
GAIN = 0.7
ROUNDING = math.ulp(1.0)
# What the norms of an iterate say. A stalled one is a solution if only rounding is left.
CONVERGED, STALLED, GOING_ON, UNBOUNDED, NOT_FINITE = range(5)
_FAILURES = {UNBOUNDED: "the iterates grow without bound", NOT_FINITE: "the residual is not finite"}


class _Measures(Record):
    """Arrays with rows or entries have one for each of the layout's fields."""

    layout: Layout
    terms: Terms
    active_set: ActiveSet
    leeway: Leeway
    keeper: Indices
    volume: Floats  # Of the rank's own nodes.
    total_volume: float
    duration: float
    checks_mass: bool
    is_linear: bool
    # Whether the next increment, as predicted, is what must be below the tolerance.
    looks_ahead: bool
    # The tolerance for an increment is absolute + relative·scale; the scales are by field.
    absolute: float
    relative: float
    scales: Floats
    last_iterate: Vectors
    # Near this, an increment of the head that rounding hides in the water does not count.
    residual_water: Floats
    # The squares of the increment and the residual, the net imbalance, the amount, the throughput.
    # With a leeway also the gross imbalance, the net one that is owed, the gross change, and the
    # room that is left below the ceiling.
    sums: Vectors
    # The worst node's imbalance, how far a field is beyond its bounds, and the worst node's
    # imbalance over what it may owe. One more row is spare.
    peaks: Vectors
    # L² norms over √|Ω| of the increment and of the residual per volume.
    norms: Vectors
    # By what factor the residual must still fall, for no node and no balance to lose mass.
    excess: Floats
    # The same for the leeway alone; infinite without one.
    debt: Floats
    # By what factor the last iteration cut the residual.
    gain: Floats


@kernel
def _add_up(of: _Measures, base: Vectors, is_first: bool) -> None:
    accept(of.active_set)
    for k, field in enumerate(of.layout.field):
        new, old = of.layout.values[field], of.last_iterate[k]
        residual, stored = of.terms.residual[field], of.terms.stored[field]
        density = 1.0 if field == HEAD else of.scales[field]
        moved = squares = net = amount = worst = lowest = 0.0
        for i, volume in enumerate(of.volume):
            drainable = abs(new[i] - old[i]) * (stored[i] - of.residual_water[i])
            if field != HEAD or drainable >= 64 * ROUNDING * abs(new[i]) * stored[i]:
                moved += volume * (new[i] - old[i]) ** 2
            old[i], lowest = new[i], min(lowest, new[i])
            squares += residual[i] ** 2 / volume
            net += residual[i]
            amount += abs(stored[i])
            size = density * volume + abs(stored[i])
            if abs(residual[i]) > worst * size:
                worst = abs(residual[i]) / size
        row = of.sums[k]
        row[0], row[1], row[2], row[3] = 0.0 if is_first else moved, squares, net, amount
        row[4], of.peaks[k, 0] = of.terms.throughput[field], worst
        of.peaks[k, 1] = -lowest if of.terms.is_limited[field] else 0.0
        if of.leeway.share > 0:
            _add_up_debts(of, k, field, base[field])


@inlined
def _add_up_debts(of: _Measures, k: int, field: int, base: Floats) -> None:
    terms, gross, net, worst, moved = of.terms, 0.0, 0.0, 0.0, 0.0
    trace = NODE_IMBALANCE if field == HEAD else TRACE_DEBT * of.scales[field]
    for i, volume in enumerate(of.volume):
        keeper, residual = of.keeper[i], abs(terms.residual[field, i])
        spare = terms.stored[field, keeper] - (of.residual_water[keeper] if field == HEAD else 0.0)
        gross, net = gross + residual, net + imbalance(terms, field, i)
        moved += 0.0 if terms.held[field, i] else abs(terms.stored[field, i] - base[i])
        worst = max(worst, residual / (LARGEST_DEBT * abs(spare) + trace * volume))
    floor, ceiling = of.leeway.floors[field], of.leeway.ceilings[field]
    room = 0.0 if ceiling < math.inf else math.inf
    for i in range(len(of.volume) if floor > -math.inf else 0):
        c = terms.fields[field, i]
        of.peaks[k, 1] = max(of.peaks[k, 1], floor - c, c - ceiling)
        if room < math.inf:
            room += abs(terms.stored[field, i]) * max(ceiling / c - 1, 0.0) if c > 0 else math.inf
    row, of.peaks[k, 2] = of.sums[k], worst
    row[5], row[6], row[7], row[8] = gross, net, moved, room


@inlined
def _debt(of: _Measures, k: int, rate: float) -> float:
    """The residual over what the leeway allows. It must find room below the ceiling, too."""
    _, _, _, _, throughput, gross, net, moved, room = of.sums[k]
    allowed = of.leeway.share * min(moved + THROUGH * throughput / rate, room) + 1e-300
    closure = of.leeway.closure[of.layout.field[k]]
    return (
        max(gross / min(allowed, CANCELLING * closure), abs(net) / closure, of.peaks[k, 2]) / rate
    )


@kernel
def _judge(of: _Measures, rate: float) -> tuple[int, float]:
    """Fill the norms from the sums. Returns the worst field's verdict, and the largest excess."""
    verdict, largest_excess = CONVERGED, 0.0
    for k, field in enumerate(of.layout.field):
        moved, squares, net, amount, throughput = of.sums[k, :5]
        increment, residual = (
            math.sqrt(moved / of.total_volume),
            math.sqrt(squares / of.total_volume),
        )
        gain = min(residual / (of.norms[k, 1] + 1e-300), 1.0)
        gains, of.gain[k] = min(gain, of.gain[k]) < GAIN, gain
        undershoot = UNDERSHOOT if gain < GAIN else LARGE_UNDERSHOOT
        allowed = MASS_IMBALANCE * (throughput + amount / of.duration)
        allowed += ROUNDING * rate * amount + 1e-300
        excess = max(abs(net) / allowed, of.peaks[k, 0] / (NODE_IMBALANCE * rate))
        debt = _debt(of, k, rate) if of.leeway.share > 0 else math.inf
        of.norms[k, 0], of.norms[k, 1], of.debt[k] = increment, residual, debt
        of.excess[k] = min(excess, debt)
        largest_excess = max(largest_excess, of.excess[k])
        if not math.isfinite(increment + residual + allowed):
            verdict = NOT_FINITE
        elif increment > 1e15 * of.scales[field]:
            verdict = max(verdict, UNBOUNDED)
        elif debt <= 1 and of.peaks[k, 1] <= UNDERSHOOT * of.scales[field]:
            continue
        elif (
            increment * (gain if of.looks_ahead else 1.0)
            >= of.absolute + of.relative * of.scales[field]
        ) or (
            of.checks_mass
            and gains
            and min(of.peaks[k, 1], 1e3 * increment) > undershoot * of.scales[field]
        ):
            verdict = max(verdict, GOING_ON)
        elif of.checks_mass and excess > 1:
            # While the residual falls fast, another iteration is cheaper than asking why.
            verdict = max(verdict, STALLED if gain > 0.1 or of.is_linear else GOING_ON)
    return verdict, largest_excess


class Convergence:
    """A SNES convergence test. It also records the iterations that count."""

    def __init__(
        self,
        unknowns: Unknowns,
        scheme: str,
        *,
        counts: bool,
        single: bool,
        is_linear: bool = False,
    ) -> None:
        """With `single`, the SNES stops after one iteration, and `met` tells how it stands."""
        self._unknowns, self._scheme, self._context = unknowns, scheme, unknowns.context
        self._state, self._counts, self._single = unknowns.state, counts, single
        model, count = self._context.model, len(unknowns.fields)
        self._comm, self._is_parallel = model.comm, model.comm.size > 1
        is_auto, given = model.case.solver.linearization == "auto", model.case.solver.tolerance
        volume = model.grid.reference_volume[: unknowns.nodes.owned]
        self._of = _Measures(
            layout=unknowns.layout,
            terms=self._state.terms,
            active_set=self._state.flow.active_set,
            leeway=self._context.leeway,
            keeper=NO_INDICES if model.case.time.step else model.grid.keeper,
            volume=volume,
            total_volume=total(model.comm, volume.sum()),
            duration=model.case.time.duration,
            checks_mass=is_auto,
            is_linear=is_linear,
            looks_ahead=is_auto and (is_linear or not given),
            absolute=given or 0.0,
            relative=0.0 if given else REMAINING_INCREMENT if is_auto else PLAIN_INCREMENT,
            scales=self._context.scales,
            last_iterate=np.zeros((count, len(volume))),
            residual_water=model.grid.stored(is_auto * model.hydraulics.theta_r),
            sums=np.zeros((count, 9)),
            peaks=np.zeros((count + 1, 3)),
            norms=np.zeros((count, 2)),
            excess=np.zeros(count),
            debt=np.zeros(count),
            gain=np.ones(count),
        )
        self.met, self.excess = False, 0.0
        self._least_norm, self._last_gain = math.inf, 0
        self._may_give_up = is_auto and scheme == "newton"
        # Each stage iterates on something, so that each step has its line and condition number.
        self._may_rest = unknowns.fields == (HEAD,) and counts and len(model.names) > 1
        # Those of the present solve that do not count against its limit.
        self.extra_iterations = 0

    def __call__(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """The state must be at the iterate, whose active set this accepts."""
        statistics, unknowns = self._context.statistics, self._unknowns
        verdict, stop = self._measure(iteration == 0)
        if iteration == 0:
            self._first_norm, self.extra_iterations = norms[2], 0
            self.met = self._may_rest and self._is_steady()
        else:
            if self._counts:
                statistics.add_iteration(
                    self._scheme, unknowns.name, unknowns.fields, self._of.norms.tolist()
                )
            self.met = (
                verdict == CONVERGED
                or meets_options(snes, norms[2], self._first_norm)
                or (verdict == STALLED and self._only_rounding_is_left())
            )
        if stop:
            statistics.interrupted, statistics.failure = True, "the run was told to stop"
            return Reason.DIVERGED_INNER
        if verdict in _FAILURES:
            statistics.failure = _FAILURES[verdict]
            return Reason.DIVERGED_DTOL
        if self.met:
            return Reason.CONVERGED_SNORM_RELATIVE
        if self._single:
            return Reason.CONVERGED_ITS if iteration else Reason.CONVERGED_ITERATING
        counted = iteration - self.extra_iterations
        if iteration <= 1 or norms[2] < GAIN * self._least_norm:
            self._least_norm, self._last_gain = norms[2], counted
        if self._may_give_up and counted - self._last_gain >= self._context.patience:
            statistics.failure = f"the residual did not fall in {self._context.patience} iterations"
            return Reason.DIVERGED_LOCAL_MIN
        return out_of_iterations(snes, statistics, counted)

    def _is_steady(self) -> bool:
        return self._of.debt[0] <= STEADY and not self._context.estimates_condition

    def require_balance(self) -> None:
        """For an iteration whose increments may be small far from the solution."""
        self._of.checks_mass = True

    def stands(self) -> bool:
        """Whether the state is a solution, for a SNES that may have stopped without asking."""
        if self.met or self._single:
            return True
        return self._measure(True)[0] != NOT_FINITE and self._only_rounding_is_left()

    def _measure(self, is_first: bool) -> tuple[int, bool]:
        """The verdict on the current iterate, and whether any rank wants to stop."""
        of, stop = self._of, self._context.should_stop()
        _add_up(of, self._state.step.base, is_first)
        if self._is_parallel:
            of.peaks[-1] = stop
            of.sums[:], of.peaks[:] = total(self._comm, of.sums), largest(self._comm, of.peaks)
            stop = bool(of.peaks[-1, 0])
        verdict, self.excess = _judge(of, self._state.step.rate)
        return verdict, stop

    def _only_rounding_is_left(self) -> bool:
        """Whether each residual that is too large is as small as floating point lets it be."""
        of = self._of
        for k in np.flatnonzero(of.excess > 1):
            sizes = self._state.term_sizes(self._unknowns.fields[k])[: len(of.volume)]
            squares = total(self._comm, (sizes**2 / of.volume).sum())
            if not of.norms[k, 1] <= 4 * ROUNDING * math.sqrt(squares / of.total_volume):
                return False
        return True


def meets_options(snes: PETSc.SNES, norm: float, first_norm: float) -> bool:
    """By -snes_rtol or -snes_atol, which are zero unless the user sets them."""
    relative, absolute, _, _ = snes.getTolerances()
    return norm < max(absolute, relative * first_norm)


def out_of_iterations(snes: PETSc.SNES, statistics: Statistics, iteration: int) -> int:
    if iteration < (limit := snes.getTolerances()[3]):
        return Reason.CONVERGED_ITERATING
    statistics.failure = f"no convergence in {limit} iterations"
    if statistics.is_contracting(limit):
        statistics.failure += STILL_CONTRACTING
    return Reason.DIVERGED_MAX_IT
