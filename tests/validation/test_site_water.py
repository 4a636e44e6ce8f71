"""Wells, roots, ponds, hysteresis, micelles and viscosity against exact solutions."""

import numpy as np
import pytest
from scipy.special import exp1

from tests.support import SAND, box, column, flux, head, inflow

BOTH = pytest.mark.parametrize("discretization", ["fem", "mpfa"])
STRESS = {"h1": -0.1, "h2": -0.2, "h3_high": -1, "h3_low": -3, "h4": -9}
STRESS |= {"rate_high": 5e-6, "rate_low": 1e-6}


def saturation(suction, alpha=0.95):
    return (1 + (alpha * suction) ** 2.9) ** (1 / 2.9 - 1)


@BOTH
@pytest.mark.parametrize("shape", ["tensor", "simplex"])
def test_thiem(solve, discretization, shape):
    """Q = 2π K b Δh/ln(R/r) (Thiem 1906)."""
    mesh = {"ticks": [np.geomspace(0.1, 10, 61), [0, 1, 2]], "axisymmetric": True, "shape": shape}
    ends = {"well": {"on": "left", "water": head("8 - z")}}
    ends["far"] = {"on": "right", "water": head("9 - z")}
    case = column(mesh=mesh, boundary=ends, initial={"head": 9})
    rate = solve(case, {"mesh.discretization": discretization}).table("fluxes")["water.well"][-1]
    assert rate == pytest.approx(-2 * np.pi * 0.12 * 2 / np.log(100), rel=2e-3)


@BOTH
def test_theis(solve, discretization):
    """s = Q/(4πT) E₁(r²S/(4Tt)) (Theis 1935), for a screen on the axis."""
    mesh = {"ticks": [[0, *np.geomspace(0.01, 300, 120)], [0, 1, 2]], "axisymmetric": True}
    pump = {"from": [0, 0], "to": [0, 2], "water": {"type": "rate", "value": -0.5}}
    case = column(mesh=mesh, well={"pump": pump}, initial={"head": "20 - z"})
    overrides = {"soil.sand.specific_storage": 1e-3, "output.probes.p": [3, 1]}
    probes = solve(case, overrides | {"mesh.discretization": discretization}).table("probes")
    exact = 0.5 / (4 * np.pi * 0.24) * exp1(9e-3 / (4 * 0.12 * probes["time"][1:]))
    np.testing.assert_allclose(19 - probes["p.head"][1:], exact, atol=0.01 * exact.max())


@pytest.mark.parametrize(("c", "monomers"), [(2, 2), (5, 5), (5000, 5)])
def test_the_capillary_fringe_shrinks_up_to_the_micelle_concentration(solve, c, monomers):
    solute = {"c": {"surface_tension": {"a": 1, "b": 0.25, "cmc": 5}}}
    base = {"on": "bottom", "water": head(0), "solute": {"c": inflow(c)}}
    case = column(solute=solute, boundary={"base": base}, time={"end": 3000})
    result = solve(case, {"initial": {"head": -0.1, "solute": {"c": c}}})
    exact = saturation(result.coordinates[:, 0] / (1 - 0.25 * np.log(1 + monomers)))
    np.testing.assert_allclose(result.theta, 0.026 + 0.394 * exact, atol=1e-5)


@BOTH
def test_a_viscous_solution_displaces_water(solve, discretization):
    """Darcy's law in series: q = Ks ΔH/∫ μ dz, and μ is linear in what the column stores."""
    top = {"on": "top", "water": head(1), "solute": {"c": inflow(25)}}
    ends = {"top": top, "base": {"on": "bottom", "water": head(1)}}
    solute = {"c": {"viscosity": "1 + 0.04 * c", "D": 1e-3}}
    case = column(solute=solute, boundary=ends, initial={"head": 1}, time={"end": 20})
    result = solve(case, {"mesh": box(100, discretization=discretization)})
    mean_viscosity = 1 + 0.04 * result.table("balance")["c.storage"][1:] / 0.42
    rate = result.table("fluxes")["water.top"]
    np.testing.assert_allclose(rate, 0.12 / mean_viscosity, rtol=4e-3)
    assert rate[-1] == pytest.approx(0.06, rel=1e-5)


@BOTH
def test_a_pond_fills_overflows_and_falls(solve, discretization):
    """Over saturated soil, dp/dt = rain − Ks (p + L)/L: the falling-head permeameter."""
    rain = {"times": [1, 9], "values": [0.5, 0]}
    sky = {"type": "atmospheric", "rain": rain, "surface_storage": 0.2}
    ends = {"sky": {"on": "top", "water": sky, "solute": {"c": inflow(2)}}}
    ends["base"] = {"on": "bottom", "water": head(0)}
    case = column(solute={"c": {}}, boundary=ends, initial={"head": 0}, time={"end": 2.4})
    result = solve(case, {"mesh.discretization": discretization})
    balance = result.table("balance")
    t = balance["time"]
    rising = np.minimum((0.5 / 0.12 - 1) * -np.expm1(-0.12 * t), 0.2)
    exact = np.where(t <= 1, rising, 1.2 * np.exp(-0.12 * (t - 1)) - 1)
    np.testing.assert_allclose(balance["water.sky.pond"], exact, atol=2e-4)
    np.testing.assert_allclose(balance["c.sky.pond"], 2 * exact, atol=4e-4)
    np.testing.assert_allclose(result.table("fluxes")["c.sky.concentration"], 2, rtol=1e-4)


def test_an_evaporating_pond_concentrates_its_solute(solve):
    """With p = p₀ − (E + q) t and d(pc)/dt = −q c, c = c₀ (p/p₀)^(−E/(E + q))."""
    sky = {"type": "atmospheric", "evaporation": 0.06, "min_head": -9, "surface_storage": 1}
    ends = {"sky": {"on": "top", "water": sky}, "base": {"on": "bottom", "water": flux(-0.02)}}
    start = {"head": "1.1 - z", "solute": {"c": 1}}
    rates = solve(column(solute={"c": {}}, boundary=ends, initial=start)).table("fluxes")
    exact = (1 - 0.8 * rates["time"]) ** -0.75
    np.testing.assert_allclose(rates["c.sky.concentration"], exact, rtol=0.01)


@BOTH
@pytest.mark.parametrize("cells", [(10,), (3, 10), (2, 2, 10)], ids=str)
@pytest.mark.parametrize(
    ("heads", "compensation", "share"),
    [
        (-0.05, 1, 0),
        (-0.15, 1, 0.5),
        (-1.9, 1, 1),
        (-5.5, 1, 0.5),
        (-5.5, 0.8, 0.625),
        (-5.5, 0.4, 1),
    ],
)
def test_feddes_stress_and_compensation(solve, discretization, cells, heads, compensation, share):
    """At this demand h3 = −2. So little is taken that the heads stay as they are."""
    grass = {"density": "z^2", "transpiration": 3e-6, "stress": STRESS, "solute": {"c": 0.5}}
    mesh = box(*cells, gravity=False, discretization=discretization)
    case = column(mesh=mesh, solute={"c": {}}, initial={"head": heads, "solute": {"c": 4}})
    roots = {"roots.grass": grass | {"on": "top", "compensation": compensation}, "time.end": 0.01}
    balance = solve(case, roots).table("balance")
    assert balance["water.grass"][-1] == pytest.approx(-share * 3e-8, rel=1e-3)
    assert balance["c.grass"][-1] == pytest.approx(-share * 6e-8, rel=1e-3)


def test_growing_roots_reach_down_to_water(solve):
    """The upper half is past wilting, so uptake is the share of the roots below it."""
    grass = {"on": "top", "density": "z > 1 - t", "transpiration": 1e-6, "stress": STRESS}
    case = column(
        mesh=box(400), roots={"grass": grass}, initial={"head": "where(z > 0.5, -50, -1)"}
    )
    rates = solve(case, {"soil.sand.Ks": 1e-12}).table("fluxes")
    exact = np.maximum(1 - 0.5 / rates["time"], 0)
    np.testing.assert_allclose(-1e6 * rates["water.grass"], exact, atol=0.006)


@pytest.mark.parametrize("step", [None, 0.25, 0.013])
@pytest.mark.parametrize("c", [0, 3])
def test_scanning_curves_follow_scott_whatever_the_step(solve, step, c):
    """Scott et al. (1983), in the scaled head: dried to 2, wetted to 0.5, and dried to 1.5."""
    tension = 1 - 0.2 * np.log(1 + c)
    path = {"times": [0, 1, 2, 3], "values": [-tension * h for h in (0.1, 2, 0.5, 1.5)]}
    held = {"on": ["top", "bottom"], "water": head(path | {"interpolation": "linear"})}
    case = column(
        mesh=box(1, gravity=False),
        soil={"s": SAND | {"hysteresis": {"alpha_wetting": 1.9}}},
        solute={"c": {"surface_tension": {"a": 1, "b": 0.2}}},
        initial={"head": -0.1 * tension, "solute": {"c": c}},
        boundary={"held": held | {"solute": {"c": inflow(c)}}},
        time={"end": 3, "step": step},
        output={"probes": {"p": [0]}},
    )
    probes = solve(case).table("probes")
    wetted = 1 - (1 - saturation(2)) * (1 - saturation(0.5, 1.9)) / (1 - saturation(2, 1.9))
    exact = np.array([saturation(2), wetted, wetted * saturation(1.5) / saturation(0.5)])
    found = np.interp([1, 2, 3], probes["time"], probes["p.theta"])
    np.testing.assert_allclose(found, 0.026 + 0.394 * exact, rtol=1e-6)


@pytest.mark.parametrize("ratio", [1, 1 + 1e-9])
def test_equal_alphas_give_no_hysteresis(solve, ratio):
    showers = {"on": "top", "water": flux({"times": [0.3, 0.6, 1], "values": [0.05, -0.01, 0.03]})}
    case = column(boundary={"sky": showers}, time={"end": 1, "step": 0.02})
    result = solve(case, {"soil.sand.hysteresis.alpha_wetting": 0.95 * ratio})
    np.testing.assert_allclose(result.head, solve(case).head, atol=1e-6)


@BOTH
def test_an_inclined_column_feels_a_share_of_gravity(solve, discretization):
    ends = {"top": {"on": "top", "water": head(0)}}
    ends["base"] = {"on": "bottom", "water": {"type": "free_drainage"}}
    mesh = box(10, inclination=60, discretization=discretization)
    result = solve(column(mesh=mesh, boundary=ends, initial={"head": 0}))
    assert result.table("balance")["water.base"][-1] == pytest.approx(-0.12 / 2)


@BOTH
def test_deep_drainage_settles_where_it_takes_the_rain(solve, discretization):
    law = {"type": "deep_drainage", "rate": 0.05, "head": 1, "decay": 2}
    ends = {"rain": {"on": "top", "water": flux(0.01)}, "base": {"on": "bottom", "water": law}}
    case = column(boundary=ends, time={"end": 300}, initial={"head": "1 - z"})
    result = solve(case, {"mesh.discretization": discretization})
    assert result.head[result.coordinates.argmin()] == pytest.approx(1 - np.log(5) / 2)
    assert result.summary["balance_error"]["water"] < 1e-9


def test_a_wick_holds_its_suction_and_rising_water_may_bring_what_it_finds(solve):
    base = {"on": "bottom", "water": {"type": "seepage", "head": -0.3}}
    assert solve(column(boundary={"base": base})).head[0] == -0.3
    base |= {"water": head(0.5), "solute": {"c": {"type": "zero_gradient"}}}
    result = solve(column(solute={"c": {}}, boundary={"base": base}), {"initial.solute.c": 2})
    assert result.table("balance")["water.base"][-1] > 0.01
    np.testing.assert_allclose(result.fields["c"], 2)


def test_roots_take_no_more_than_their_largest_concentration(solve):
    grass = {"density": 1, "transpiration": 3e-6, "stress": STRESS, "solute": {"c": 1}}
    case = column(solute={"c": {}}, roots={"grass": grass | {"max_concentration": {"c": 1.5}}})
    rates = solve(case, {"initial.solute.c": 4}).table("fluxes")
    np.testing.assert_allclose(rates["c.grass.concentration"], 1.5)


@pytest.mark.parametrize("step", [None, 0.125])
def test_a_late_start_only_shifts_the_run(solve, tmp_path, step):
    def run(start):
        rows = "".join(f"{start + k / 4},{0.01 * k}\n" for k in range(1, 5))
        (tmp_path / "rain.csv").write_text("time,rain\n" + rows)
        top = {"on": "top", "water": flux({"file": str(tmp_path / "rain.csv")})}
        time = {"start": start, "end": start + 1, "step": step}
        return solve(column(boundary={"top": top}, time=time), {"initial.head": f"{start} - t - z"})

    early, late = run(0), run(90)
    assert late.summary["warnings"] == []
    np.testing.assert_allclose(late.table("balance")["time"], 90 + early.table("balance")["time"])
    np.testing.assert_allclose(late.head, early.head, atol=1e-7)
