"""Cases on which steps have crawled or gone astray, and what default steps cost and miss."""

import numpy as np
import pytest

from surfsnes.simulation import stepping
from tests.benchmarks import accuracy
from tests.support import DATA
from tests.sweeps.kinds import KINDS

HARD = DATA / "hard"


@pytest.mark.parametrize("step", [None, 0.1])
@pytest.mark.parametrize(
    # What they take with steps of 0.01.
    ("name", "taken"),
    [("roots_past_wilting", 1.1046), ("roots_in_gardner", 1.1015)],
)
def test_roots_stop_at_the_wilting_point(solve, name, taken, step):
    result = solve(HARD / f"{name}.toml", {"time.step": step})
    for heads in (result.table("line_column")["head"], result.table("probes")["p.head"]):
        assert heads.min() == pytest.approx(-8000, abs=0.1)
    assert result.table("balance")["water.crop"][-1] == pytest.approx(-taken, rel=2e-3)


def test_evaporation_still_dries_a_root_zone_past_its_wilting_point(solve):
    sky = {"on": "top", "water": {"type": "atmospheric", "evaporation": 0.1, "min_head": -1e5}}
    result = solve(HARD / "roots_in_gardner.toml", {"boundary.sky": sky})
    assert result.head[-1] == -1e5


def test_a_paddy_whose_pond_goes(solve):
    """With steps of 0.05, 32.16 cm drain."""
    result = solve(HARD / "paddy_crawls.toml")
    assert result.table("balance")["water.base"][-1] == pytest.approx(-32.16, rel=1e-3)
    assert result.summary["iterations"] < 1000


def test_a_surfactant_above_its_cmc(solve):
    result = solve(HARD / "crawl_above_cmc.toml")
    assert result.summary["iterations"] < 6000
    assert result.summary["warnings"] == []
    # Its first step is bound to fail, and is given up before even one limit of iterations.
    steps = result.table("steps")
    assert (steps["accepted"][0], steps["iterations"][0] < 30) == (0, True)


def test_a_clay_that_gets_too_steep_for_its_upstream_weights(solve):
    assert solve(KINDS["column"](531), {"time.end": 10}).summary["iterations"] < 8000


def test_stalled_steps_say_where_and_why_while_the_run_goes_on(solve, monkeypatch):
    monkeypatch.setattr(stepping, "REVIEW", 3)
    summary = solve(HARD / "crawl_above_cmc.toml", {"time.end": 1}).summary
    (warning,) = summary["warnings"]
    assert warning.startswith("the steps have stalled at t = ")
    assert "Solute pfos limits them at (199." in warning
    assert "surfactant's front" in warning
    assert summary["status"] == "finished"


@pytest.mark.parametrize(
    ("name", "most"), [("season", 9000), ("decade_coarse", 16_000), ("hillslope", 1200)]
)
def test_what_default_steps_cost(solve, name, most):
    assert solve(*accuracy.RUNS[name][:2]).summary["iterations"] <= most


@pytest.mark.parametrize("texture", ["sand", "silty_clay_loam"])
def test_weather_on_other_soils(solve, texture):
    changes = {"soil.topsoil.texture": texture, "mesh.cells": [100], "time.end": 120}
    result, exact = (solve("season", changes | {"time.tolerance": t}) for t in (None, 1e-4))
    assert accuracy.of_totals(result, exact) < 0.003
    assert accuracy.of_days(result, exact, "base") < 0.003
    assert max(accuracy.of_fields(result, exact)) < 0.005


@pytest.mark.parametrize(
    ("kind", "seed"), [("column", 22), ("column", 32), ("section", 8), ("section", 20)]
)
def test_runoff_and_drying(solve, kind, seed):
    """In the section, what MPFA's outer faces hold must not depend on the steps."""
    result, exact = (solve(KINDS[kind](seed), {"time.tolerance": t}) for t in (None, 4e-4))
    assert accuracy.of_totals(result, exact) < 0.003
    assert accuracy.of_fields(result, exact)[0] < 0.004


def test_a_surface_that_dries_at_once_books_only_what_the_soil_has(solve):
    """A few hundredths of a millimetre evaporate, far less than the first rates are heading for."""
    result, exact = (solve(KINDS["section"](5), {"time.tolerance": t}) for t in (None, 4e-4))
    assert accuracy.of_totals(result, exact) < 0.01


def test_rows_land_on_each_day_of_a_dry_spell_but_not_on_each_hour(solve):
    hours = np.arange(1, 24 * 40 + 1) / 24
    rain = {"times": hours.tolist(), "values": (1.0 * (hours <= 1)).tolist()}
    changes = {"boundary.sky.water.rain": rain, "time.end": 40}
    times = solve(HARD / "periodic_rain_skipped.toml", changes).table("balance")["time"]
    assert set(range(41)) <= set(times)
    assert len(times) < 100
