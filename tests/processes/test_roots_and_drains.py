"""Stresses, active uptake and tile drains, against their formulas."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import surfsnes
from tests.processes.support import FEDDES, bucket, ends, last, run, soil_column, theta
from tests.support import flux, load

S_SHAPED = {"h50": -300, "p": 3}


def rooted(end=1e-5, **keys):
    crop = {"density": 1, "transpiration": 0.4, "stress": FEDDES} | keys
    return bucket(
        end=end, solute={"c": {}}, roots={"crop": crop}, initial={"head": -200, "solute": {"c": 2}}
    )


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({"stress": S_SHAPED}, 1 / (1 + 8 / 27)),
        ({"stress": S_SHAPED, "osmotic": {"c": 200}}, 1 / 9),
        ({"osmotic": {"c": 1500}}, 4800 / 7650),
        ({"osmotic": {"c": 500}, "salt_stress": {"threshold": -600, "slope": 1e-3}}, 0.6),
        ({"osmotic": {"c": 500}, "salt_stress": {"threshold": -1600, "slope": 1e-3}}, 1),
        (
            {"stress": S_SHAPED, "osmotic": {"c": 500}, "salt_stress": {"h50": -500, "p": 2}},
            27 / 35 / 5,
        ),
        ({"osmotic": {"c": 500}, "salt_stress": {"h50": -500, "p": 2}, "compensation": 0.5}, 0.4),
    ],
)
def test_the_share_of_the_demand_that_is_met(keys, share):
    assert last(run(rooted(**keys)), "water.crop", "fluxes") == pytest.approx(
        -0.4 * share, rel=1e-4
    )


@pytest.mark.parametrize("stress", [S_SHAPED, FEDDES])
def test_roots_dry_a_whole_coarse_soil_to_the_end(stress):
    """No node is left to pay what the iteration owes, which must not stall the steps."""
    coarse = {"soil.soil.n": 5, "soil.soil.alpha": 0.1, "initial.head": -12}
    result = surfsnes.run(load(rooted(30, stress=stress), coarse), output=False, wall_time=20)
    assert result.summary["status"] == "finished"
    assert result.summary["balance_error"]["water"] < 1e-6
    assert result.theta == pytest.approx(0.06, abs=1e-9)


@pytest.mark.parametrize(
    "options",
    [{}, {"min_concentration": 0.5}, {"compensation": 0.6}, {"follows_transpiration": True}],
)
def test_active_uptake_makes_up_what_the_water_does_not_bring(options):
    active = {"demand": {"times": [1, 3], "values": [0.05, 2]}, "half_saturation": 0.4} | options
    case = rooted(3, transpiration=0.1, solute={"c": 0.5}, active={"c": active})
    case["roots"]["crop"]["stress"] = FEDDES | {
        "h3_high": -1e4,
        "h3_low": -1e4,
        "h4": -2e4,
        "h2": -15,
    }
    met = 0.5 if options.get("follows_transpiration") else 1
    if met < 1:  # Halfway up the wet side of the stress function.
        case["roots"]["crop"]["stress"] = {
            "h1": 1e9,
            "h2": -1e9,
            "h3_high": -2e9,
            "h3_low": -2e9,
            "h4": -3e9,
        }

    def rate(t, mass):
        c = mass[0] / (10 * theta(-200) - 0.1 * met * t)
        excess, passive = max(c - options.get("min_concentration", 0), 0), 0.05 * met * c
        wanting, lacking = excess / (0.4 + excess), max(met * (0.05 if t < 1 else 2) - passive, 0)
        return [-passive - wanting * lacking / max(wanting, options.get("compensation", 1))]

    start = 20 * theta(-200)
    left = solve_ivp(rate, (0, 3), [start], rtol=1e-8, atol=1e-12, max_step=0.01).y[0, -1]
    assert last(run(case), "c.crop") == pytest.approx(left - start, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "depth"),
    # Hooghoudt's own table of equivalent depths, for a radius of 0.1 m and a spacing of 10 m.
    [
        ({}, 0),
        ({"resistance": 50}, 0),
        ({"barrier": -80, "radius": 10, "resistance": 20}, 80),
        ({"barrier": -180, "radius": 10, "K_below": 20}, 108),
    ],
)
def test_drains_hold_the_water_table_where_hooghoudt_has_it(keys, depth):
    drains = {"type": "drains", "height": 20, "spacing": 1000, "K": 50} | keys
    case = soil_column(150, 30, 600, boundary=ends(flux(0.5), drains), initial={"head": "10 - z"})
    rise = run(case).head[0] - 20
    ease = (8 * keys.get("K_below", 50) * depth + 4 * 50 * rise) / 1000**2
    assert rise / (1 / ease + keys.get("resistance", 0)) == pytest.approx(
        0.5, rel=0.04 if depth else 1e-4
    )


def test_nothing_flows_while_the_water_table_is_below_the_drains():
    drains = {"type": "drains", "height": 20, "spacing": 1000, "K": 50, "barrier": 0, "radius": 5}
    result = run(soil_column(50, boundary=ends(base=drains), initial={"head": "10 - z"}))
    assert not np.any(result.table("balance")["water.base"])
