"""Closed soil in which nothing flows, against equations that are solved apart from the program."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.support import SAND, box, column, head, scheme
from tests.validation.test_site_solutes import AREA, SOIL, THETA

# The immobile water: its θ, its exchange, and the share of the sorption sites that it leaves.
TRAPPED, EXCHANGE, MOBILE_SITES = 0.06, 0.15, 0.6
# Kd, Kaw, the fast share and the rate of the solid's and the interface's sites, and the decay in
# the water, on the solid and at the interface. They differ, so that none can stand for another.
SOLUTES = {
    "parent": (0.5, 0.04, (0.3, 0.8), (0.45, 0.35), (0.9, 0.4, 0.2)),
    "daughter": (0.2, 0.02, (0.55, 1.7), (0.25, 0.6), (0.1, 0.25, 0.05)),
}
YIELD, START = 0.7, (1.0, 0.2)
PLACES = ("liquid", "sorbed", "sorbed_kinetic", "air_water", "air_water_kinetic", "immobile")


def places(name, prompt, on_solid, at_interface, immobile):
    """The mass in each of PLACES, and c in the flowing and in the immobile water."""
    kd, kaw, (solid, _), (interface, _), _ = SOLUTES[name]
    fast = np.array([THETA - TRAPPED, solid * MOBILE_SITES * kd, interface * AREA * kaw])
    c, inside = prompt / fast.sum(), immobile / (TRAPPED + (1 - MOBILE_SITES) * kd)
    return (fast[0] * c, fast[1] * c, on_solid, fast[2] * c, at_interface, immobile), c, inside


def rates(_, masses):
    """As docs/model.md has them. Each solute has its prompt, two slow and its immobile mass."""
    found, fed, fed_inside = [], 0.0, 0.0
    for name, own in zip(SOLUTES, np.reshape(masses, (2, 4)), strict=True):
        kd, kaw, solid, interface, (in_water, sorbed, adsorbed) = SOLUTES[name]
        held, c, inside = places(name, *own)
        to_solid = solid[1] * ((1 - solid[0]) * MOBILE_SITES * kd * c - own[1])
        to_interface = interface[1] * ((1 - interface[0]) * AREA * kaw * c - own[2])
        trapping = EXCHANGE * (c - inside)
        lost = in_water * held[0] + sorbed * held[1] + adsorbed * held[3]
        lost_inside = (in_water * TRAPPED + sorbed * (1 - MOBILE_SITES) * kd) * inside
        found += [
            fed - lost - to_solid - to_interface - trapping,
            to_solid - sorbed * own[1],
            to_interface - adsorbed * own[2],
            fed_inside + trapping - lost_inside,
        ]
        fed, fed_inside = YIELD * (lost + sorbed * own[1] + adsorbed * own[2]), YIELD * lost_inside
    return found


def keys(name):
    kd, kaw, *sites, decay = SOLUTES[name]
    solid, interface = (dict(zip(("equilibrium_fraction", "rate"), s, strict=True)) for s in sites)
    return {
        "sorption": {"model": "linear", "Kd": kd} | solid,
        "air_water": {"Kaw": kaw} | interface,
        "decay": dict(zip(("liquid", "sorbed", "air_water"), decay, strict=True)),
    }


def test_every_phase_exchanges_decays_and_feeds_a_daughter(solve):
    immobile = {"theta": TRAPPED, "exchange": EXCHANGE, "mobile_sites": MOBILE_SITES}
    case = column(
        mesh=box(2, gravity=False),
        soil={"s": SOIL | {"immobile": immobile}},
        solute={"parent": keys("parent"), "daughter": keys("daughter")},
        initial={"head": -np.log(2), "solute": dict(zip(SOLUTES, START, strict=True))},
        time={"end": 8},
    )
    balance = solve(case, {"solute.daughter.parents.parent": YIELD}).table("balance")
    start = []
    for c, (kd, kaw, (solid, _), (interface, _), _) in zip(START, SOLUTES.values(), strict=True):
        sites = np.array([MOBILE_SITES * kd, AREA * kaw])
        slow = sites * [1 - solid, 1 - interface]
        prompt = THETA - TRAPPED + sites.sum() - slow.sum()
        start += [c * part for part in (prompt, *slow, TRAPPED + (1 - MOBILE_SITES) * kd)]
    exact = solve_ivp(rates, (0, 8), start, t_eval=balance["time"], rtol=1e-10, atol=1e-14).y
    for name, own in zip(SOLUTES, np.split(exact, 2), strict=True):
        for place, expected in zip(PLACES, places(name, *own)[0], strict=True):
            found = balance[f"{name}.storage.{place}"]
            np.testing.assert_allclose(found, expected, rtol=3e-3, err_msg=f"{name}.{place}")


def test_two_surfactants_that_do_not_compete_both_lower_the_tension(solve):
    """Szyszkowski's law for each, and van Genuchten's curve at the scaled head."""
    solutes = {
        "one": {"surface_tension": {"a": 1, "b": 0.1}},
        "two": {"surface_tension": {"a": 0.5, "b": 0.15}},
    }
    initial = {"head": -1, "solute": {"one": 3, "two": 1}}
    fields = solve(column(mesh=box(2, gravity=False), solute=solutes, initial=initial)).fields
    tension = 1 - 0.1 * np.log(4) - 0.15 * np.log(3)
    assert fields["surface_tension"] == pytest.approx(tension, rel=1e-12)
    theta = 0.026 + 0.394 * (1 + (0.95 / tension) ** 2.9) ** (1 / 2.9 - 1)
    assert fields["theta"] == pytest.approx(theta, rel=1e-9)


def test_the_lscheme_closes_in_on_a_solute_at_the_rate_that_its_constant_sets(solve):
    """Each iteration leaves L₂/(θ + L₂ + τλθ) of the error of a first-order decay."""
    case = column(solute={"c": {"decay": {"liquid": 1}}}, time={"end": 0.5, "step": 0.5})
    case["initial"] = {"head": "2 - z", "solute": {"c": 1}}
    case["boundary"] = {"top": {"on": "top", "water": head(1)}}
    chosen = scheme("lscheme", L_solute=0.3) | {"mesh.cells": [2]}
    increments = solve(case, chosen).table("iterations")["c.increment"][:8]
    assert len(increments) == 8
    expected = 0.3 / (0.3 + 1.5 * SAND["theta_s"])
    np.testing.assert_allclose(increments[1:] / increments[:-1], expected, rtol=1e-6)
