"""Slow sites, immobile water, chains and competition in steady flow, against exact solutions."""

import mpmath
import numpy as np
import pytest

from tests.support import box, column, flux, head, inflow

# Gardner's soil under a unit gradient at half its Ks, with an interface of 6 per unit length.
Q, THETA, AREA, DISPERSIVITY = 0.5, 0.2, 6.0, 0.03
SOIL = {"model": "gardner", "alpha": 1, "theta_r": 0, "theta_s": 0.4, "Ks": 1, "bulk_density": 1}
SOIL |= {"dispersivity": DISPERSIVITY}
SOIL["interfacial_area"] = {"model": "polynomial", "coefficients": [12, -12]}
SLOW = {"equilibrium_fraction": 0.3, "rate": 1.5}


def leaching(solutes, fed=None, end=3, **soil):
    fed = {name: inflow(c) for name, c in (fed or {"c": 1}).items()}
    top = {"on": "top", "water": flux(Q), "solute": fed}
    return column(
        mesh=box(200),
        soil={"s": SOIL | soil},
        solute=solutes,
        initial={"head": -np.log(2)},
        boundary={"top": top, "base": {"on": "bottom", "water": {"type": "free_drainage"}}},
        time={"end": end},
    )


def outflow(capacity):
    """The Laplace transform of the leachate over the inflow's, where the soil takes capacity·c.

    For a flux inlet and a zero gradient at the outlet (van Genuchten and Wierenga 1976).
    """
    root, peclet = mpmath.sqrt(1 + 4 * DISPERSIVITY * capacity / Q), 1 / DISPERSIVITY
    ends = (1 + root) ** 2 - (1 - root) ** 2 * mpmath.exp(-peclet * root)
    return 4 * root * mpmath.exp(peclet * (1 - root) / 2) / ends


def assert_leachate(result, name, transform):
    rates = result.table("fluxes")
    rows = np.searchsorted(rates["time"], np.linspace(0.3, 3, 8) - 1e-9)
    exact = np.array([mpmath.invertlaplace(transform, t) for t in rates["time"][rows]], float)
    found = rates[f"{name}.base.concentration"][rows]
    np.testing.assert_allclose(found, exact, atol=0.01 * exact.max())
    assert result.summary["balance_error"][name] < 1e-9


def two_sites(s, partition):
    return s * (THETA + partition * (0.3 + 0.7 * 1.5 / (s + 1.5)))


@pytest.mark.parametrize(
    "keys",
    [{"air_water": {"Kaw": 0.05} | SLOW}, {"sorption": {"model": "linear", "Kd": 0.3} | SLOW}],
    ids=["interface", "solid"],
)
def test_kinetic_sites(solve, keys):
    result = solve(leaching({"c": keys}))
    assert_leachate(result, "c", lambda s: outflow(two_sites(s, 0.05 * AREA)) / s)


def test_immobile_water(solve):
    immobile = {"theta": 0.08, "exchange": 0.4, "mobile_sites": 0.25}
    case = leaching({"c": {"sorption": {"model": "linear", "Kd": 0.2}}}, immobile=immobile)

    def transform(s):
        inside = s * (0.08 + 0.75 * 0.2)
        return outflow(s * (THETA - 0.08 + 0.25 * 0.2) + 0.4 * inside / (0.4 + inside)) / s

    assert_leachate(solve(case), "c", transform)


def test_a_branching_chain_is_fed_from_every_phase(solve):
    parent = {"sorption": {"model": "linear", "Kd": 0.1}, "air_water": {"Kaw": 0.02}}
    parent["decay"] = {"liquid": 1, "sorbed": 2, "air_water": 0.5}
    solutes = {"d": {"parents": {"c": 0.6}}, "e": {"parents": {"c": 0.3}}, "c": parent}
    result, loss = solve(leaching(solutes)), THETA + 0.2 + 0.5 * 0.02 * AREA

    def transform(s):
        own, theirs = s * THETA, s * (THETA + 0.1 + 0.02 * AREA) + loss
        return loss * (outflow(own) - outflow(theirs)) / (theirs - own) / s

    assert_leachate(result, "d", lambda s: 0.6 * transform(s))
    assert_leachate(result, "e", lambda s: 0.3 * transform(s))


@pytest.mark.parametrize("competes", [False, True])
def test_a_competitor_shortens_the_retardation(solve, competes):
    """A trace's mean time of travel is (θ + A Γmax/(a (1 + c₂/a₂)))/q, with c₂/a₂ = 3."""
    sites = {"gamma_max": 0.1, "a": 1, "competes": competes}
    case = leaching({"c": {"air_water": sites}, "d": {"air_water": sites}}, {"c": 1e-6, "d": 3}, 6)
    balance = solve(case, {"initial.solute.d": 3}).table("balance")
    delay = 6 + balance["c.base"][-1] / (Q * 1e-6)
    assert delay == pytest.approx((THETA + AREA * 0.1 / (1 + 3 * competes)) / Q, rel=1e-3)


@pytest.mark.parametrize(
    ("phase", "keys"),
    [
        ("sorption", {"model": "linear", "Kd": 0.3}),
        ("sorption", {"model": "freundlich", "Kf": 0.3, "exponent": 0.6}),
        ("sorption", {"model": "langmuir", "s_max": 0.5, "K_L": 2}),
        ("air_water", {"gamma_max": 0.1, "a": 1}),
    ],
)
def test_fast_kinetics_give_the_equilibrium(solve, phase, keys):
    fast = keys | {"equilibrium_fraction": 0.1, "rate": 1e6}
    first, second = (solve(leaching({"c": {phase: k}}, end=0.5)).fields["c"] for k in (keys, fast))
    np.testing.assert_allclose(first, second, atol=3e-3)


def test_the_interface_of_an_ionic_surfactant_fills_up_to_the_micelles(solve):
    """Gibbs: Γmax = γ₀ b M/(χ R T). A laboratory's total is all phases over the bulk density."""
    solute = {"surface_tension": {"a": 2, "b": 1e-9, "cmc": 6}}
    solute["air_water"] = {"molar_mass": 500, "chi": 2, "b": 0.1}
    case = leaching({"c": solute}, {"c": 50}, 0.1, bulk_density=1.5e6)
    overrides = {"units": {"length": "m", "time": "d", "mass": "g"}, "output.probes.p": [0.5]}
    result = solve(case, overrides | {"initial.solute.c": 50})
    adsorbed = AREA * 0.072 * 0.1 * 500 / (2 * 8.314462 * 293.15) * 6 / (2 + 6)
    assert result.table("balance")["c.storage.air_water"] == pytest.approx(adsorbed, rel=1e-6)
    assert result.table("probes")["p.c.total"] == pytest.approx((10 + adsorbed) / 1.5e6)
    assert result.fields["interfacial_area"] == pytest.approx(AREA)


def test_diffusion_alone_follows_the_water_content(solve):
    """A trace of dispersivity changes nothing, but has its coefficients worked out another way."""
    case = column(solute={"c": {"diffusion": 0.05}}, initial={"head": -2, "solute": {"c": "z^4"}})
    case["boundary"] = {"table": {"on": "bottom", "water": head(0)}}
    plain, traced = (
        solve(case, {"time": {"end": 4, "step": 0.1}, "soil.sand.dispersivity": size})
        for size in (0, 1e-12)
    )
    assert plain.fields["c"] == pytest.approx(traced.fields["c"], abs=1e-9)


def test_water_that_rises_into_a_pond_brings_its_solute(solve):
    sky = {"type": "atmospheric", "rain": 0, "min_head": -9, "surface_storage": 0.2}
    below = {"on": "bottom", "water": flux(0.05), "solute": {"c": inflow(3)}}
    case = column(solute={"c": {}}, initial={"head": "1 - z", "solute": {"c": 3}})
    balance = solve(
        case | {"boundary": {"sky": {"on": "top", "water": sky}, "below": below}}
    ).table("balance")
    assert balance["water.sky.pond"][-1] == pytest.approx(0.05, rel=1e-6)
    assert balance["c.sky.pond"][-1] == pytest.approx(3 * 0.05, rel=1e-3)
