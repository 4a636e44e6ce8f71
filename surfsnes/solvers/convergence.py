"""When a nonlinear iteration has converged, or has failed."""

import math
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array, Floats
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
ROUNDING = np.finfo(float).eps


@kernel
def _measure(
    owned: int,
    volume: Floats,
    new: Floats,
    old: Floats,
    residual: Floats,
    stored: Floats,
    scale: float,
) -> Floats:
    moved = squares = net = amount = worst = 0.0
    for i in range(owned):
        moved += volume[i] * (new[i] - old[i]) ** 2
        squares += residual[i] ** 2 / volume[i]
        net += residual[i]
        amount += abs(stored[i])
        worst = max(worst, abs(residual[i]) / (scale * volume[i] + abs(stored[i])))
    return np.array([moved, squares, net, amount, 0.0, worst])


class Norms(NamedTuple):
    """One number for each field."""

    increment: Array
    residual: Array
    # By what factor the residual must still fall, for no node and no balance to lose mass.
    excess: Array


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
        self._scales = model.scales[list(unknowns.fields)]
        self._volume = total(model.comm, model.grid.reach[: model.grid.nodes.owned].sum())
        self.met = False
        self.history: list[Norms] = []

    def __call__(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> Any:
        if iteration == 0:
            self.history, self._before, self._first = [], self._work.state.fields, norms[2]
        stop = self._measure()
        now, effort = self.history[-1], self._work.effort
        if iteration > 0 and self._counts:
            self._record(now)
        relative, absolute, _, limit = snes.getTolerances()
        self.met = iteration > 0 and (
            self._has_converged() or norms[2] < max(absolute, relative * self._first)
        )
        if stop:
            effort.interrupted, effort.failure = True, "the run was told to stop"
            return Reason.DIVERGED_INNER
        if not math.isfinite(now.residual.sum() + now.increment.sum()):
            effort.failure = "the residual is not finite"
            return Reason.DIVERGED_DTOL
        if self.met:
            return Reason.CONVERGED_SNORM_RELATIVE
        if (now.increment > 1e15 * self._scales).any():
            effort.failure = "the iterates grow without bound"
            return Reason.DIVERGED_DTOL
        if self._single:
            return Reason.CONVERGED_ITS if iteration else Reason.CONVERGED_ITERATING
        return out_of_iterations(effort, iteration, limit)

    def _measure(self) -> bool:
        """Add the current iterate's norms to the history. Says whether a rank wants to stop."""
        state, model, fields = self._work.state, self._work.model, self._unknowns.fields
        sums = np.empty((len(fields), 6))
        for row, field in enumerate(fields):
            equation = state.equation(field)
            sums[row] = _measure(
                *(
                    model.grid.nodes.owned,
                    model.grid.reach,
                    state.fields[field],
                    self._before[field],
                ),
                *(
                    equation.residual,
                    equation.stored,
                    1.0 if field == HEAD else model.scales[field],
                ),
            )
            if self._checks_mass:
                crossing = np.abs(equation.inflow).sum() + abs(equation.loss)
                sums[row, 4] = crossing + np.abs(model.loads.source_totals[field]).sum()
        self._before = state.fields
        moved, squares, net, amount, throughput = total(model.comm, sums[:, :5]).T
        *worst, stop = largest(model.comm, [*sums[:, 5], self._work.should_stop()])
        rate = state.problem.step.rate
        allowed = MASS_IMBALANCE * (throughput + amount / model.case.time.end)
        allowed += ROUNDING * rate * amount + 1e-300
        excess = np.maximum(np.abs(net) / allowed, np.array(worst) / (NODE_IMBALANCE * rate))
        self.history.append(
            Norms(np.sqrt(moved / self._volume), np.sqrt(squares / self._volume), excess)
        )
        del self.history[:-2]
        return bool(stop)

    def _has_converged(self) -> bool:
        before, now = self.history
        if not self._checks_mass:
            return bool((now.increment < (self._given or PLAIN_INCREMENT * self._scales)).all())
        tolerance = self._given or REMAINING_INCREMENT * self._scales
        gain = np.minimum(now.residual / (before.residual + 1e-300), 1)
        # Unless the user set a tolerance, the predicted next increment is what must be small.
        if not (now.increment * (1 if self._given else gain) < tolerance).all():
            return False
        unbalanced = now.excess > 1
        return not unbalanced.any() or (
            (gain[unbalanced] > 0.1).all() and self._is_rounding(unbalanced)
        )

    def _is_rounding(self, which: Array) -> bool:
        """Whether these fields' residuals are as small as floating point lets them be."""
        state, model = self._work.state, self._work.model
        owned = model.grid.nodes.owned
        terms = [state.equation(field).term_sizes()[:owned] for field in self._unknowns.fields]
        squares = total(model.comm, [(size**2 / model.grid.reach[:owned]).sum() for size in terms])
        noise = 4 * ROUNDING * np.sqrt(np.divide(squares, self._volume))
        return bool((self.history[-1].residual <= noise)[which].all())

    def _record(self, norms: Norms) -> None:
        work, fields = self._work, self._unknowns.fields
        conditions = [condition for _, condition in work.unrecorded if condition]
        work.effort.iterations.append(
            Iteration(
                self._scheme,
                self._unknowns.name,
                dict(zip(fields, norms.increment.tolist(), strict=True)),
                dict(zip(fields, norms.residual.tolist(), strict=True)),
                sum(count for count, _ in work.unrecorded),
                max(conditions, default=None),
            )
        )
        work.unrecorded.clear()


def out_of_iterations(effort: Any, iteration: int, limit: int) -> Any:
    if iteration < limit:
        return Reason.CONVERGED_ITERATING
    effort.failure = f"no convergence in {limit} iterations"
    return Reason.DIVERGED_MAX_IT
