import pytest

from tests.support import SAND, box, column, fixed, head, simulation_of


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
