"""Newton's matrix against central differences of the residual, block by block."""

import numpy as np
import pytest
from scipy import sparse

from surfsnes.discretization.pattern import make_pattern
from surfsnes.physics.flow import Step
from surfsnes.physics.linearizations import Newton
from surfsnes.physics.model import Problem, State
from tests.support import DATA, box, every_term, simulation_of

MESHES = {
    "column": box(10),
    "quadrilaterals": box(3, 5),
    "triangles": box(3, 5, shape="simplex"),
    "hexahedra": box(2, 2, 5),
    "file": {"file": str(DATA / "square_4.1_ascii.msh")},
}


def assert_exact_jacobian(case, overrides, fields=None):
    with simulation_of(case, overrides) as simulation:
        simulation.attempt()
        model, now = simulation.model, simulation.history.now
        grid, count = model.grid, model.grid.nodes.count
        problem = Problem(model, Step(0.15, 10.0, now.stored), simulation.moisture)
        # Away from the solution, and from the kinks at ψ = 0 and at q = 0.
        random = np.random.RandomState(1)
        point = [values + random.uniform(0.005, 0.02, count) for values in now.fields]
        fields = fields or tuple(range(len(point)))
        stencils = [grid.cross_terms, grid.faces.skew, grid.faces.velocity]
        pattern = make_pattern(grid.connections, stencils, count)
        blocks = {pair: np.empty(len(pattern.column)) for pair in Newton().couplings(model, fields)}
        Newton().fill(State(problem, point), pattern, blocks)

        def residuals(column, node, change):
            moved = [values.copy() for values in point]
            moved[column][node] += change
            state = State(problem, moved)
            return np.array([state.equation(row).residual for row in fields])

        for column in fields:
            slopes = [
                residuals(column, n, 1e-7) - residuals(column, n, -1e-7) for n in range(count)
            ]
            for row, expected in zip(fields, np.moveaxis(slopes, 0, -1) / 2e-7, strict=True):
                block = blocks.get((row, column), np.zeros(len(pattern.column)))
                matrix = sparse.csr_matrix((block, pattern.column, pattern.start)).toarray()
                margin = 1e-6 * np.abs(expected).max() + 1e-8
                np.testing.assert_allclose(
                    matrix, expected, 1e-5, margin, err_msg=f"{row}, {column}"
                )


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("mesh", MESHES)
def test_every_term(mesh, discretization):
    assert_exact_jacobian(every_term(MESHES[mesh]), {"mesh.discretization": discretization})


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


def test_transport_alone_feels_the_surfactant_through_the_flow():
    assert_exact_jacobian(every_term(MESHES["quadrilaterals"]), {}, fields=(1, 2, 3))


def test_newton_converges_quadratically(solve):
    scheme = {"solver.linearization": "newton", "solver.coupling": "monolithic"}
    strong = {"solute.c.surface_tension.b": 0.1, "mesh.cells": [10, 10], "solver.tolerance": 1e-12}
    table = solve("paper_1a", scheme | strong).table("iterations")
    for step in (1, 10):
        sizes = table["increment"][table["step"] == step]
        sizes = sizes[sizes > 1e-14][-3:]
        assert np.log(sizes[2] / sizes[1]) / np.log(sizes[1] / sizes[0]) > 1.7
