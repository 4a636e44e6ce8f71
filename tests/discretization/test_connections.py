import numpy as np
import pytest

from surfsnes.discretization import fem
from tests.support import (
    SAND,
    begin_stage,
    box,
    column,
    every_term,
    fixed,
    head,
    simulation_of,
    skewed_mesh,
)


def test_mpfa_has_two_point_fluxes_on_a_box():
    case = column(
        mesh=box(3, 4, 5, discretization="mpfa"), soil={"s": SAND | {"Ks": [1, 2, "1 + x"]}}
    )
    with simulation_of(case) as simulation:
        assert len(simulation.model.grid.cross_terms.node) == 0


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
def test_a_mesh_whose_pairs_of_nodes_outnumber_32_bits(solve, discretization):
    """With more than 46,341 nodes, the product of two node numbers overflows an int32."""
    soil = {"s": SAND | {"dispersivity": 0.1, "theta_s": "0.4 + 0.01 * (x + 1e-3 * z)"}}
    walls = {"all": {"where": "1", "water": head("3 + x"), "solute": {"c": fixed("2 + z")}}}
    case = column(mesh=box(230, 230, discretization=discretization, gravity=False), soil=soil)
    case |= {"solute": {"c": {}}, "boundary": walls, "time": {"end": 1, "step": 1}}
    case |= {
        "initial": {"head": 3, "solute": {"c": "2 + z"}},
        "output": {"probes": {"p": [0.9, 0.99]}},
    }
    probes = solve(case).table("probes")
    assert (probes["p.head"][-1], probes["p.c"][-1]) == pytest.approx((3.9, 2.99))


@pytest.mark.parametrize("shape", ["tensor", "simplex"])
def test_dispersion_stencils_are_exact_for_a_linear_field(shape, tmp_path, monkeypatch):
    monkeypatch.setattr(fem, "AT_ONCE", 50)
    ks, gradient = 0.1 * np.eye(3) + 0.02, np.array([1.0, -2.0, 0.5])
    soil = {"s": SAND | {"dispersivity": 0.1, "Ks": ks.tolist()}}
    mesh = {"file": skewed_mesh(tmp_path / "mesh.vtu", (4, 3, 5), shape)}
    with simulation_of(column(mesh=mesh, soil=soil, solute={"c": {}})) as simulation:
        grid = simulation.model.grid
    values, normal = grid.nodes.points @ gradient, grid.faces.normal
    across = gradient - normal * (normal @ gradient)[:, None]
    for stencil, expected in ((grid.faces.skew, across), (grid.faces.velocity, -ks @ gradient)):
        found, link = np.zeros_like(normal), np.arange(len(normal)).repeat(np.diff(stencil.start))
        np.add.at(found, (link, stencil.axis), stencil.weight * values[stencil.node])
        assert np.abs(found - expected).max() < 1e-9


@pytest.mark.parametrize("shape", ["tensor", "simplex"])
def test_shared_stencils_give_the_residual_and_matrix_of_separate_ones(monkeypatch, shape):
    case = every_term(box(14, 12, 20) | ({"shape": shape} if shape == "simplex" else {}))
    case["soil"]["gardner"]["Ks"] = "0.3 + 0.1 * (x > 0.5)"
    case["soil"] = {name: case["soil"][name] for name in ("entry", "gardner")}
    del case["soil"]["entry"]["where"]
    found = []
    for least in (0, 10**9):
        monkeypatch.setattr(fem, "SHARED_FROM", least)
        with simulation_of(case) as simulation:
            assert bool(len(simulation.model.grid.faces.velocity.row)) == (least == 0)
            state, system = begin_stage(simulation, 0.1, 0.1), simulation.solver.systems[0][0]
            state.fields += np.random.default_rng(1).uniform(0, 0.02, state.fields.shape)
            state.changed(True)
            state.evaluate(state.order)
            simulation.solver.solvers[0].scheme.assemble()
            found.append(np.append(state.evaluation.residual, system.entries))
    np.testing.assert_allclose(*found, rtol=1e-8, atol=1e-12)
