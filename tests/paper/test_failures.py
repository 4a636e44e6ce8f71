"""Where Newton and Picard fail in the paper's examples, a separate program does just the same."""

import numpy as np
import pytest

from tests.paper.separate import FirstStep
from tests.paper.theorem import first_step
from tests.support import scheme

WATER_ALONE = dict.fromkeys(("solute", "source", "initial.solute", "boundary.surface.solute"))


@pytest.mark.parametrize("linearization", ["newton", "picard"])
@pytest.mark.parametrize(
    ("example", "cells", "steps", "failing"),
    [("1B", 40, 10, ()), ("1B", 40, 80, ("newton", "picard")), ("2A", 50, 50, ("picard",))],
)
def test_the_iterates_are_a_separate_programs(example, cells, steps, failing, linearization):
    keys = WATER_ALONE | ({"well.well.solute": None} if example == "2A" else {})
    keys |= {"time.step": 1 / steps, "solver.max_iterations": 30, "solver.tolerance": 1e-7}
    ours = first_step(f"paper_{example.lower()}", keys | scheme(linearization, cells=cells))
    separate = FirstStep(example, cells, 1 / steps)
    heads, has_converged = separate.iterates(linearization, 30)
    assert bool(ours.failure) == (not has_converged) == (linearization in failing)
    increments = np.sqrt(np.diff(heads, axis=0) ** 2 @ separate.area)
    assert ours.increments[:10] == pytest.approx(increments[:10], rel=1e-5, abs=1e-12)


def test_picard_is_repelled_by_the_solution_of_2a_unless_the_step_is_short():
    long, short = (FirstStep("2A", 50, 1 / steps).picards_factor() for steps in (100, 150))
    assert long.real < -1 < short.real < 0
