"""Dual porosity and dual permeability, against their own ODEs and their limits."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from tests.processes.support import (
    LOAM,
    bucket,
    ends,
    last,
    permeability,
    run,
    saturation,
    sky,
    soil_column,
    theta,
)
from tests.support import fixed, head, inflow

MATRIX = {"theta_r": 0.05, "theta_s": 0.3}
CRACKS = {"theta_r": 0, "theta_s": 0.5, "alpha": 0.06, "n": 2, "Ks": 300}
FREE = {"type": "free_drainage"}


@pytest.mark.parametrize("curve", [{}, {"alpha": 0.01, "n": 1.8}], ids=["saturation", "head"])
def test_a_matrix_soaks_up_water_and_solute(curve):
    matrix = (
        MATRIX
        | curve
        | {"transfer": 0.002 if curve else 0.2, "exchange": 0.05, "mobile_sites": 0.4}
    )
    solute = {"sorption": {"model": "linear", "Kd": 1e-4}, "decay": {"liquid": 0.3}}
    case = bucket(soil={"matrix": matrix, "bulk_density": 1500}, solute={"c": solute})
    case["boundary"] = {
        "both": {"on": ["top", "bottom"], "water": head(-10), "solute": {"c": fixed(2)}}
    }

    def rates(_, amounts):
        se, c = (amounts[0] - 0.05) / 0.25, amounts[1] / (amounts[0] + 0.6 * 0.15)
        gain = 0.2 * (saturation(-10) - se)
        if curve:
            psi = -((se ** (-1.8 / 0.8) - 1) ** (1 / 1.8)) / 0.01
            gain = 0.001 * (permeability(psi, matrix) + permeability(-10, matrix)) * (-10 - psi)
        return gain, 0.05 * (2 - c) + 2 * gain - 0.3 * amounts[0] * c

    start = 0.05 + 0.25 * saturation(-100, matrix if curve else LOAM)
    water, mass = solve_ivp(rates, (0, 1), [start, 0], rtol=1e-9, atol=1e-12).y[:, -1]
    result = run(case)
    assert result.fields["matrix.theta"] - start == pytest.approx(water - start, rel=2e-3)
    assert result.fields["matrix.c"] == pytest.approx(mass / (water + 0.09), rel=2e-3)
    assert result.theta == pytest.approx(theta(-10) + water, rel=1e-3)
    assert result.fields["c.total"] == pytest.approx(
        (2 * (theta(-10) + 0.06) + mass) / 1500, rel=1e-3
    )
    assert last(result, "water.storage.matrix") == pytest.approx(10 * water, rel=1e-3)


def test_solute_passes_to_the_macropores_in_proportion_to_the_matrixs_water():
    """Decay in the water is slower in the drier system, where more is sorbed. The exchange is
    Gerke and van Genuchten's (1993)."""
    macropores = CRACKS | {"fraction": 0.2, "transfer": 0, "rate": 0.5}
    solute = {"sorption": {"model": "linear", "Kd": 2e-4}, "decay": {"liquid": 2}}
    case = bucket(soil={"macropores": macropores, "bulk_density": 1500}, solute={"c": solute})
    shares, water = np.array([0.8, 0.2]), np.array([theta(-100), theta(-100, CRACKS)])
    rates = 0.5 * 0.8 * water[0] * np.array([[-1, 1], [1, -1]]) - np.diag(2 * shares * water)
    exact = expm(rates / (shares * (water + 0.3))[:, None]) @ [1, 1]
    result = run(case, {"initial.solute.c": 1})
    assert result.fields["macropores.c"] == pytest.approx(exact[1], rel=1e-3)


def wetted(soil, discretization="fem"):
    """A surfactant enters a column at a fixed head."""
    solute = {
        "diffusion": 3,
        "surface_tension": {"a": 0.05, "b": 0.1},
        "air_water": {"gamma_max": 1e-4},
    }
    solute |= {"sorption": {"model": "linear", "Kd": 1e-4}}
    case = soil_column(
        40, 40, 0.3, {"dispersivity": 2, "bulk_density": 1500} | soil, solute={"c": solute}
    )
    case["boundary"] = ends(head(-8), FREE, solute={"c": inflow(0.2)})
    return run(
        case, {"mesh.discretization": discretization, "time.step": 0.01, "solver.tolerance": 1e-9}
    )


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
def test_without_transfer_each_system_is_a_soil_of_its_own(discretization):
    both = wetted(
        {"macropores": CRACKS | {"fraction": 0.2, "transfer": 0, "dispersivity": 5}}, discretization
    )
    matrix, cracks = (
        wetted({}, discretization),
        wetted(CRACKS | {"dispersivity": 5}, discretization),
    )
    assert both.head == pytest.approx(matrix.head, abs=2e-4)
    assert both.fields["macropores.c"] == pytest.approx(cracks.fields["c"], abs=5e-6)
    for name in ("theta", "c.total", "interfacial_area"):
        assert both.fields[name] == pytest.approx(
            0.8 * matrix.fields[name] + 0.2 * cracks.fields[name], rel=1e-4, abs=1e-11
        )
    for column in ("water.base", "c.top", "c.storage.air_water"):
        assert last(both, column) == pytest.approx(
            0.8 * last(matrix, column) + 0.2 * last(cracks, column), rel=1e-5
        )


def test_with_instant_transfer_they_are_one_soil_with_the_mean_conductivity():
    both = wetted({"macropores": LOAM | {"Ks": 200, "fraction": 0.2, "transfer": 1e5, "rate": 1e7}})
    one = wetted({"Ks": 0.8 * 25 + 0.2 * 200})
    assert both.theta == pytest.approx(one.theta, abs=1e-4)
    assert both.fields["c"] == pytest.approx(one.fields["c"], abs=1e-4)


@pytest.mark.parametrize(
    ("rain", "share", "to_cracks"), [(10, None, 1), (10, 0.7, 7), (40, None, 17.5), (70, 0, 30)]
)
def test_the_macropores_take_their_share_and_what_the_matrix_cannot(rain, share, to_cracks):
    """When saturated, they take 30 cm/d and the matrix 22.5."""
    case = soil_column(
        end=3, soil={"macropores": CRACKS | {"fraction": 0.1, "transfer": 0}}, solute={"c": {}}
    )
    case["boundary"] = sky(rain, macropore_share=share)
    case["boundary"]["base"]["water"], case["boundary"]["top"]["solute"] = FREE, {"c": inflow(3)}
    result = run(case)
    se = result.fields["macropores.theta"].mean() / 0.05
    assert 30 * se**0.5 * (1 - max(1 - se**2, 0) ** 0.5) ** 2 == pytest.approx(to_cracks, rel=2e-3)
    assert last(result, "water.top.runoff", "fluxes") == pytest.approx(
        max(rain - 52.5, 0), abs=0.02
    )
    assert last(result, "c.top") + last(result, "c.top.runoff") == pytest.approx(3 * 3 * rain)


def test_a_pond_feeds_both_systems_and_loses_no_solute():
    case = soil_column(
        20,
        20,
        2,
        {"Ks": 1, "macropores": CRACKS | {"fraction": 0.01, "transfer": 0.01}},
        solute={"c": {}},
    )
    case["boundary"] = sky({"times": [0.2, 0.4, 2], "values": [20, 10, 0]}, surface_storage=3)
    case["boundary"]["top"]["solute"] = {"c": inflow({"times": [0.2, 2], "values": [1, 0]})}
    result = run(case)
    table = result.table("balance")
    assert table["water.top.pond"].max() == pytest.approx(3)
    assert table["c.top"][-1] + table["c.top.runoff"][-1] + table["c.top.pond"][
        -1
    ] == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize("second", ["matrix", "macropores"])
def test_an_initial_water_content_and_total_are_those_of_both_systems(second):
    keys = CRACKS | {"fraction": 0.2} if second == "macropores" else MATRIX | {"mobile_sites": 0.3}
    soil = {second: keys | {"transfer": 0.1}, "bulk_density": 1500}
    solute = {"sorption": {"model": "freundlich", "Kf": 1e-4, "exponent": 0.8}}
    case = soil_column(
        soil=soil, gravity=False, solute={"c": solute}, initial={"theta": 0.3, "total": {"c": 1e-3}}
    )
    case["event"] = {"dig": {"time": 0.5, "remove": {"where": "depth < 3.5"}}}
    result = run(case)
    assert result.theta == pytest.approx(0.3)
    assert result.fields["c.total"][0] == pytest.approx(1e-3)
    assert result.fields[f"{second}.c"][:6] == pytest.approx(result.fields["c"][:6])
    assert last(result, "c.dig") == pytest.approx(-1e-3 * 1500 * 3.5)


def test_the_water_of_both_systems_holds_and_conducts_heat():
    def warmed(soil):
        case = soil_column(end=0.02, gravity=False, soil=soil, boundary=ends(heat=fixed(30)))
        return run(case, {"initial.temperature": 10}).fields["temperature"]

    one = warmed({"theta_r": 0.11, "theta_s": 0.71})
    assert warmed({"matrix": MATRIX | {"transfer": 0.1}}) == pytest.approx(one, abs=0.1)
    assert np.ptp(one) > 10
