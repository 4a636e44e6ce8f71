"""Values that are legal but probably not meant, and what the log says was understood."""

from datetime import date

import openpyxl
import pytest

import surfsnes
from surfsnes.case.slips import slips
from surfsnes.output.understood import understood
from tests.support import DATA, INPUT, column, doubts_of, flux, load, simulation_of

SITE = column(
    units={"length": "cm", "time": "d", "mass": "mg"},
    soil={"loam": {"texture": "loam"}},
    solute={"c": {}},
    boundary={"sky": {"on": "top", "water": {"type": "atmospheric", "min_head": -1e4}}},
    time={"end": 200},
)
PFOS = {"a": "2 mg/L", "b": 0.1, "molar_mass": 500}


def sorbing(model="linear", **keys):
    return {"solute.c.sorption": {"model": model, **keys}, "soil.loam.bulk_density": "1.5 kg/L"}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"soil.loam.alpha": 3.6}, '"3.6 1/m"'),
        ({"soil.loam.alpha": 0.036, "units.length": "m"}, '"0.036 1/cm"'),
        ({"soil.loam.Ks": 25, "units.time": "s"}, '"25 cm/d"'),
        ({"initial.head": 0.25}, "initial.theta"),
        ({"initial.head": 100}, "a suction is a negative head"),
        ({"boundary.sky.water.rain": 2.5}, 'unit = "mm/d"'),
        ({"boundary.sky.water.evaporation": 3}, 'unit = "mm/d"'),
        ({"boundary.sky.water.evaporation": {"times": [1, 200], "values": [0.1, -0.2]}}, "dew"),
        ({"boundary.sky.water": flux(-0.1)}, "atmospheric"),
        ({"source.pump.water": -0.1}, "[well]"),
        ({"initial.total.c": 1e-6, "soil.loam.bulk_density": 1.5}, "g/cm^3"),
        (sorbing(Kd="2 L/kg") | {"soil.loam.bulk_density": 1.5}, "g/cm^3"),
        (sorbing(Kd=2), '"2 L/kg"'),
        (sorbing(Kd="1e9 L/kg"), "unusual for a soil"),
        (sorbing("freundlich", Kf=0.2351, exponent=0.87), '"0.2351 (mg/kg)/(mg/L)^0.87"'),
        (sorbing("langmuir", s_max=50, K_L="1 L/mg"), '"50 mg/kg"'),
        ({"initial.total.c": 40, "soil.loam.bulk_density": 1500}, '"40 ug/kg"'),
        ({"solute.c.air_water": PFOS | {"temperature": 20}}, "temperature: 20 K is unusual"),
        ({"solute.c.air_water": PFOS | {"water_tension": 72}}, '"72 mN/m"'),
        ({"solute.c.air_water": PFOS | {"molar_mass": 0.5}}, '"0.5 kg/mol"'),
        ({"solute.c.diffusion": 5e-6}, '"5e-06 cm^2/s"'),
        ({"solute.c.viscosity": "0.001 * (1 + c)"}, "relative"),
        ({"solute.c.decay.liquid": 1, "solute.d.parents.c": 60}, "60% is 0.6"),
    ],
)
def test_a_slip_draws_one_warning(overrides, words):
    (warning,) = slips(load(SITE, overrides))
    assert words in warning


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"soil.loam.alpha": -1.444}, "logarithm.*0.036"),
        ({"soil.loam.Ks": -0.5}, "logarithm.*0.316"),
        ({"soil.loam.l": -6}, r"soil.loam.l: must exceed −2/m = -5.57"),
        ({"boundary.sky.water.evaporation": -0.2}, "evaporation is positive"),
        ({"boundary.sky.water.evaporation": {"times": [1, 200], "values": [0, -1]}}, "above 0"),
        ({"initial.solute.c": "4 ppt"}, "ng/L"),
        ({"time.end": "2026-10-10"}, "time.end: is a date, which needs time.start_date"),
        ({"solute.-A1": {}}, "start with no '-'"),
        (sorbing("freundlich", Kf="2 L/kg", exponent=0.8), "Kf: the unit .* does not fit"),
        (sorbing("freundlich", Kf="2 (mg/kg)/(mg/L)^0.7", exponent=0.8), "does not fit"),
    ],
)  # fmt: skip
def test_a_sure_mistake_is_refused(overrides, message):
    with pytest.raises(surfsnes.CaseError, match=message), simulation_of(SITE, overrides):
        pass


@pytest.mark.parametrize("path", sorted(INPUT.glob("*.toml")), ids=lambda path: path.stem)
def test_shipped_cases_draw_none(path):
    small = {"mesh.cells": [8, 8, 8]} if path.stem == "block" else {}
    with simulation_of(path, small) as simulation:
        assert doubts_of(simulation) == []


def test_the_log_tells_what_was_understood():
    rain = {"times": [1, 3, 9], "values": [4, 1, 70], "unit": "mm/d"}
    overrides = {"boundary.sky.water.rain": rain, "time": {"end": 3, "start_date": "2024-02-28"}}
    overrides |= {"mesh": {"lower": [0, 0], "upper": [5, 4], "cells": [2, 2]}}
    with simulation_of(SITE, overrides) as simulation:
        assert understood(simulation.model) == [
            "soil loam: volume 20 cm² per unit width",
            "boundary sky: area 5 cm per unit width",
            "boundary.sky.water.rain: 2024-02-28 to 2024-03-02, 2 value(s), total 0.6 cm, "
            "least 0.1 cm/d, largest 0.4 cm/d",
        ]


@pytest.mark.parametrize(
    "written",
    [
        "0.2351 (mg/g)/(mg/cm^3)^0.87",
        "0.2351 (mg/g)/(mg/cm³)^n",
        f"{235.1 * 1e-3**0.87} (mg/kg)(L/mg)^(1/n)",
        f"{235.1 * 1e-3**0.87} mg^(1-n) L^n kg-1",
        f"{235.1e3 * 1e-6**0.87} [µg/kg]/[µg/L]**0.87",
    ],
)
def test_freundlichs_coefficient_takes_its_published_unit(written):
    """At 1 mg/cm³, 0.2351 mg sorb on each gram."""
    case = load(SITE, sorbing("freundlich", Kf=written, exponent=0.87))
    assert case.solute["c"].sorption.Kf.written == pytest.approx(0.2351e-3, rel=1e-9)
    assert slips(case) == []


def test_a_coefficient_with_a_unit_follows_each_soils_exponent():
    keys = sorbing("freundlich", Kf="3 (mg/kg)/(mg/L)^n", exponent={"loam": 0.5})
    assert load(SITE, keys).solute["c"].sorption.Kf.written == {
        "loam": pytest.approx(3e-6 * 1e3**0.5)
    }


@pytest.mark.parametrize("written", ["20 degC", "20 °C", "20°C", "20 C", "68 °F", "293.15 K"])
def test_a_temperature_as_people_write_it(written):
    case = load(SITE, {"solute.c.air_water": PFOS | {"temperature": written}})
    assert case.solute["c"].air_water.temperature == pytest.approx(293.15)


def test_times_may_be_dates():
    dates = {"start_date": date(2024, 1, 1), "end": date(2024, 3, 1), "start": "2024-01-02 12:00"}
    case = load(SITE, {"time": dates, "output.times": ["2024-02-10"]})
    assert (case.time.start, case.time.end, case.output.times) == (1.5, 60, [40])


def test_a_slightly_negative_transpiration_counts_as_none():
    stress = {"h1": -1, "h2": -5, "h3_high": -400, "h3_low": -400, "h4": -8000}
    series = {"times": [100, 101, 200], "values": [0.2, -0.01, 0.1]}
    roots = {"roots.crop": {"density": 1, "transpiration": series, "stress": stress}}
    with simulation_of(SITE, roots) as simulation:
        assert list(simulation.model.case.roots["crop"].transpiration.values) == [0.2, 0, 0.1]
        assert "1 negative value(s), down to -0.01, count as 0" in understood(simulation.model)[0]
    series["values"][1] = -0.1
    with pytest.raises(surfsnes.CaseError, match=r"transpiration: must be at least 0.*t = 101"):
        load(SITE, roots)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"roots.crop.density": "z < 30"}, "roots lie near the base"),
    ],
)
def test_what_only_the_mesh_shows(overrides, words):
    with simulation_of(DATA / "faults" / "roots_in_sand.toml", overrides) as simulation:
        (warning,) = doubts_of(simulation)
    assert words in warning


@pytest.mark.parametrize("fill", [{}, {"fill": 0}])
def test_a_workbook_of_formulas_without_values_is_refused(tmp_path, fill):
    book = openpyxl.Workbook()
    for row in [("time", "inches", "rain"), (100, 0.5, "=B2*25.4"), (200, 0, "=B3*25.4")]:
        book.active.append(row)
    book.save(tmp_path / "rain.xlsx")
    series = {"file": str(tmp_path / "rain.xlsx"), "column": "rain"} | fill
    with pytest.raises(surfsnes.CaseError, match="formulas without stored values"):
        load(SITE, {"boundary.sky.water.rain": series})
    series["column"] = "inches"
    assert load(SITE, {"boundary.sky.water.rain": series})
