"""The initial state from a water content, a measured profile, or a laboratory's total."""

import numpy as np
import pytest

import surfsnes
from tests.support import column, every_term, inflow, simulation_of

LOAM = column(
    units={"length": "cm", "time": "d", "mass": "mg"},
    mesh={"lower": [0], "upper": [100], "cells": [10]},
    soil={"loam": {"texture": "loam", "bulk_density": "1.5 g/cm^3"}},
    solute={"c": {"sorption": {"model": "linear", "Kd": "2 L/kg"}}},
)


def start(overrides, case=LOAM):
    with simulation_of(case, overrides) as simulation:
        balance = dict(zip(simulation.balance.columns, simulation.balance.row(), strict=True))
        return simulation.state.fields.copy(), balance


@pytest.mark.parametrize(
    "profile",
    [
        {"z": [20, 50, 80], "values": [-20, -70, -100]},
        {"depth": ["0.2 m", 50, 80], "values": [-1, -0.7, -0.2], "unit": "m"},
        {"content": "z,head\n20,-20\n50,-70\n80,-100"},
        {"content": "head (m),level (m)\n-1,0.8\n-0.7,0.5\n-0.2,0.2", "along": "z"},
        {"content": "depth;head\n20;-100\n50;-70\n80;-20", "along": "depth"},
    ],
)
def test_a_profile_is_joined_linearly_and_level_beyond(tmp_path, profile):
    if "content" in profile:
        (tmp_path / "p.csv").write_text(profile["content"])
        profile = {"file": str(tmp_path / "p.csv"), "column": "head", "along": profile.get("along")}
    heads = start({"initial.head": profile})[0][0]
    assert heads[[0, 2, 5, 6, 10]] == pytest.approx([-20, -20, -70, -80, -100])


def test_depths_are_not_taken_for_heights(tmp_path):
    (tmp_path / "p.csv").write_text("depth,head\n0,-100\n50,-70")
    for along in (None, "z"):
        with pytest.raises(surfsnes.CaseError, match=r'along = .*"depth"'):
            start({"initial.head": {"file": str(tmp_path / "p.csv"), "along": along}})


def test_a_water_content_and_a_total():
    (head, c), _ = start({"initial": {"theta": 0.25, "total": {"c": "40 ug/kg"}}})
    # Van Genuchten's curve inverted, and total·ρ = (θ + ρ Kd) c.
    saturation, n = (0.25 - 0.078) / (0.43 - 0.078), 1.56
    assert head == pytest.approx(-((saturation ** (n / (1 - n)) - 1) ** (1 / n)) / 0.036)
    assert c == pytest.approx(40e-9 * 1500 / (0.25 + 3), rel=1e-12)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("water", [{"head": -0.4}, {"theta": "where(z > 0.4, 0.2, 0.3)"}])
def test_every_phase_counts_in_a_total(discretization, water):
    case = every_term({"lower": [0], "upper": [1], "cells": [10], "discretization": discretization})
    totals = {"a": 0.4, "b": "where(z > 0.6, 0.5, 0)", "c": 0.1}
    _, balance = start({"initial": water | {"total": totals}}, case)
    assert [balance[f"{name}.storage"] for name in "abc"] == pytest.approx([0.6, 0.3, 0.15])
    if "theta" in water:
        assert balance["water.storage"] == pytest.approx(0.24)


@pytest.mark.parametrize("theta", [0.05, 0.5])
def test_a_water_content_that_the_soil_cannot_have(theta):
    with pytest.raises(surfsnes.CaseError, match=r"initial.theta: must exceed theta_r = 0.078"):
        start({"initial": {"theta": theta}})


def test_dew_enters_dry_soil_without_solute(solve):
    sky = {"type": "atmospheric", "min_head": -1000}
    sky["evaporation"] = {"times": [1, 2], "values": [0.1, -0.01]}
    top = {"on": "top", "water": sky, "solute": {"c": inflow(1)}}
    result = solve(LOAM, {"boundary.sky": top, "initial.head": -2000, "time.end": 2})
    balance = result.table("balance")
    assert balance["water.sky"][-1] == pytest.approx(0.01)
    assert not np.any(balance["c.sky"])
