"""Results inside the mesh: what crosses a plane, a screen's mean, and the water table."""

import numpy as np
import pytest
from scipy.special import erfc

import surfsnes
from tests.support import SAND, box, column, head, inflow, simulation_of

BOTH = pytest.mark.parametrize("discretization", ["fem", "mpfa"])
# Saturated, with a Darcy flux of 0.12 downward.
FLOWING = column(
    solute={"c": {}},
    initial={"head": 1},
    boundary={
        "top": {"on": "top", "water": head(1), "solute": {"c": inflow(1)}},
        "base": {"on": "bottom", "water": head(1)},
    },
)


@BOTH
@pytest.mark.parametrize("plane", [{"z": 0.613}, {"depth": 0.387}])
def test_a_plane_has_the_flux_concentration_of_ogata_and_banks(solve, plane, discretization):
    """Under a flux at the inlet, that obeys their solution (Parker and van Genuchten 1984)."""
    keys = {"mesh": box(100, discretization=discretization), "soil.sand.dispersivity": 0.03}
    result = solve(FLOWING, keys | {"output.planes.p": plane, "time.end": 2})
    rates = result.table("fluxes")
    x, path = 0.387, 0.12 / 0.42 * rates["time"]
    width = 2 * np.sqrt(0.03 * path)
    exact = (erfc((x - path) / width) + np.exp(x / 0.03) * erfc((x + path) / width)) / 2
    assert rates["water.p"] == pytest.approx(-0.12)
    assert rates["c.p.concentration"] == pytest.approx(exact, abs=3e-3)
    assert result.summary["balance_error"]["c"] < 1e-9 and "c.p" in result.summary["peaks"]


@BOTH
@pytest.mark.parametrize("mesh", [box(20), box(5, 20, shape="simplex"), box(2, 2, 10)])
def test_what_has_crossed_is_what_lies_beyond(solve, mesh, discretization):
    """With the limiter and the cross terms at work. An excavation then weighs what lies below."""
    keys = {"mesh": mesh | {"discretization": discretization}, "soil.sand.dispersivity": 0.005}
    keys |= {"output.planes.p.z": 0.73, "solver.tolerance": 1e-11, "time.step": 0.1}
    keys |= {"event.weigh": {"time": 0.9, "remove": {"where": "z < 0.73"}}}
    balance = solve(FLOWING, keys).table("balance")
    row = np.flatnonzero(balance["time"] == 0.9)[0]
    crossed = balance["c.p"][row] - balance["c.base"][row]
    assert crossed == pytest.approx(balance["c.weigh"][-1], rel=1e-7) and crossed < -0.005


@BOTH
@pytest.mark.parametrize(
    ("plane", "area"),
    [({"z": 0.5, "where": "0.15 < x < 0.6"}, 0.45), ({"z": 0}, 1), ({"depth": 0}, 1)],
)
def test_a_part_of_a_plane_and_one_on_a_boundary(solve, plane, area, discretization):
    keys = {"mesh": box(5, 4, discretization=discretization), "output.planes.p": plane}
    assert solve(FLOWING, keys).table("balance")["water.p"][-1] == pytest.approx(-0.12 * area)
    with simulation_of(FLOWING, keys) as simulation:
        assert simulation.balance.planes[0].area() == pytest.approx(area)


@BOTH
def test_a_screen_weighs_layers_by_their_flux(solve, discretization):
    """Three times as much flows in the upper half, where c = z averages 0.75."""
    soils = {"sand": SAND, "gravel": SAND | {"where": "z > 0.5", "Ks": 0.36}}
    sides = {side: {"on": side, "water": head("3 - z - 0.001 * x")} for side in ("left", "right")}
    case = column(mesh=box(4, 8, discretization=discretization), soil=soils, boundary=sides)
    case |= {"solute": {"c": {}}, "initial": {"head": "3 - z - 0.001 * x", "solute": {"c": "z"}}}
    keys = {"output.screens.well": {"from": [0.6, 0], "to": [0.6, 1]}, "output.planes.p.x": 0.3}
    result = solve(case, keys)
    assert result.table("probes")["well.c"] == pytest.approx((3 * 0.75 + 0.25) / 4, rel=4e-3)
    assert result.table("fluxes")["water.p"] == pytest.approx(0.24e-3)


@BOTH
@pytest.mark.parametrize(("level", "depth"), [(0.37, 0.63), (0, 1), (-0.5, np.nan), (1.2, -0.2)])
def test_the_water_tables_depth(solve, level, depth, discretization):
    keys = {"mesh": box(3, 5, discretization=discretization), "initial.head": f"{level} - z"}
    keys |= {"output": {"probes": {"p": [0.4, 0.9]}, "water_table": True}}
    keys["boundary.base"] = {"on": "bottom", "water": head(level)}
    found = solve(column(), keys, verify=level == 0.37).table("probes")["p.water_table"]
    assert found == pytest.approx(depth, nan_ok=True)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"planes": {"p": {"z": 2}}}, "output.planes.p.z: 2 is outside the mesh"),
        ({"planes": {"p": {"x": 0.5}}}, "output.planes.p.x: there is no 'x'"),
        ({"planes": {"p": {}}}, "output.planes.p: give one of"),
        ({"planes": {"top": {"z": 0.5}}}, "output.planes.top: the name is taken"),
        ({"planes": {"p": {"z": 0.5, "where": "z > 2"}}}, "output.planes.p.where: holds nowhere"),
        ({"screens": {"s": {"from": [0], "to": [2]}}}, "output.screens.s: .* outside the mesh"),
        ({"water_table": True}, "output.water_table: needs a probe"),
    ],
)
def test_bad_places(solve, output, message):
    with pytest.raises(surfsnes.CaseError, match=message):
        solve(FLOWING, {"output": output})
