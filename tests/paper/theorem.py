"""The monolithic L-scheme's first step, from starting values that have nothing to do with it."""

import math
from typing import NamedTuple

import numpy as np

from surfsnes.physics.terms import TimeStep
from surfsnes.solvers.statistics import Statistics
from tests.support import scheme, simulation_of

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
        state.begin_step(TimeStep(dt, 1 / dt, history.now.stored))
        generator = np.random.default_rng(1)
        for values, limits in zip(state.fields, start or (), strict=False):
            values[:] = generator.uniform(*limits, len(values))
        state.changed()
        state.impose_fixed_values()
        done = Statistics()
        simulation.solver.solve(history.now.fields, done, failures=0, estimates_condition=False)
        increments = [math.hypot(*(size for size, _ in made.norms)) for made in done.iterations]
        return Iterated(state.fields.copy(), np.array(increments), done.failure)


def example_1b(start=None, linearization="lscheme", L=0.15, step=0.1, cells=20):
    keys = scheme(linearization, cells=cells, L_head=L) | {"time.step": step}
    return first_step("paper_1b", keys, start)
