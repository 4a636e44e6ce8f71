"""A manufactured solution of the coupled system. SymPy derives its sources from the equations."""

from functools import cache

import numpy as np
import pytest
import sympy as sp

from tests.support import SIDES, box, fixed, head, orders, rms

T = sp.Symbol("t")
A, B, D = 0.5, 0.25, 0.05
SOIL = {"theta_r": 0.05, "theta_s": 0.45, "alpha": 1, "n": 2, "Ks": 0.5}


@cache
def solution(dimension, growth):
    axes = sp.symbols({2: "x z", 3: "x y z"}[dimension])
    x, z = sum(axes[:-1]) / (dimension - 1), axes[-1]
    psi = -1 + 0.3 * sp.sin(2 * x + z) * growth
    c = 2 + 1.5 * sp.cos(2 * x + 1.5 * z) * (1 - growth / 5)
    g = 1 - B * sp.log(1 + c / A)
    # With n = 2, Mualem's 1 − (1 − Se²)^½ is 1 − h Se.
    suction = -psi / g
    saturation = 1 / sp.sqrt(1 + suction**2)
    theta = 0.05 + 0.4 * saturation
    conductivity = 0.5 * sp.sqrt(saturation) * (1 - suction * saturation) ** 2
    velocity = [-conductivity * sp.diff(psi + z, axis) for axis in axes]
    pairs = list(zip(velocity, axes, strict=True))
    water = sp.diff(theta, T) + sum(sp.diff(u, axis) for u, axis in pairs)
    # By the product rule, so that the text stays within the limit on an expression's length.
    solute = c * water + theta * sp.diff(c, T) + c / (1 + c)
    solute += sum(u * sp.diff(c, axis) - D * sp.diff(c, axis, 2) for u, axis in pairs)
    exact = sp.lambdify([*axes, T], [psi, c, g])
    return *(str(sp.N(formula, 12)) for formula in (psi, c, water, solute)), exact


def errors(solve, mesh, steps, growth):
    psi, c, water, solute, exact = solution(len(mesh["cells"]), growth)
    walls = {"on": SIDES[len(mesh["cells"])], "water": head(psi), "solute": {"c": fixed(c)}}
    result = solve(
        {
            "mesh": mesh,
            "soil": {"soil": SOIL},
            "solute": {
                "c": {"D": D, "surface_tension": {"a": A, "b": B}, "reaction": "c / (1 + c)"}
            },
            "initial": {"head": psi, "solute": {"c": c}},
            "boundary": {"walls": walls},
            "source": {"made": {"water": water, "solute": {"c": solute}}},
            "time": {"end": 1, "step": 1 / steps},
        }
    )
    psi, c, g = exact(*result.coordinates.T, 1.0)
    assert g.max() > 1.3 * g.min()
    return rms(result, result.head - psi), rms(result, result.fields["c"] - c)


@pytest.mark.parametrize(
    ("dimension", "shape", "discretization"),
    [
        (2, "tensor", "fem"),
        (2, "simplex", "mpfa"),
        (3, "tensor", "fem"),
        (3, "tensor", "mpfa"),
        (3, "simplex", "fem"),
        pytest.param(2, "tensor", "mpfa", marks=pytest.mark.slow),
        pytest.param(2, "simplex", "fem", marks=pytest.mark.slow),
        pytest.param(3, "simplex", "mpfa", marks=pytest.mark.slow),
    ],
)
def test_second_order_in_space(solve, dimension, shape, discretization):
    sizes = {2: (8, 16, 32), 3: (6, 12)}[dimension]
    meshes = [box(*[n] * dimension, shape=shape, discretization=discretization) for n in sizes]
    # The step shrinks as h², so that its error keeps pace.
    found = [errors(solve, mesh, n**2 // 9, T) for mesh, n in zip(meshes, sizes, strict=True)]
    assert (orders(found)[-1] > (1.85 if dimension == 2 else 1.7)).all()
    assert max(found[-1]) < 5e-3


@pytest.mark.parametrize("shape", ["tensor", pytest.param("simplex", marks=pytest.mark.slow)])
def test_first_order_in_time(solve, shape):
    found = [errors(solve, box(48, 48, shape=shape), steps, sp.sin(2 * T)) for steps in (8, 16, 32)]
    np.testing.assert_allclose(orders(found), 1, atol=0.15)
