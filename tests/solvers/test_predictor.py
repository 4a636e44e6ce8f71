import numpy as np
import pytest

from surfsnes.simulation.history import Level
from tests.support import box, column, simulation_of


def predicted(levels, gaps):
    """The head and c, from both fields' values at those times before the step's end."""
    nodes = np.shape(levels)[-1]
    with simulation_of(column(mesh=box(nodes - 1), solute={"c": {}})) as simulation:
        made = [Level(simulation.state) for _ in gaps]
        for level, fields, gap in zip(made, levels, gaps, strict=True):
            level.time, level.fields[:] = -gap, fields
        simulation.steps.stage_solver.predict(0.0, made[0], made[1], made[-1])
        return simulation.state.fields


@pytest.mark.parametrize("gaps", [(1, 2, 3), (0.3, 1.1, 1.5)])
def test_three_levels_give_a_parabola(gaps):
    def fields(t):
        parabola = 2 + 0.1 * t + 0.01 * t * t
        return np.array([[parabola, -parabola, -1 / parabola], [parabola] * 3])

    assert predicted([fields(-gap) for gap in gaps], gaps) == pytest.approx(fields(0), rel=1e-12)


def test_no_guess_crosses_saturation_or_makes_c_negative():
    generator = np.random.default_rng(1)
    levels = generator.normal(size=(3, 2, 2000)) * 10.0 ** generator.uniform(-9, 4, (3, 2, 2000))
    levels[:, 1] = np.abs(levels[:, 1])
    for count in (2, 3):
        out = predicted(levels[:count], [2.0, 2.5, 4.0][:count])
        assert np.isfinite(out).all()
        assert (out * levels[0] >= 0).all()
