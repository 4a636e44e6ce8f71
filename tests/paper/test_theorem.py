"""Theorem 1 of Illiano, Pop and Radu: the monolithic L-scheme converges linearly, from anywhere."""

import numpy as np
import pytest

from tests.paper.theorem import STARTS, example_1b, first_step
from tests.support import SAND, box, column, head


@pytest.mark.parametrize("start", STARTS)
def test_it_converges_linearly_from_starts_that_defeat_newton(start):
    run, usual = example_1b(STARTS[start], cells=10), example_1b(linearization="auto", cells=10)
    np.testing.assert_allclose(run.fields, usual.fields, atol=1e-8, rtol=0)
    assert run.rate(1e-4, 1e-7) == pytest.approx(run.rate(1e-7, 1e-10), abs=0.05)
    assert 0.3 < run.rate() < 0.5
    assert example_1b(STARTS[start], "newton", cells=12).failure


@pytest.mark.parametrize(
    ("L", "step", "cells"), [(0.15, 0.1, 10), (0.6, 0.1, 10), (0.15, 1, 10), (0.15, 0.1, 80)]
)
def test_its_rate_in_saturated_soil(L, step, cells):
    """The error obeys (L − τK∇²) e⁺ = L e, and λ is the least eigenvalue of the 3-point −∇²."""
    case = column(
        mesh=box(cells),
        boundary={"lake": {"on": "top", "water": head(1)}},
        initial={"head": 3},
        time={"end": step, "step": step},
        solver={"linearization": "lscheme", "L_head": L},
    )
    eigenvalue = (2 * cells * np.sin(np.pi / (4 * cells))) ** 2
    exact = L / (L + step * SAND["Ks"] * eigenvalue)
    assert first_step(case, {}, [(1, 9)]).rate() == pytest.approx(exact, rel=1e-5)
