"""A site's input as it comes: compounds, Koc, half-lives, aged soil, and computed starts."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import surfsnes
from tests.support import DATA, SAND, box, column, flux, head, inflow, load

WORKED = DATA / "site" / "worked_example.toml"
UNITS = {"length": "cm", "time": "d", "mass": "ug"}
LOAM = {"texture": "loam", "bulk_density": "1.5 g/cm^3", "organic_carbon": "0.4 %"}
BATCH = {"units": UNITS, "mesh": box(2, gravity=False), "soil": {"s": LOAM}, "time": {"end": 1}}
BATCH |= {"initial": {"theta": 0.2, "solute": {"c": "1 ng/L"}}}


def first_row(result):
    return {name: values[0] for name, values in result.table("balance").items()}


@pytest.mark.parametrize(
    ("compound", "koc", "kaw"),
    # Kaw in cm is 0.071 b M/(R · 293.15 · a), of the published a and b.
    [("PFOS", 609, 0.0479), ("pfoa", 107, 0.00369), ("PFHxS", 50, 0.00102), ("PFBA", 2.9, 0)],
)
def test_a_compound_supplies_its_properties(solve, compound, koc, kaw):
    area = {"soil.s.interfacial_area": {"model": "polynomial", "coefficients": [100]}}
    row = first_row(solve(BATCH, area | {"solute.c.compound": compound}))
    assert row["c.storage.sorbed"] == pytest.approx(1.5 * 0.004 * koc * 1e-6)
    assert row.get("c.storage.air_water", 0) == pytest.approx(100 * kaw * 1e-6, rel=3e-3)


def test_what_is_given_goes_before_a_compound_and_the_log_names_sources(solve, capsys):
    solute = {"compound": "PFOS", "sorption": {"Kd": "2 L/kg"}, "surface_tension": {}}
    case = load(BATCH, {"solute.c": solute})
    assert (case.solute["c"].sorption.Koc, case.solute["c"].surface_tension.a) == (None, 3.65)
    assert load(case.to_dict()).to_dict() == case.to_dict()
    solve(BATCH, {"solute.c": solute}, quiet=False)
    log = capsys.readouterr().out
    assert "surface_tension.b = 0.12, from Guo et al. 2022" in log and "Koc" not in log


def test_a_half_life_holds_in_every_phase(solve):
    solutes = {"c": {"compound": "PFOS", "half_life": "12 h"}, "d": {"parents": {"c": 1}}}
    result = solve(BATCH | {"solute": solutes})
    stored = result.table("balance")["c.storage"]
    assert stored[-1] / stored[0] == pytest.approx(0.25, rel=1e-3)
    assert result.table("balance")["d.storage"][-1] == pytest.approx(stored[0] - stored[-1])


@pytest.mark.parametrize("form", ["soil", "solute"])
def test_a_soil_with_its_own_isotherm(solve, form):
    soils = {"s": LOAM, "char": LOAM | {"where": "z > 0.5"}}
    linear, bent = (
        {"model": "linear", "Kd": 2e-6},
        {"model": "freundlich", "Kf": 1e-6, "exponent": 0.5},
    )
    keys = {"solute.c.sorption": linear, "soil.char.sorption.c": bent}
    if form == "solute":
        keys = {"solute.c.sorption": {"s": linear, "char": bent}}
    row = first_row(solve(BATCH | {"soil": soils}, keys | {"initial.solute.c": 9}))
    assert row["c.storage.sorbed"] == pytest.approx(1.5 * (18 + 3) / 2)


def test_freundlichs_interface_retards_a_front_by_its_chord(solve):
    """A sharp front moves at q c₀ over what the soil holds at c₀."""
    interface = {"model": "freundlich", "Kf": "0.5 (ug/m^2)/(ug/L)^n", "exponent": 0.5}
    soil = {"model": "gardner", "theta_r": 0, "theta_s": 0.4, "alpha": 0.1, "Ks": 2}
    soil |= {
        "dispersivity": 0.1,
        "interfacial_area": {"model": "polynomial", "coefficients": [200]},
    }
    top = {"on": "top", "water": flux(1), "solute": {"c": inflow("400 ug/L")}}
    ends = {"top": top, "base": {"on": "bottom", "water": {"type": "free_drainage"}}}
    case = BATCH | {"mesh": {"lower": [0], "upper": [20], "cells": [200]}, "boundary": ends}
    case |= {"soil": {"s": soil}, "initial": {"theta": 0.2}, "time": {"end": 7}}
    result = solve(case, {"solute.c.air_water": interface})
    held = 0.2 * 0.4 + 200 * 0.5e-4 * 20
    front = np.interp(0.2, result.fields["c"], result.coordinates[:, 0])
    assert 20 - front == pytest.approx(7 * 0.4 / held, rel=0.01)
    assert result.summary["balance_error"]["c"] < 1e-9 and result.summary["iterations"] < 3000


@pytest.mark.parametrize("initial", [{"total": {"c": "100 ug/kg"}}, {"solute": {"c": 0.12}}])
def test_aged_soil_gives_up_its_slow_sites(solve, initial):
    """Of 0.15 in all, 0.09 are slow. Then ds/dt = α (0.3 c − s), with 0.5 c + s = 0.15."""
    sorption = {"model": "linear", "Kd": "0.4 L/kg", "equilibrium_fraction": 0.5, "rate": 1}
    keys = {
        "solute.c.sorption": sorption | {"initial_slow": 0.6},
        "initial": initial | {"theta": 0.2},
    }
    balance = solve(BATCH, keys).table("balance")
    assert balance["c.storage"] == pytest.approx(0.15)
    expected = 0.05625 + (0.09 - 0.05625) * np.exp(-1.6 * balance["time"])
    assert balance["c.storage.sorbed_kinetic"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("share", [0.02, 0.98])
def test_aged_soil_takes_c_out_of_the_range_that_it_has_had(solve, share):
    sorption = {"model": "linear", "Kd": "0.4 L/kg", "equilibrium_fraction": 0.5, "rate": 1}
    keys = {"solute.c.sorption": sorption | {"initial_slow": share}}
    result = solve(BATCH, keys | {"initial": {"total": {"c": "100 ug/kg"}, "theta": 0.2}})
    slow = 0.05625 + (0.15 * share - 0.05625) * np.exp(-1.6 * result.summary["time"])
    assert result.fields["c"] == pytest.approx((0.15 - slow) / 0.5, rel=1e-3)
    assert result.summary["steps"] < 100


def test_both_kinds_of_slow_site_may_be_aged(solve):
    slow = {"equilibrium_fraction": 0.5, "rate": 1}
    solute = {"compound": "PFOS", "sorption": slow | {"initial_slow": 0.5}}
    keys = {"solute.c": solute | {"air_water": slow | {"initial_slow": 0.3}}}
    row = first_row(solve(BATCH, keys | {"initial": {"theta": 0.2, "total": {"c": "1 mg/kg"}}}))
    found = row["c.storage"], row["c.storage.sorbed_kinetic"], row["c.storage.air_water_kinetic"]
    assert found == pytest.approx((1.5, 0.75, 0.45))


GARDNER = {"model": "gardner", "theta_r": 0.05, "theta_s": 0.4, "alpha": 2, "Ks": 0.5}


@pytest.mark.parametrize("mesh", [box(200), box(2, 200, discretization="mpfa")])
@pytest.mark.parametrize(
    "water",
    [
        flux(0.1),
        flux({"times": [0.25, 1], "values": [0.4, 0]}),
        flux("0.1 + 0.1 * sin(8 * pi * t)"),
        {"type": "atmospheric", "rain": "0.6 * (t > 0.5)", "evaporation": 0.2, "min_head": -9},
    ],
)
def test_a_steady_start_is_gardners_profile_under_the_mean(solve, water, mesh):
    """K = q + (Ks − q) exp(−α z) above a water table (Gardner 1958)."""
    ends = {"top": {"on": "top", "water": water}, "base": {"on": "bottom", "water": head(0)}}
    case = column(mesh=mesh, soil={"s": GARDNER}, boundary=ends, initial={"head": "steady"})
    point = [0.5] * (len(mesh["cells"]) - 1) + [0.7]
    found = solve(case, {"output.probes.p": point}).table("probes")["p.head"][0]
    assert found == pytest.approx(math.log(0.2 + 0.8 * math.exp(-1.4)) / 2, rel=1e-4)


@pytest.mark.parametrize("texture", ["sand", "loam", "silty_clay", "clay"])
@pytest.mark.parametrize("base", [head(0), {"type": "free_drainage"}, {"type": "seepage"}])
def test_a_steady_start_stays(solve, texture, base):
    soils = {"a": {"texture": texture, "where": "z > 200"}, "b": {"texture": "loamy_sand"}}
    keys = {
        "soil": soils,
        "solute": None,
        "initial": {"head": "steady"},
        "boundary.base.water": base,
    }
    result = solve(WORKED, keys)
    assert result.table("fluxes")["water.base"] == pytest.approx(-25.92, rel=1e-6)


def test_totals_are_split_in_the_steady_water(solve):
    def conductivity(saturation, m=1 - 1 / 1.51):
        return 44.87 * 365.25 * saturation**0.5 * (1 - (1 - saturation ** (1 / m)) ** m) ** 2

    theta = 0.064 + 0.306 * brentq(lambda s: conductivity(s) - 25.92, 0.1, 1)
    row = first_row(solve(WORKED, {"initial.theta": None, "initial.head": "steady"}))
    assert (row["water.storage"], row["pfoa.storage"]) == pytest.approx((300 * theta, 7.783875))


@pytest.mark.parametrize("span", [0.6, 2.5])
@pytest.mark.parametrize("repeat", [True, False])
def test_a_spin_up_is_the_end_of_a_run_of_the_water_alone(solve, span, repeat):
    rain = {"times": [0.3, 1], "values": [0.1, 0], "repeat": True}
    ends = {"top": {"on": "top", "water": flux(rain)}, "base": {"on": "bottom", "water": head(0)}}
    soil = SAND | {"hysteresis": {"alpha_wetting": 2}}
    case = column(soil={"s": soil}, boundary=ends, output={"probes": {"p": [0.9]}})
    before = solve(case, {"time.end": span}).table("probes")
    keys = {"initial.spin_up": span, "boundary.top.water.value.repeat": repeat}
    result = solve(case, keys | {"solute.c": {}, "initial.solute.c": 1})
    for name in ("p.head", "p.theta"):
        assert result.table("probes")[name][0] == pytest.approx(before[name][-1], rel=2e-3)
    assert result.table("probes")["p.c"][0] == 1


def test_a_restart_after_a_computed_start_is_the_unbroken_run(solve, tmp_path):
    keys = {"initial.theta": None, "initial.spin_up": 2, "time.end": 3, "output.times": None}
    keys["boundary.top.water.value"] = {"times": [0.5, 1], "values": [50, 2], "repeat": True}
    whole = solve(WORKED, keys)
    assert solve(WORKED, keys, output=tmp_path, wall_time=1e-6).summary["status"] == "stopped"
    cut = solve(WORKED, keys, output=tmp_path, restart=True)
    np.testing.assert_equal(cut.table("balance"), whole.table("balance"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solute.c.compound": "PFSO"}, "solute.c.compound: unknown compound 'PFSO'; did you mean"),
        (
            {"solute.c.compound": "PFOS", "units.mass": None, "soil.s.bulk_density": 1},
            "needs .units.",
        ),
        (
            {"solute.c.compound": "PFOS", "soil.s.organic_carbon": None},
            "soil.s.organic_carbon: is req",
        ),
        (
            {"solute.c.sorption": {"model": "linear", "Kd": 1, "Koc": 1}},
            "Koc: cannot stand beside Kd",
        ),
        ({"solute.c": {"half_life": 1, "decay": {"liquid": 1}}}, "half_life: cannot stand beside"),
        (
            {"solute.c.sorption": {"model": "linear", "Kd": 1, "initial_slow": 0.5}},
            "needs slow sites",
        ),
        ({"solute.c.air_water": {"Kf": 1}}, "solute.c.air_water.exponent: is required with Kf"),
        (
            {"solute.c": {}, "soil.s.sorption.d": {"model": "linear", "Kd": 1}},
            "soil.s.sorption.d: there is no",
        ),
        ({"initial": {"head": "steady"}}, 'initial.head: "steady" needs a boundary'),
        (
            {"initial": {"head": "steady"}, "boundary.in": {"on": "top", "water": flux(1)}},
            "initial.head: no steady flow was found .* closed and full",
        ),
    ],
)
def test_bad_input(solve, keys, message):
    with pytest.raises(surfsnes.CaseError, match=message):
        solve(BATCH, keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"soil.s.organic_carbon": 0.4}, 'organic_carbon: 0.4 is unusual .* write "0.4 %"'),
        ({"solute.c.sorption.Koc": 609}, 'sorption.Koc: 609 sorbs as .* "609 L/kg"'),
        ({"initial.solute.c": "50 mg/L"}, "lowers the tension by 32% .* surface_tension = {}"),
    ],
)
def test_slips(solve, keys, message):
    import re

    (warning,) = solve(BATCH, {"solute.c.compound": "PFOS"} | keys).summary["warnings"]
    assert re.search(message, warning)
