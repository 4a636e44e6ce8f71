"""When a nonlinear iteration has converged, or has failed."""

import math
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Floats
from surfsnes.kernels import kernel
from surfsnes.parallel import largest, total
from surfsnes.physics.moisture import HEAD
from surfsnes.solvers.system import Unknowns
from surfsnes.solvers.workspace import Iteration

Reason = PETSc.SNES.ConvergedReason
# Tolerances, each relative to the case's own scales. The plain schemes test only the increment.
PLAIN_INCREMENT = 1e-7
REMAINING_INCREMENT = 1e-6
NODE_IMBALANCE = 1e-7
MASS_IMBALANCE = 1e-9
ROUNDING = math.ulp(1.0)


@kernel
def _sums(
    volume: Floats,
    new: Floats,
    old: Floats,
    residual: Floats,
    stored: Floats,
    inflow: Floats,
    scale: float,
) -> tuple[float, float, float, float, float, float]:
    """Over the nodes of `volume`; the last result is a maximum."""
    moved = squares = net = amount = worst = 0.0
    for i in range(len(volume)):
        moved += volume[i] * (new[i] - old[i]) ** 2
        squares += residual[i] ** 2 / volume[i]
        net += residual[i]
        amount += abs(stored[i])
        worst = max(worst, abs(residual[i]) / (scale * volume[i] + abs(stored[i])))
    return moved, squares, net, amount, np.abs(inflow).sum(), worst


class Norms(NamedTuple):
    """Of one field at one iterate."""

    increment: float
    residual: float
    # By what factor the residual must still fall, for no node and no balance to lose mass.
    excess: float


class Convergence:
    """A SNES convergence test. It also records the iterations that count."""

    def __init__(
        self, unknowns: Unknowns, scheme: str, *, checks_mass: bool, counts: bool, single: bool
    ) -> None:
        """With `single`, the SNES stops after one iteration, and `met` tells how it stands."""
        self._unknowns, self._scheme, self._work = unknowns, scheme, unknowns.work
        self._checks_mass, self._counts, self._single = checks_mass, counts, single
        model = self._work.model
        self._given = model.case.solver.tolerance
        self._scales = model.scales.tolist()
        self._reach = model.grid.reach[: model.grid.nodes.owned]
        self._volume = float(total(model.comm, self._reach.sum()))
        self.met = False
        self.norms: dict[int, Norms] = {}

    def __call__(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> Any:
        if iteration == 0:
            self._before, self._first = self._work.state.fields, norms[2]
        earlier, effort = self.norms, self._work.effort
        stop = self._measure()
        if iteration > 0 and self._counts:
            self._record()
        relative, absolute, _, limit = snes.getTolerances()
        by_options = norms[2] < max(absolute, relative * self._first)
        self.met = iteration > 0 and (by_options or self._has_converged(earlier))
        if stop:
            effort.interrupted, effort.failure = True, "the run was told to stop"
            return Reason.DIVERGED_INNER
        for field, now in self.norms.items():
            if not math.isfinite(now.residual + now.increment) or math.isnan(now.excess):
                effort.failure = "the residual is not finite"
                return Reason.DIVERGED_DTOL
            if now.increment > 1e15 * self._scales[field]:
                effort.failure = "the iterates grow without bound"
                return Reason.DIVERGED_DTOL
        if self.met:
            return Reason.CONVERGED_SNORM_RELATIVE
        if self._single:
            return Reason.CONVERGED_ITS if iteration else Reason.CONVERGED_ITERATING
        return out_of_iterations(effort, iteration, limit)

    def _measure(self) -> bool:
        """Work out the current iterate's norms. Says whether any rank wants to stop."""
        state, model, fields = self._work.state, self._work.model, self._unknowns.fields
        sums, peaks = [], []
        for field in fields:
            equation, scale = state.equation(field), 1.0 if field == HEAD else self._scales[field]
            *own, worst = _sums(
                self._reach,
                state.fields[field],
                self._before[field],
                equation.residual,
                equation.stored,
                equation.crossing,
                scale,
            )
            own[-1] += model.loads.source_throughput[field] + abs(equation.loss)
            sums.append(own)
            peaks.append(worst)
        peaks.append(self._work.should_stop())
        if model.comm.size > 1:
            sums, peaks = total(model.comm, sums).tolist(), largest(model.comm, peaks).tolist()
        self._before, self.norms, rate = state.fields, {}, state.problem.step.rate
        for field, own, worst in zip(fields, sums, peaks, strict=False):
            moved, squares, net, amount, throughput = own
            allowed = MASS_IMBALANCE * (throughput + amount / model.case.time.end)
            allowed += ROUNDING * rate * amount + 1e-300
            excess = max(abs(net) / allowed, worst / (NODE_IMBALANCE * rate))
            self.norms[field] = Norms(
                math.sqrt(moved / self._volume), math.sqrt(squares / self._volume), excess
            )
        return bool(peaks[-1])

    def _has_converged(self, earlier: dict[int, Norms]) -> bool:
        stalled = []
        for field, now in self.norms.items():
            gain = min(now.residual / (earlier[field].residual + 1e-300), 1)
            if self._given or not self._checks_mass:
                is_small = now.increment < (self._given or PLAIN_INCREMENT * self._scales[field])
            else:  # The next increment, as predicted, is what must be small.
                is_small = now.increment * gain < REMAINING_INCREMENT * self._scales[field]
            is_balanced = now.excess <= 1 or not self._checks_mass
            if not is_small or (not is_balanced and gain <= 0.1):
                return False
            if not is_balanced:
                stalled.append(field)
        return all(map(self._is_rounding, stalled))

    def _is_rounding(self, field: int) -> bool:
        """Whether the residual is as small as floating point lets it be."""
        sizes = self._work.state.equation(field).term_sizes()[: len(self._reach)]
        squares = total(self._work.model.comm, (sizes**2 / self._reach).sum())
        return self.norms[field].residual <= 4 * ROUNDING * math.sqrt(squares / self._volume)

    def _record(self) -> None:
        work = self._work
        work.effort.iterations.append(
            Iteration(
                self._scheme,
                self._unknowns.name,
                {field: norms.increment for field, norms in self.norms.items()},
                {field: norms.residual for field, norms in self.norms.items()},
                sum(count for count, _ in work.unrecorded),
                max((condition for _, condition in work.unrecorded if condition), default=None),
            )
        )
        work.unrecorded.clear()


def out_of_iterations(effort: Any, iteration: int, limit: int) -> Any:
    if iteration < limit:
        return Reason.CONVERGED_ITERATING
    effort.failure = f"no convergence in {limit} iterations"
    return Reason.DIVERGED_MAX_IT
