"""The monolithic L-scheme's first step, from starting values that have nothing to do with it."""

from typing import NamedTuple

import numpy as np

from surfsnes.solvers.statistics import NORMS
from tests.support import begin_stage, scheme, simulation_of

# The ranges of the head and of c, which are drawn at each node. Example 1B has −3 to ¼, and 1 to 4.
STARTS = {
    "very dry": ((-100, -100), (0, 0)),
    "flooded": ((10, 10), (40, 40)),
    "noise": ((-10, 10), (0, 10)),
}


class Iterated(NamedTuple):
    fields: np.ndarray
    # After each iteration, the r.m.s. of the head's increment and the solutes' together.
    increments: np.ndarray
    failure: str | None

    def rate(self, start=1e-6, end=1e-9):
        """The mean factor by which an iteration cuts the increment, between these sizes."""
        first, last = (np.flatnonzero(self.increments > size)[-1] for size in (start, end))
        return (self.increments[last] / self.increments[first]) ** (1 / (last - first))


def first_step(case, overrides, start=None):
    keys = {"solver.tolerance": 1e-10, "solver.max_iterations": 10_000} | overrides
    with simulation_of(case, keys) as simulation:
        state, history, dt = simulation.state, simulation.history, simulation.model.case.time.step
        begin_stage(simulation, dt, dt)
        generator = np.random.default_rng(1)
        for values, limits in zip(state.fields, start or (), strict=False):
            values[:] = generator.uniform(*limits, len(values))
        state.changed(True)
        state.impose_fixed_values()
        simulation.solver.solve(history.now.fields, 0)
        done = simulation.solver.context.statistics
        increments = np.sqrt(np.nansum(done.rows[: done.iterations, NORMS::2] ** 2, axis=1))
        return Iterated(state.fields.copy(), increments, done.failure)


def example_1b(start=None, linearization="lscheme", L=0.15, step=0.1, cells=20):
    keys = scheme(linearization, cells=cells, L_head=L) | {"time.step": step}
    return first_step("paper_1b", keys, start)
