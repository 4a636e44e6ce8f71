"""The well, the screening levels and the alternatives, against exact and independent values."""

import csv
import json
import math

import numpy as np
import pytest
from scipy import optimize

import surfsnes
from surfsnes.assess.plan import Setting
from tests.assess.support import CASE, DIG, assessed
from tests.support import DATA, box, command, flux

BURIED = {"initial.total.a": {"depth": [0, 20, 20, 100], "values": [625e-9, 625e-9, 0, 0]}}


def well_of(folder, alternative="none"):
    with (folder / "output/well.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row.pop("alternative") == alternative]
    return {key: np.array([float(row[key] or "nan") for row in rows]) for key in rows[0]}


def test_the_worked_example(tmp_path):
    """The figures, in cm, years and µg, are those of docs/validation.md."""
    assert command("assess", DATA / "site/worked_plan.toml", "--output", tmp_path).returncode == 0
    found = json.loads((tmp_path / "assessment.json").read_text())
    assert (found["mixing_depth"], found["dilution"]) == pytest.approx((31.96, 151.02), rel=2e-4)
    levels = {"partition": 0.4247e-9, "interface": 1.523e-9, "site": 6.440e-9}
    levels["highest_total"] = 100e-9
    own = found["screening"]["pfoa"]
    assert {key: own[key] for key in levels} == pytest.approx(levels, rel=3e-3)
    expected = {
        "none": {"peak_leachate": 9.380e-3, "peak_well": 62.1e-6, "peak_discharge": 6.078e6},
        "dig": {"removed": 5.749 * 2.5e7, "peak_leachate": 2.886e-3, "last_above": 49},
        "carbon": {"peak_leachate": 2.718e-3, "peak_time": 26.2, "last_above": 207},
    }
    expected["none"] |= {"peak_time": 35.6, "first_above": 10.8, "last_above": 74.5}
    for name, figures in expected.items():
        own = found["alternatives"][name]["pfoa"]
        assert {key: own[key] for key in figures} == pytest.approx(figures, rel=0.01)
        left = own["removed"] + own["discharged"] + own["remaining"]
        assert left == pytest.approx(7.784 * 2.5e7, rel=1e-3)
    assert found["warnings"] == []


def test_the_mixing_depth_ends_at_the_aquifer_s_base():
    """PFAS-LEACH's Tier 2 example 3, in cm and d, with the cap that its guide states."""
    aquifer = {"darcy_flux": 50, "thickness": 500}
    setting = Setting.model_construct(
        source=Setting.model_fields["source"].annotation.model_construct(area=1e8),
        aquifer=Setting.model_fields["aquifer"].annotation.model_construct(**aquifer),
    )
    assert setting.dilution(0.03727) == pytest.approx((500, 68.08), rel=1e-4)


PLANE = {"output.planes.level": {"z": 100}, "mesh.cells": [100], "mesh.upper": [200]}
PLANE["initial.total.a"] = "625 ug/kg"


@pytest.mark.parametrize(
    ("case", "leachate"),
    [
        ({}, "base"),
        (PLANE, "level"),
        ({"mesh": box(2, 50) | {"upper": [1000, 100]}}, "base"),
        ({"mesh": box(1, 1, 50) | {"upper": [1000, 1000, 100]}}, "base"),
    ],
    ids=["column", "plane", "section", "block"],
)
def test_a_flushed_soil_in_any_dimension(tmp_path, case, leachate):
    """Half of c has passed when the front has, at Péclet 50 but for 2%."""
    found = assessed(tmp_path, {"leachate": leachate}, case)
    own = found["alternatives"]["none"]["a"]
    assert found["recharge"] == pytest.approx(20)
    peaks = own["peak_leachate"], own["peak_well"], own["peak_discharge"], own["discharged"]
    assert peaks == pytest.approx((1, 0.05, 20e6, 100e6), rel=1e-3)
    assert (own["first_above"], own["last_above"]) == pytest.approx((0, 4.9), abs=0.03)
    # 25 µg/L times 20 times 0.625 L/kg, and nothing attenuates.
    levels = [found["screening"]["a"][key] for key in ("partition", "interface", "site")]
    assert levels == pytest.approx([312.5e-9] * 3, rel=1e-3)


def test_a_cap_lowers_the_well_though_not_the_leachate(tmp_path):
    cap = {"event.cap": {"time": 0, "set": {"boundary.top.water": flux(2)}}}
    assessed(tmp_path, {"alternatives.cap": cap})
    well = well_of(tmp_path, "cap")
    assert well["drainage"][-1] == pytest.approx(2, rel=0.01)
    assert well["a.leachate"][-1] == pytest.approx(1, rel=0.01)
    assert well["a.well"][-1] == pytest.approx(2 / (19 * 20 + 2), rel=0.02)


def test_an_alternative_that_shares_the_first_run_is_its_own_case(tmp_path):
    later = {"event.dig": DIG | {"time": 2}}
    found = assessed(tmp_path, {"alternatives": {"dig": {"event.dig": DIG}, "later": later}})
    alone = surfsnes.run(surfsnes.load(CASE, later), output=False).table("balance")
    own = found["alternatives"]["later"]["a"]
    expected = -1e6 * alone["a.dig"][-1], -1e6 * alone["a.base"][-1]
    assert (own["removed"], own["discharged"]) == pytest.approx(expected, rel=1e-3)
    # In a year the front has come 20 cm.
    assert found["alternatives"]["dig"]["a"]["removed"] == pytest.approx(40e6, rel=2e-3)


def test_under_weather_each_year_has_its_flux_weighted_mean(tmp_path):
    rain = {"boundary.top.water.value": "20 + 15 * sin(2 * pi * t)", "time.end": 8}
    assessed(tmp_path, case=BURIED | rain)
    well = well_of(tmp_path)
    np.testing.assert_allclose(well["year"], np.arange(8) + 0.5)
    case = surfsnes.load(CASE, BURIED | rain | {"output.every": 1})
    balance = surfsnes.run(case, output=False).table("balance")
    water, solute = (
        -np.diff(np.interp(range(9), balance["time"], balance[f"{name}.base"]))
        for name in ("water", "a")
    )
    np.testing.assert_allclose(well["a.leachate"], solute / water, rtol=0.01, atol=1e-5)


@pytest.mark.parametrize("end", [0.2, 3.5])
def test_a_well_that_is_still_rising_has_no_site_s_level(tmp_path, end):
    found = assessed(tmp_path, case=BURIED | {"time.end": end})
    assert found["alternatives"]["none"]["a"]["still_rising"]
    assert found["screening"]["a"]["site"] is None
    assert any("still rising" in text for text in found["warnings"])


FREUNDLICH = {"model": "freundlich", "Kf": "0.5 (mg/kg)/(mg/L)^n", "exponent": 0.6}


def test_the_site_s_level_follows_a_bent_isotherm(tmp_path):
    """The leachate of an even core is its pore water, so the level is the isotherm's total."""
    found = assessed(tmp_path, {"limits.a": "1 ug/L"}, {"solute.a.sorption": FREUNDLICH})
    total = 1e-6 * (0.5 * 0.02**0.6 + 0.2 / 1.6 * 0.02)
    assert found["screening"]["a"]["site"] == pytest.approx(total, rel=5e-3)
    c = optimize.brentq(lambda c: 0.5 * c**0.6 + 0.2 / 1.6 * c - 0.625, 0, 9)
    assert found["alternatives"]["none"]["a"]["peak_well"] == pytest.approx(c / 20, rel=1e-3)


def test_a_core_with_a_precursor_at_the_site_s_level_just_meets_the_limit(tmp_path):
    case = BURIED | {"solute.a.sorption": FREUNDLICH, "solute.a.parents": {"p": 1}, "time.end": 60}
    case |= {"solute.p": {"half_life": 1}, "initial.total.p": "200 ug/kg"}
    levels = assessed(tmp_path, {"limits.a": "1 ug/L"}, case)["screening"]["a"]
    scale = levels["site"] / levels["highest_total"]
    case |= {"initial.total.a.scale": scale, "initial.total.p": 200e-9 * scale}
    (tmp_path / "again").mkdir()
    again = assessed(tmp_path / "again", case=case)
    assert again["alternatives"]["none"]["a"]["peak_well"] == pytest.approx(1e-3, rel=5e-3)


def test_the_hazard_index_is_the_sum_at_each_time(tmp_path):
    """b does not sorb, so it starts at 5 mg/L and is gone in two years."""
    index = {"a": "25 ug/L", "b": "500 ug/L"}
    case = {"solute.b": {}, "initial.total.b": "625 ug/kg"}
    found = assessed(tmp_path, {"hazard_index": index}, case)["hazard_index"]["none"]
    assert found["peak"] == pytest.approx(50 / 25 + 250 / 500, rel=1e-3)
    assert math.isclose(found["last_above"], 4.9, abs_tol=0.03)
