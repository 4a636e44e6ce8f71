"""Newton's matrix against central differences of the residual, block by block."""

import numpy as np
import pytest

from tests.support import (
    DATA,
    assembled,
    begin_stage,
    box,
    every_field_process,
    every_process,
    every_term,
    simulation_of,
)

MESHES = {
    "column": box(10),
    "quadrilaterals": box(3, 5),
    "triangles": box(3, 5, shape="simplex"),
    "hexahedra": box(2, 2, 5),
    "file": {"file": str(DATA / "square_4.1_ascii.msh")},
}


def assert_exact_jacobian(case, overrides):
    """Of the last system that the coupling has; by default it has all fields."""
    chosen = {"solver.coupling": "monolithic"} | overrides
    with simulation_of(case, chosen) as simulation:
        simulation.attempt()
        state, now, system = (
            simulation.state,
            simulation.history.now,
            simulation.solver.systems[0][-1],
        )
        fields, count = list(system.fields), state.fields.shape[1]
        begin_stage(simulation, 0.15, 0.1)
        # Away from the solution, and from the kinks at ψ = 0 and at q = 0.
        point = now.fields + np.random.RandomState(1).uniform(0.005, 0.02, now.fields.shape)

        def residuals(column=0, node=0, change=0.0):
            state.fields[:] = point
            state.fields[column, node] += change
            state.changed(True)
            state.evaluate(system.needed)
            return state.evaluation.residual[fields]

        residuals()
        matrix = assembled(system, "newton", whole=True)
        for j, column in enumerate(fields):
            slopes = [
                residuals(column, n, 1e-7) - residuals(column, n, -1e-7) for n in range(count)
            ]
            for i, expected in enumerate(np.moveaxis(slopes, 0, -1) / 2e-7):
                margin = 1e-6 * np.abs(expected).max() + 1e-8
                np.testing.assert_allclose(
                    matrix[i, :, j], expected, 1e-5, margin, err_msg=f"{fields[i]}, {column}"
                )


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("mesh", MESHES)
def test_every_term(mesh, discretization):
    assert_exact_jacobian(every_term(MESHES[mesh]), {"mesh.discretization": discretization})


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("mesh", [box(10), box(3, 5, shape="simplex", axisymmetric=True)], ids=str)
@pytest.mark.parametrize("head", ["0.15 - z", "0.02 - 3 * z * (1 - z)"], ids=["dry", "ponded"])
def test_every_process(mesh, discretization, head):
    overrides = {"mesh.discretization": discretization, "initial.head": head}
    assert_exact_jacobian(every_process(mesh), overrides | {"boundary.stream": None})


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("mesh", [box(10), box(2, 5, shape="simplex")], ids=str)
@pytest.mark.parametrize("head", ["0.15 - z", "0.02 - 3 * z * (1 - z)"], ids=["dry", "ponded"])
def test_every_field_process(mesh, discretization, head):
    overrides = {
        "mesh.discretization": discretization,
        "initial.head": head,
        "boundary.stream": None,
    }
    # A pond's solute has no slopes by the matrix's overflow into it.
    overrides["boundary.surface.water.surface_storage"] = None
    if head.startswith("0.02"):
        overrides["boundary.surface.water.snow.temperature"] = 5
    assert_exact_jacobian(every_field_process(mesh), overrides)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("mesh", ["column", "triangles", "file"])
def test_where_the_limiters_and_the_fading_are_at_work(mesh, discretization):
    """With little dispersion, a steep plume, and soil that dries sharply upwards."""
    case = every_term(MESHES[mesh])
    for soil in case["soil"].values():
        soil["dispersivity"] = [0.02, 0]
    for solute in case["solute"].values():
        solute |= {"D": 0, "diffusion": 1e-4}
    case["initial"] |= {
        "head": "0.15 - z - 2 * z^3",
        "solute": {"c": "exp(-30 * (z - 0.5)^2)", "a": "z^4"},
    }
    assert_exact_jacobian(case, {"mesh.discretization": discretization})


@pytest.mark.parametrize(
    "setting",
    [
        {"solver.advection": "central"},
        {"solver.advection": "upwind"},
        {"solver.velocity": "previous"},
    ],
)
def test_options(setting):
    assert_exact_jacobian(every_term(MESHES["quadrilaterals"]), setting)


def test_deep_drainage_and_a_zero_gradient():
    base = {"on": "bottom", "water": {"type": "deep_drainage", "rate": 1, "head": 1, "decay": 2}}
    overrides = {"boundary.base": base, "boundary.surface.solute.c.type": "zero_gradient"}
    assert_exact_jacobian(every_term(MESHES["column"]), overrides)


def test_transport_alone_feels_the_surfactant_through_the_flow():
    assert_exact_jacobian(
        every_term(MESHES["quadrilaterals"]), {"solver.coupling": "alternate_splitting"}
    )


def test_newton_converges_quadratically(solve):
    scheme = {"solver.linearization": "newton", "solver.coupling": "monolithic"}
    strong = {"solute.c.surface_tension.b": 0.1, "mesh.cells": [10, 10], "solver.tolerance": 1e-12}
    table = solve("paper_1a", scheme | strong).table("iterations")
    for step in (1, 10):
        sizes = table["increment"][table["step"] == step]
        sizes = sizes[sizes > 1e-14][-3:]
        assert np.log(sizes[2] / sizes[1]) / np.log(sizes[1] / sizes[0]) > 1.7
