"""Default settings against other programs. data/README.md names the source of each figure."""

import csv

import numpy as np
import pytest

from surfsnes.case.textures import TEXTURES
from surfsnes.output.tables import read_table
from tests.support import DATA, box, head, inflow

with (DATA / "textures.csv").open() as file:
    HYDRUS = {row["texture"]: row for row in csv.DictReader(file)}
SURFACTANT = {
    "solute.c": {"surface_tension": {"a": 1, "b": 0.15}, "diffusion": 1},
    "soil.top.dispersivity": [2, 2],
    "boundary.top.solute.c": inflow(10),
}


def assert_profile(result, reference, quantity, margin):
    line = result.table("line_column")
    times = reference.get("time", np.full(len(reference["z"]), line["time"][-1]))
    for time in np.unique(times):
        ours, theirs = line["time"] == time, times == time
        found = np.interp(reference["z"][theirs], line["z"][ours], line[quantity][ours])
        np.testing.assert_allclose(found, reference[quantity][theirs], atol=margin, rtol=0)


def assert_expected(result, name):
    expected = read_table(DATA / "processes" / f"{name}.csv")
    for table, column, time, z, value, margin in zip(*expected.values(), strict=True):
        rows = result.table(table)
        at, along = (time, rows["time"]) if np.isnan(z) else (z, rows["z"])
        chosen = np.isnan(z) | (rows["time"] == time)
        found = np.interp(at, along[chosen], rows[column][chosen])
        assert found == pytest.approx(value, abs=margin), (column, time, z)


def assert_sound(result, highest=None):
    assert max(result.summary["balance_error"].values()) < 1e-9
    if "c" in result.fields:
        assert result.fields["c"].min() > -1e-12
        assert highest is None or result.fields["c"].max() < (1 + 1e-9) * highest


def test_celia(solve):
    """HYDRUS-1D with 1001 nodes: 4.109 cm enter, and ψ = −500 cm at z = 43.50 cm."""
    result = solve("celia")
    assert result.table("balance")["water.surface"][-1] == pytest.approx(4.109, rel=0.002)
    assert np.interp(-500, result.head, result.coordinates[:, 0]) == pytest.approx(43.5, abs=0.1)
    assert_sound(result, 1)


def test_sorbing_pulse(solve):
    """HYDRUS-1D: 8.442 cm of water and 5.88 of solute enter."""
    result = solve("sorbing_pulse")
    balance = result.table("balance")
    assert balance["water.surface"][-1] == pytest.approx(8.442, rel=0.003)
    assert balance["c.surface"][-1] == pytest.approx(5.88, rel=0.005)
    assert_profile(result, read_table(DATA / "sorbing_pulse.csv"), "c", 0.003)
    assert_sound(result, 1)


def test_season(solve):
    """HYDRUS-1D: a net 41.15 cm enter and 33.96 cm drain."""
    result = solve("season")
    balance = result.table("balance")
    assert balance["water.surface"][-1] == pytest.approx(41.15, rel=0.001)
    assert balance["water.base"][-1] == pytest.approx(-33.96, rel=0.001)
    assert_profile(result, read_table(DATA / "season.csv"), "c", 0.0004)
    assert_sound(result)


def test_surfactant_column(solve):
    result, reference = solve("surfactant_column"), read_table(DATA / "surfactant_column.csv")
    assert_profile(result, reference, "theta", 0.0004)
    assert_profile(result, reference, "c", 0.02)
    assert_sound(result, 7)


def texture_case(texture, kind):
    """A 100 cm column, ponded until t1, or under a storm of 3 Ks until t1 and then 5 dry days."""
    t1, conductivity = float(HYDRUS[texture]["t1"]), TEXTURES[texture][-1]
    storm = {
        "type": "atmospheric",
        "rain": {"times": [t1, t1 + 5], "values": [3 * conductivity, 0]},
        "evaporation": {"times": [t1, t1 + 5], "values": [0, 0.5]},
        "min_head": -15000,
    }
    water, start, end = (head(1), -5000, t1) if kind == "ponded" else (storm, -1000, t1 + 5)
    return {
        "units": {"length": "cm", "time": "d"},
        "mesh": box(200, upper=[100]),
        "soil": {"top": {"texture": texture}},
        "initial": {"head": start},
        "boundary": {
            "top": {"on": "top", "water": water},
            "base": {"on": "bottom", "water": {"type": "free_drainage"}},
        },
        "time": {"end": end},
    }


@pytest.mark.parametrize("kind", ["ponded", "storm"])
@pytest.mark.parametrize("texture", HYDRUS)
def test_textures(solve, texture, kind):
    result, hydrus = solve(texture_case(texture, kind)), HYDRUS[texture]
    balance = result.table("balance")
    # HYDRUS leaves out the filling of the top half cell.
    columns, margin = {"ponded_infiltration": "water.top"}, 0.025
    if kind == "storm":
        margin = 0.015
        columns = {"storm_net_inflow": "water.top", "storm_runoff": "water.top.runoff"}
    else:
        assert balance["water.top"][-1] > TEXTURES[texture][-1] * float(hydrus["t1"])
    for theirs, ours in columns.items():
        if hydrus[theirs]:
            assert balance[ours][-1] == pytest.approx(float(hydrus[theirs]), rel=margin)
    assert result.summary["iterations"] < 1500
    assert_sound(result)


VARIANTS = {
    "over clay": {"soil.below": {"texture": "clay", "where": "z < 92"}},
    "over sand": {"soil.below": {"texture": "sand", "where": "z < 92"}},
    "coarse": {"mesh.cells": [20]},
    "mpfa": {"mesh.discretization": "mpfa", "mesh.cells": [100]},
    "strip in 2-D": {"mesh": box(12, 30, upper=[100, 100]), "boundary.top.where": "x < 50"},
    "surfactant": SURFACTANT,
    "water table": {"initial.head": "90 - z", "boundary.base.water": {"type": "seepage"}},
    "saturated start": {"initial.head": 0, "mesh.cells": [50]},
    "pressed from below": {"boundary.base.water": head(60), "mesh.cells": [100]},
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    ("texture", "kind"),
    [("sand", "storm"), ("loam", "ponded"), ("silty_clay", "storm"), ("clay", "ponded")],
)
def test_hard_variants(solve, texture, kind, variant):
    result = solve(texture_case(texture, kind), VARIANTS[variant])
    assert result.summary["iterations"] < 4000
    assert_sound(result, 10 if kind == "ponded" else None)


@pytest.mark.parametrize("texture", ["sand", "loam", "clay"])
def test_ten_fixed_steps_into_dry_soil(solve, texture):
    case = texture_case(texture, "ponded")
    result = solve(case, {"time.step": case["time"]["end"] / 10})
    assert (result.summary["steps"], result.summary["rejected_steps"]) == (10, 0)
    assert_sound(result)


@pytest.mark.parametrize("name", ["roots", "ponding", "kosugi", "durner", "hysteresis"])
def test_processes(solve, name):
    result = solve(DATA / "processes" / f"{name}.toml")
    assert_expected(result, name)
    assert_sound(result)
