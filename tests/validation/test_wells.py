"""Drains, levels, and how a screen shares its rate."""

import numpy as np
import pytest
from scipy.integrate import quad

from tests.support import DATA

FAULTS = DATA / "faults"
BOTH = pytest.mark.parametrize("discretization", ["fem", "mpfa"])


def test_a_drain_that_is_held_at_a_head_says_that_it_gives_water(solve):
    (warning,) = solve(FAULTS / "drain_injects.toml").summary["warnings"]
    assert warning.startswith("well.drain.water") and "seepage" in warning


def test_a_well_that_brings_a_solute_is_no_drain(solve):
    assert solve("paper_2a", {"time.end": 0.08}).summary["warnings"] == []


@pytest.mark.parametrize("level", [20, 80])
def test_a_seeping_drain_only_takes_water(solve, level):
    def held(table):  # At rest, by van Genuchten's curve.
        return quad(lambda z: 0.35 / np.hypot(1, 0.03 * max(z - table, 0)), 0, 100, points=[table])[
            0
        ]

    keys = {"well.drain.water": {"type": "seepage"}, "initial.head": f"{level} - z"}
    result = solve(FAULTS / "drain_injects.toml", keys)
    expected = held(min(level, 50)) - held(level)
    assert result.table("balance")["water.drain"][-1] == pytest.approx(expected, abs=2e-3)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({}, "well.bore"),
        ({"well.bore": {"at": [0, 40], "water": {"type": "head", "value": 80}}}, "well.bore"),
        ({"well": {}, "boundary.far.water.value": 80}, "boundary.far"),
    ],
)
def test_a_level_that_is_given_as_a_pressure_head(solve, overrides, key):
    (warning,) = solve(FAULTS / "well_level.toml", overrides).summary["warnings"]
    assert warning.startswith(key) and '"80 - z"' in warning


def test_a_well_at_the_level_of_the_water_table_is_at_rest(solve):
    result = solve(FAULTS / "well_level.toml", {"well.bore.water.value": "80 - z"})
    assert abs(result.table("balance")["water.bore"][-1]) < 1e-6
    assert result.summary["warnings"] == []


@BOTH
@pytest.mark.parametrize("lower", [10, 2.5])
def test_layers_share_a_rate_by_their_transmissivities(solve, discretization, lower):
    """Thiem: the drawdown is Q ln(R/r)/(2π Σ K b), in every layer."""
    keys = {"mesh.discretization": discretization, "soil.lower.Ks": [lower, 1e-4]}
    keys["mesh.finest"] = {"left": 0.02, "top": 0.2}
    probes = solve(FAULTS / "well_share_by_kz.toml", keys).table("probes")
    drawdowns = 42 - probes["upper.head"][-1], 48 - probes["lower.head"][-1]
    expected = 500 * np.log(10) / (2 * np.pi * 5 * (10 + lower))
    assert drawdowns == pytest.approx([expected] * 2, rel=3e-3)


def test_a_layer_beyond_the_screens_end_gets_no_share(solve):
    """The screen is in the tight layer, whose middle then feels four fifths of the rate or more."""
    keys = {"soil.upper.Ks": [1e4, 1e-4], "well.pump.to": [0.1, 5], "soil.lower.Ks": [10, 1e-4]}
    drawdown = 48 - solve(FAULTS / "well_share_by_kz.toml", keys).table("probes")["lower.head"][-1]
    assert drawdown == pytest.approx(500 * np.log(10) / (2 * np.pi * 50), rel=0.02)


@BOTH
def test_the_wet_part_of_a_screen_supplies_all(solve, discretization):
    """Dupuit's parabola gives 70.0 in the middle; the capillary fringe carries a little more."""
    result = solve(FAULTS / "screen_dewaters.toml", {"mesh.discretization": discretization})
    probes = result.table("probes")
    assert result.table("balance")["water.pump"][-1] == pytest.approx(-64_000, rel=1e-9)
    assert probes["middle.head"][-1] == pytest.approx(71.5, abs=0.7)
    assert probes["top.head"][-1] > -60
    assert result.summary["iterations"] < 400 and result.summary["warnings"] == []
