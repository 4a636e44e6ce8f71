"""Each field process comes through the import, and gives an exact value."""

import numpy as np
import pytest
from scipy.special import erfc

import surfsnes
from tests.processes.support import last

# A level column that is closed at both ends, and one under the sky that drains freely.
CLOSED = {"CosAlpha": 0, "KodTop": -1, "KodBot": -1, "rTop": 0, "h": -100}
OPEN = {"lVariabBC": 1, "TopInf": 1, "KodTop": -1, "FreeD": 1, "KodBot": -1, "h": -100}
# HYDRUS's loam in kg, cm and d (Chung and Horton 1987), but with a constant 1 W/m/K.
HEAT = {"lTemp": 1, "Qn": 0.6, "B1": 100 * 86400**3, "Cn": 1.43327e14, "Cw": 3.12035e14}


def run(path):
    return surfsnes.run(surfsnes.load(path), output=False)


def test_heat_is_conducted_in_from_a_warm_end(imported):
    result = run(imported(**CLOSED | HEAT, kTopT=1, TTop=30, tMax=0.05))
    theta = 0.05 + 0.35 / np.sqrt(5)
    diffusivity = 1e4 * 86400 / (0.6 * 1.92e6 + 4.18e6 * theta)
    exact = 20 + 10 * erfc((20 - result.coordinates[:, 0]) / np.sqrt(4 * diffusivity * 0.05))
    assert result.fields["temperature"][50:] == pytest.approx(exact[50:], abs=0.05)


def test_snow_gathers_and_then_melts(imported):
    days = [{"tAtm": 1, "Prec": 2, "tTop": -5}, {"tAtm": 2, "tTop": 3}]
    result = run(imported(**OPEN | HEAT, lSnow=1, MeltConst=0.4, weather=days))
    assert last(result, "water.surface.snow") == pytest.approx(2 - 3 * 0.4)


def test_hargreaves_on_new_years_day_at_the_equator(imported):
    sun = {"lMeteo": 1, "Penman-Hargreaves": 1, "TMax": 30, "TMin": 21, "tMax": 1, "h": -10}
    result = run(imported(**OPEN | sun, weather=[{"tAtm": 1, "Prec": 1}]))
    # FAO-56's equations 21 and 52.
    radiation = 37.586 * 1.033 * np.cos(0.409 * np.sin(2 * np.pi / 365 - 1.39))
    expected = 0.1 * 0.0023 * 0.408 * radiation * (25.5 + 17.8) * 3
    assert last(result, "water.surface.evaporation") == pytest.approx(expected, rel=1e-4)


def test_dry_soil_is_irrigated(imported):
    turn = {"lIrrig": 1, "Node": 1, "Pressure": -90, "Irrig_rate": 3, "Duration": 0.5}
    days = [{"tAtm": 1}]
    result = run(imported(**OPEN | turn, Lag_period=0.25, observed=[5], tMax=1, weather=days))
    assert last(result, "water.surface.irrigation") == pytest.approx(1.5)


def test_drains_on_the_barrier_hold_the_water_table_as_hooghoudt_has_it(imported):
    drains = {"qDrain": 1, "iPosDr": 2, "zBotDr": -20, "BaseGW": -20, "rSpacing": 100}
    keys = {"KhTop": 5, "WetPer": 3, "KodTop": -1, "KodBot": -1, "rTop": -0.2, "h": -5, "tMax": 200}
    assert run(imported(**drains, **keys)).head[0] == pytest.approx(10, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({"iMoSink": 1, "h50": -200, "P3": 3}, 1 / (1 + 0.5**3)),
        ({"iMoSink": 1, "h50": -200, "P3": 3, "lSolRed": 1, "lSolAdd": 1, "aOsm": -50}, 0.5),
    ],
    ids=["water", "salt"],
)
def test_stressed_roots(imported, keys, share):
    crop = {"lSink": 1, "rRoot": 1, "Beta": 1, "solutes": [{}], "Conc": 2, "tMax": 1e-5}
    taken = -last(run(imported(**CLOSED | crop | keys)), "water.crop")
    assert taken == pytest.approx(1e-5 * share, rel=1e-3)


def test_active_uptake_meets_half_its_demand_at_the_half_saturation(imported):
    crop = {"lSink": 1, "rRoot": 1e-3, "Beta": 1, "solutes": [{}], "Conc": 2, "tMax": 1e-3}
    result = run(imported(**CLOSED | crop, lActiveU=1, OmegaS=1, SPot=0.3, KM=2))
    assert last(result, "c1.crop") == pytest.approx(-0.15e-3, rel=1e-3)


def test_a_gas_holds_henrys_share(imported):
    result = run(imported(**CLOSED, solutes=[{"Henry": 0.2}], Conc=3))
    air = 0.35 * (1 - 1 / np.sqrt(5))
    assert last(result, "c1.storage.gas") == pytest.approx(20 * air * 0.2 * 3)


@pytest.mark.parametrize(
    ("keys", "column", "theta"),
    [
        ({"iModel": 6, "thsIm": 0.2, "Omega": 1}, "matrix", 0.2 / np.sqrt(5)),
        ({"iModel": 7, "thsIm": 0.2, "AlfaIm": 0.01, "nIm": 2, "Omega": 1}, "matrix", 0.02**0.5),
        (
            {"iModel": 8, "thsFr": 0.5, "AlfaFr": 0.03, "nFr": 2, "KsFr": 9, "W": 0.1, "a": 1},
            "macropores",
            0.05 / np.sqrt(10),
        ),
    ],
)
def test_a_second_pore_system_holds_its_water(imported, keys, column, theta):
    stored = last(run(imported(**CLOSED | keys)), f"water.storage.{column}")
    assert stored == pytest.approx(20 * theta)


def test_the_modified_model_heads_for_its_own_content(imported):
    result = run(imported(**CLOSED, iModel=1, thm=0.45, tha=0.05, thk=0.38, Kk=3))
    assert result.theta == pytest.approx(0.05 + 0.4 / np.sqrt(5))
