import numpy as np
import pytest
from scipy import integrate, optimize, special

from tests.support import (
    SAND,
    SIDES,
    box,
    column,
    fixed,
    flux,
    head,
    inflow,
    orders,
    rms,
    skewed_mesh,
)

BOTH = pytest.mark.parametrize("discretization", ["fem", "mpfa"])


@BOTH
def test_tracy(solve, discretization):
    """The steady state of Tracy (2006), Water Resources Research 42, W08503."""
    alpha, dry = 2.0, -1.0
    floor, beta = np.exp(alpha * dry), np.hypot(alpha / 2, np.pi)
    errors = []
    for n in (16, 32, 64):
        top = head(f"log({floor} + {1 - floor} * sin(pi * x)) / {alpha}")
        result = solve(
            column(
                mesh=box(n, n, discretization=discretization),
                soil={
                    "s": {
                        "model": "gardner",
                        "theta_r": 0.1,
                        "theta_s": 0.4,
                        "alpha": alpha,
                        "Ks": 1,
                    }
                },
                initial={"head": dry},
                boundary={
                    "top": {"on": "top", "water": top},
                    "rest": {"on": SIDES[2][:3], "water": head(dry)},
                },
                time={"end": 1e4, "step": 2500},
            )
        )
        x, z = result.coordinates.T
        wet = np.sin(np.pi * x) * np.exp(alpha * (1 - z) / 2) * np.sinh(beta * z) / np.sinh(beta)
        errors.append(rms(result, result.head - np.log(floor + (1 - floor) * wet) / alpha))
    assert orders(errors)[-1] > 1.8
    assert errors[-1] < 5e-4


@BOTH
def test_advection_dispersion_with_retardation_and_decay(solve, discretization):
    """Van Genuchten and Alves (1982), USDA Technical Bulletin 1661, solution C5."""
    theta, darcy, rate, time = 0.42, 0.12, 0.3, 2.0
    retardation = 1 + 1.5 * 0.28 / theta
    result = solve(
        column(
            mesh=box(200, discretization=discretization),
            soil={"sand": SAND | {"bulk_density": 1.5, "dispersivity": 0.02}},
            solute={
                "c": {
                    "diffusion": 1e-3,
                    "sorption": {"model": "linear", "Kd": 0.28},
                    "decay": {"liquid": rate, "sorbed": rate / 2},
                }
            },
            initial={"head": 1},
            boundary={
                "top": {"on": "top", "water": head(1), "solute": {"c": fixed(1)}},
                "base": {"on": "bottom", "water": head(1)},
            },
            time={"end": time},
        )
    )
    x, v = 1 - result.coordinates[:, 0], darcy / theta
    d, loss = 0.02 * v + 1e-3 * theta ** (1 / 3), rate + rate / 2 * (retardation - 1)
    u, width = np.sqrt(v**2 + 4 * loss * d), 2 * np.sqrt(d * retardation * time)
    exact = sum(
        np.exp((v + s * u) * x / (2 * d))
        * special.erfc((retardation * x + s * u * time) / width)
        / 2
        for s in (-1, 1)
    )
    np.testing.assert_allclose(result.fields["c"], exact, atol=3e-3)


@BOTH
@pytest.mark.parametrize("shape", ["tensor", "simplex"])
def test_plume_oblique_to_the_mesh(solve, shape, discretization):
    """A Gaussian stays one: its covariance grows by 2 D t/θ (Bear 1972, section 10.6)."""
    gradient, theta, time, width = np.array([0.8, -0.6]), 0.42, 0.6, 0.07
    pressure = "3 - 0.8 * x + 0.6 * z"
    result = solve(
        column(
            mesh=box(64, 64, gravity=False, shape=shape, discretization=discretization),
            soil={"sand": SAND | {"dispersivity": [0.03, 0.005]}},
            solute={"c": {}},
            initial={
                "head": 1,
                "solute": {"c": f"exp(-((x - 0.4)^2 + (z - 0.55)^2) / (2 * {width}^2))"},
            },
            boundary={"all": {"on": SIDES[2], "water": head(pressure)}},
            time={"end": time},
        )
    )
    travel = 0.12 * time / theta
    covariance = width**2 * np.eye(2) + 2 * travel * (
        0.005 * np.eye(2) + 0.025 * np.outer(gradient, gradient)
    )
    arms = result.coordinates - [0.4, 0.55] - travel * gradient
    exact = np.exp(-((arms @ np.linalg.inv(covariance)) * arms).sum(axis=1) / 2)
    exact *= width**2 / np.sqrt(np.linalg.det(covariance))
    np.testing.assert_allclose(result.fields["c"], exact, atol=0.015)
    measured = np.cov(arms.T, aweights=np.abs(result.fields["c"]) * result.volumes, ddof=0)
    assert measured[0, 1] == pytest.approx(covariance[0, 1], rel=0.05)


@pytest.mark.parametrize("area_model", ["retention", "polynomial"])
def test_retardation_by_the_air_water_interface(solve, area_model):
    """A dilute front moves at q/(θ + A Γmax/a), with Γmax from Gibbs' equation (Brusseau 2018)."""

    def theta_at(h):
        return 0.05 + 0.35 / np.sqrt(1 + (3 * h) ** 2)

    theta, saturation = theta_at(0.5), (theta_at(0.5) - 0.05) / 0.35
    darcy = np.sqrt(saturation) * (1 - np.sqrt(1 - saturation**2)) ** 2
    area = 998.2 * 9.80665 / 0.072 * integrate.quad(lambda h: theta_at(h) - theta, 0, 0.5)[0]
    given = {"model": "retention"}
    if area_model == "polynomial":
        area, given = (
            2e4 * (1 - theta / 0.4) ** 2,
            {"model": area_model, "coefficients": ["200 1/cm", -4e4, 2e4]},
        )
    capacity = theta + area * (0.072 * 0.12 * 500.13 / (8.31446 * 293.15)) / 3.65
    soil = {"theta_r": 0.05, "theta_s": 0.4, "alpha": 3, "n": 2, "Ks": 1, "dispersivity": 0.005}
    result = solve(
        column(
            units={"length": "m", "time": "d", "mass": "g"},
            mesh=box(400),
            soil={"s": soil | {"interfacial_area": given}},
            solute={
                "pfos": {
                    "surface_tension": {"a": "3.65 mg/L", "b": 0.12},
                    "air_water": {"molar_mass": "0.50013 kg/mol"},
                }
            },
            initial={"head": -0.5},
            boundary={
                "top": {"on": "top", "water": flux(darcy), "solute": {"pfos": inflow("1 ug/L")}},
                "base": {"on": "bottom", "water": {"type": "free_drainage"}},
            },
            time={"end": 0.5 * capacity / darcy},
        )
    )
    assert capacity > 5 * theta
    assert result.volumes @ result.fields["pfos"] / 1e-3 == pytest.approx(0.5, rel=2e-3)


def test_uniform_surfactant_lowers_the_capillary_fringe_by_g(solve):
    g = 1 - 0.2 * np.log(1 + 5 / 1)
    heights = []
    for c in (0, 5):
        result = solve(
            column(
                mesh=box(400, upper=[4]),
                solute={"c": {"surface_tension": {"a": 1, "b": 0.2}}},
                initial={"head": "-z", "solute": {"c": c}},
                boundary={"table": {"on": "bottom", "water": head(0), "solute": {"c": inflow(c)}}},
            )
        )
        np.testing.assert_allclose(result.head, -result.coordinates[:, 0], atol=1e-12)
        heights.append(np.interp(-0.25, -result.theta, result.coordinates[:, 0]))
    assert heights[1] / heights[0] == pytest.approx(g, rel=1e-4)


@BOTH
def test_pressure_diffuses_with_specific_storage(solve, discretization):
    """A step in a half-space (Carslaw and Jaeger 1959, section 2.4)."""
    result = solve(
        column(
            mesh=box(200, gravity=False, discretization=discretization),
            soil={"sand": SAND | {"specific_storage": 1e-4}},
            initial={"head": 1},
            boundary={"end": {"on": "bottom", "water": head(2)}},
            time={"end": 1e-5},
        )
    )
    exact = 1 + special.erfc(result.coordinates[:, 0] / (2 * np.sqrt(0.12 / 1e-4 * 1e-5)))
    np.testing.assert_allclose(result.head, exact, atol=3e-3)


def test_a_decay_chain(solve):
    """Bateman (1910)."""
    solutes = {
        "a": {"reaction": "2 * theta * a"},
        "b": {"reaction": "-2 * theta * a", "decay": {"liquid": 0.5}},
    }
    result = solve(column(solute=solutes, initial={"head": "-z", "solute": {"a": 1}}))
    np.testing.assert_allclose(result.fields["a"], np.exp(-2), rtol=0.01)
    np.testing.assert_allclose(result.fields["b"], (np.exp(-0.5) - np.exp(-2)) * 2 / 1.5, rtol=0.01)
    balance = result.table("balance")
    assert balance["a.reaction"][-1] == pytest.approx(
        balance["a.storage"][-1] - balance["a.storage"][0]
    )


@pytest.mark.parametrize(
    ("sorption", "sorbed"),
    [
        ({"model": "freundlich", "Kf": 0.4, "exponent": 0.5}, 0.4 * 2**0.5),
        ({"model": "langmuir", "s_max": 0.6, "K_L": 3}, 0.6 * 6 / 7),
    ],
)
def test_a_sharp_front_moves_at_the_rankine_hugoniot_speed(solve, sorption, sorbed):
    speed = 0.12 * 2 / (0.42 * 2 + 1.5 * sorbed)
    result = solve(
        column(
            mesh=box(200),
            soil={"sand": SAND | {"bulk_density": 1.5, "dispersivity": 0.003}},
            solute={"c": {"sorption": sorption}},
            initial={"head": 1},
            boundary={
                "top": {"on": "top", "water": head(1), "solute": {"c": inflow(2)}},
                "base": {"on": "bottom", "water": head(1)},
            },
            time={"end": 0.5 / speed},
        )
    )
    c = result.fields["c"]
    assert result.coordinates[np.argmax(c > 1), 0] == pytest.approx(0.5, abs=0.015)
    assert c.min() > -1e-9
    assert c.max() < 2.002
    assert result.summary["balance_error"]["c"] < 1e-8


@BOTH
def test_evaporation_is_limited_by_the_soil(solve, discretization):
    """Gardner (1958): over a water table at depth L, E = Ks (1 − e^(αL + αψ))/(e^(αL) − 1)."""
    soil = {"model": "gardner", "theta_r": 0.1, "theta_s": 0.4, "alpha": 2, "Ks": 1}
    sky = {"type": "atmospheric", "evaporation": 5, "min_head": -2}
    result = solve(
        column(
            mesh=box(200, discretization=discretization),
            soil={"s": soil},
            boundary={
                "sky": {"on": "top", "water": sky},
                "table": {"on": "bottom", "water": head(0)},
            },
            time={"end": 20},
        )
    )
    balance = result.table("balance")
    rate = np.diff(balance["water.sky.evaporation"])[-1] / np.diff(balance["time"])[-1]
    assert rate == pytest.approx((1 - np.exp(2 - 4)) / (np.exp(2) - 1), rel=2e-3)


@BOTH
def test_flow_through_a_dam_with_a_seepage_face(solve, discretization):
    """Charny (1951): the discharge is exactly Dupuit's, Ks H²/(2 L), if the fringe carries none."""
    soil = {"model": "gardner", "theta_r": 0.1, "theta_s": 0.4, "alpha": 100, "Ks": 1}
    result = solve(
        column(
            mesh=box(30, 30, discretization=discretization),
            soil={"s": soil},
            initial={"head": "max(0.8 - z, -0.05)"},
            boundary={
                "lake": {"on": "left", "where": "z < 0.8", "water": head("0.8 - z")},
                "face": {"on": "right", "water": {"type": "seepage"}},
            },
            time={"end": 10, "step": 1},
        )
    )
    outflow = -np.diff(result.table("balance")["water.face"])
    assert outflow[-1] == pytest.approx(0.8**2 / 2, rel=0.06)
    assert result.head[result.coordinates[:, 0] == 1].max() == 0


@BOTH
@pytest.mark.parametrize("shape", ["tensor", "simplex"])
@pytest.mark.parametrize("cells", [(5, 4), (3, 4, 3)])
def test_linear_head_is_exact_with_a_full_tensor_on_skewed_cells(
    solve, tmp_path, cells, shape, discretization
):
    dimension = len(cells)
    tensor = np.array([[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]])[:dimension, :dimension]
    linear = "9 + 2 * x - 3 * z" + " + y" * (dimension == 3)
    slope = [2, -3] if dimension == 2 else [2, 1, -3]
    mesh = {
        "file": skewed_mesh(tmp_path / "mesh.vtu", cells, shape),
        "discretization": discretization,
    }
    probe = np.full(dimension, 0.6)
    result = solve(
        column(
            mesh=mesh,
            soil={"sand": SAND | {"Ks": tensor.tolist()}},
            initial={"head": 5},
            boundary={"all": {"where": "1", "water": head(linear)}},
            time={"end": 1, "step": 1},
            solver={"tolerance": 1e-11},
            output={"probes": {"p": probe}},
        )
    )
    np.testing.assert_allclose(result.head, 9 + result.coordinates @ slope, atol=1e-9)
    assert result.table("probes")["p.head"][-1] == pytest.approx(9 + probe @ slope, abs=1e-9)


@BOTH
def test_layers_conduct_in_series(solve, discretization):
    soils = {"a": SAND | {"where": "z > 0.3", "Ks": 2}, "b": SAND | {"Ks": [7, 0.1]}}
    ends = {"top": {"on": "top", "water": head(1)}, "base": {"on": "bottom", "water": head(1)}}
    mesh = box(3, 10, discretization=discretization)
    result = solve(column(mesh=mesh, soil=soils, boundary=ends, initial={"head": 1}))
    assert result.table("balance")["water.top"][-1] == pytest.approx(1 / (0.7 / 2 + 0.3 / 0.1))


def test_free_drainage_settles_where_k_equals_the_rain(solve):
    def conductivity(h):
        m = 1 - 1 / 2.9
        saturation = (1 + (0.95 * h) ** 2.9) ** -m
        return 0.12 * saturation**0.5 * (1 - (1 - saturation ** (1 / m)) ** m) ** 2

    ends = {
        "top": {"on": "top", "water": flux(0.03)},
        "base": {"on": "bottom", "water": {"type": "free_drainage"}},
    }
    result = solve(column(mesh=box(2, 2, 8, shape="simplex"), boundary=ends, time={"end": 200}))
    np.testing.assert_allclose(
        result.head, -optimize.brentq(lambda h: conductivity(h) - 0.03, 0, 5), rtol=1e-5
    )


def test_the_two_discretizations_meet_under_refinement(solve):
    gaps = []
    for n in (12, 24, 48):
        run = {
            "mesh.cells": [n, n],
            "solver": None,
            "initial.head": "-1 - 2 * z",
            "solute.c.D": 0.02,
        }
        fem, mpfa = (
            solve("paper_1a", run | {"mesh.discretization": d}).table("probes")
            for d in ("fem", "mpfa")
        )
        gaps.append(max(abs(fem[column][-1] - mpfa[column][-1]) for column in fem))
    assert gaps[2] < gaps[0] / 8
    assert gaps[2] < 2e-3
