"""Surfactants that compete, and a pond's solute."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.support import DATA, inflow

FAULTS = DATA / "faults"


def mixture(members):
    """Each as its a, b, cmc and c."""
    keys = {"solute": {}, "initial": {"head": -30, "solute": {}}}
    for number, (a, b, cmc, c) in enumerate(members):
        keys["solute"][f"s{number}"] = {
            "surface_tension": {"a": a, "b": b, "cmc": cmc},
            "air_water": {"molar_mass": 500, "competes": True},
        }
        keys["initial"]["solute"][f"s{number}"] = c
    return keys


@pytest.mark.parametrize("cmc", [None, 0.04])
def test_one_substance_split_into_five_behaves_as_one(solve, cmc):
    shares = np.array([0.1, 0.3, 0.05, 0.35, 0.2])
    whole, split = (
        solve(FAULTS / "mixtures.toml", mixture([(0.01, 0.15, cmc, 0.1 * s) for s in parts]))
        for parts in ([1], shares)
    )
    assert split.fields["surface_tension"] == pytest.approx(
        1 - 0.15 * np.log1p((cmc or 0.1) / 0.01)
    )
    held = [split.table("balance")[f"s{n}.storage.air_water"][-1] for n in range(5)]
    assert held == pytest.approx(shares * whole.table("balance")["s0.storage.air_water"][-1])


def test_different_surfactants_obey_gibbs_equation_from_clean_water(solve):
    """−dg = Σ b x/(1 + Σ x) d ln c, integrated here by the midpoint rule."""
    members = [(0.01, 0.1, None, 0.05), (0.2, 0.25, None, 0.6)]
    a, b, c = (np.array([member[k] for member in members]) for k in (0, 1, 3))
    s = (np.arange(10_000) + 0.5) / 10_000
    expected = 1 - np.mean(b @ (c / a) / (1 + s * (c / a).sum()))
    result = solve(FAULTS / "mixtures.toml", mixture(members))
    assert result.fields["surface_tension"] == pytest.approx(expected, rel=1e-6)


def test_surfactants_that_do_not_compete_add_up(solve):
    keys = {f"solute.{name}.air_water": None for name in ("one", "two")}
    tension = solve(FAULTS / "mixtures.toml", keys).fields["surface_tension"]
    assert tension == pytest.approx(1 - 0.3 * np.log(6))


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
def test_a_ponds_solute_diffuses_decays_and_feeds_its_daughter(solve, discretization):
    """A sheet in a stirred solution of limited volume: Crank (1975), equation 4.37."""
    ratio = 5 / 4
    roots = [
        brentq(lambda q: np.tan(q) + ratio * q, (n + 0.5001) * np.pi, (n + 1) * np.pi)
        for n in range(9)
    ]
    decays = np.exp(-np.square(roots) * 30 / 10**2) / (1 + ratio + (ratio * np.array(roots)) ** 2)
    taken = 5 / (1 + ratio) * (1 - 2 * ratio * (1 + ratio) * decays.sum())
    keys = {"solute.daughter.parents.decaying": 0.5, "mesh.discretization": discretization}
    result = solve(FAULTS / "pond_no_diffusion.toml", keys)
    last = {name: values[-1] for name, values in result.table("balance").items()}
    assert last["diffusing.sky.pond"] == pytest.approx(5 - taken, rel=1e-3)
    assert last["decaying.sky.pond"] == pytest.approx(5 * np.exp(-3), rel=3e-3)
    assert last["daughter.sky.pond"] == pytest.approx(2.5 * (1 - np.exp(-3)), rel=1e-3)
    assert last["decaying.reaction"] == pytest.approx(last["decaying.sky.pond"] - 5)
    assert max(result.summary["balance_error"].values()) < 1e-9


@pytest.mark.parametrize("storage", [None, 1])
def test_the_rains_solute_is_all_booked(solve, storage):
    """15 cm fall at c = 2 on a soil that takes 5, or a little more under a pond."""
    keys = {"boundary.sky.water.surface_storage": storage, "boundary.sky.solute.c": inflow(2)}
    result = solve(FAULTS / "runoff_solute.toml", keys)
    last = {name: values[-1] for name, values in result.table("balance").items()}
    assert last["c.sky.runoff"] == pytest.approx(2 * last["water.sky.runoff"] if storage else 20)
    assert last["c.sky"] + last["c.sky.runoff"] + last.get("c.sky.pond", 0) == pytest.approx(30)
    assert result.table("fluxes")["c.sky.runoff"][-1] == pytest.approx(19.5 if storage else 20)


def test_mpfa_on_flat_triangles_does_not_crawl_under_surfactants(solve):
    """Finite elements take 320 iterations, on half the nodes."""
    assert solve(FAULTS / "crawl_mpfa_triangles.toml").summary["iterations"] < 600
